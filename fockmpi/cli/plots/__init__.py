"""Pictures of a run's results."""

from fockmpi.cli.plots.figure import draw

__all__ = ["draw"]
