"""The trap, drawn into the panels of what it holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from fockmpi.cli.plots.fields import POSITIONS, stored_field
from fockmpi.cli.plots.views import Stack, View, stack_of, through
from fockmpi.storage.results import Results

_CONTOURS = 4
_GREY = "0.45"


@dataclass(frozen=True)
class Trap:
    """Its layers are the internal levels, and its rows those that are shown. The scale runs from `low` to `high`."""

    stack: Stack
    low: float
    high: float

    @property
    def is_driven(self) -> bool:
        return bool((self.stack.values != self.stack.values[0]).any())

    def draw(self, row: int, layer: int, axes: Any, with_scale: bool = True) -> None:
        """Contours in a plane, or else a shaded curve for each internal level with a scale of its own."""
        levels = self.stack.values[row]
        if len(self.stack.places) == 2:
            across, up = self.stack.places
            self.draw_contours(across.values, up.values, levels[layer % len(levels)], axes)
            return
        behind = axes.twinx()
        self._shade(levels, behind)
        behind.set_ylabel("trap" * with_scale, color=_GREY)
        behind.yaxis.set_visible(with_scale)
        behind.tick_params(colors=_GREY)
        axes.set_zorder(behind.get_zorder() + 1)
        axes.patch.set_visible(False)

    def draw_above(self, row: int, layer: int, axes: Any) -> None:
        """As a low strip on top of a panel whose other axis is taken."""
        strip, levels = axes.inset_axes((0, 1, 1, 0.16)), self.stack.values[row]
        self._shade(levels[layer % len(levels)][None], strip)
        strip.set(xlim=axes.get_xlim(), xticks=[], yticks=[])
        strip.set_ylabel("trap", color=_GREY, size="small", rotation=0, ha="right", va="baseline")

    def draw_contours(self, across: np.ndarray, up: np.ndarray, values: np.ndarray, axes: Any) -> None:
        heights = np.linspace(self.low, self.high, _CONTOURS + 2)[1:-1]
        heights = heights[(values.min() < heights) & (heights < values.max())]
        if heights.size:
            axes.contour(across, up, values.T, heights, colors=_GREY, linewidths=0.4, linestyles="solid", alpha=0.7)

    def _shade(self, levels: np.ndarray, axes: Any) -> None:
        points, margin = self.stack.places[0].values, 0.05 * (self.high - self.low)
        x = np.linspace(points[0], points[-1], 4 * len(points))
        for samples in np.unique(levels, axis=0):
            values = Akima1DInterpolator(points, samples)(x)  # which does not ring at a wall
            axes.fill_between(x, self.low - margin, values, color="black", alpha=0.08, linewidth=0)
            axes.plot(x, values, color=_GREY, linewidth=0.7)
        axes.set_ylim(self.low - margin, self.high + margin)


def trap_for(results: Results, view: View, rows: Sequence[int], shown: Stack) -> Trap | None:
    """Over the places that are shown. None if no trap is stored, if it is flat there, or if they are no positions."""
    field = view.field
    name, places = f"trap/{field.species[0]}", [axis for axis in shown.places if axis.name != "shot"]
    if name not in results.names or name == field.name or any(axis.name not in POSITIONS for axis in places):
        return None
    stored = stored_field(results, name)
    if stored.layers and all(axis.name != "internal_level" for axis in field.layers):
        stored = stored.then(lambda values: values.min(axis=0), layers=())
    stack = stack_of(through(stored, view.plane) if view.plane else stored, rows)
    stack = stack.within([_covering(own.values, axis.values) for own, axis in zip(stack.places, places)])
    low, high = stack.values.min(), stack.values.max()
    if min(stack.values.shape[2:]) < 3 or not high - low > 1e-9 * max(1, abs(high)):
        return None
    # A steep wall at the edge would flatten the wells and barriers that matter.
    usual = max(np.quantile(stack.values, 0.6), _highest_barrier(stack.values) if len(places) == 1 else low)
    return Trap(stack, low, min(high, low + 1.5 * (usual - low)) if usual - low > 1e-3 * (high - low) else high)


def _highest_barrier(values: np.ndarray) -> float:
    """The highest value along the last axis that has a lower one on both sides."""
    left, right = np.minimum.accumulate(values, -1), np.minimum.accumulate(values[..., ::-1], -1)[..., ::-1]
    return values[(values > left) & (values > right)].max(initial=-np.inf)


def _covering(points: np.ndarray, shown: np.ndarray) -> slice:
    return slice(max(0, int(np.searchsorted(points, shown[0])) - 1), int(np.searchsorted(points, shown[-1])) + 2)
