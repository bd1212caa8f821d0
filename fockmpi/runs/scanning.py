"""The levels of several sectors, one sector after another. Only the one in work has states."""

from dataclasses import replace

from fockmpi.action.verbs import forget
from fockmpi.runs.calculation import Scan
from fockmpi.runs.run import Run
from fockmpi.runs.searching import record_levels


def run_scan(scan: Scan, run: Run) -> bool:
    """The rows tell which sector is next, so one whose rows were lost is searched again."""
    first_row = 0
    for number, sector in enumerate(scan.sectors):
        count = min(scan.count, sector.basis.dimension)
        if run.rows < first_row + count:
            if run.saved.get("sector") != number:
                run.saved = {}
            search = replace(scan, space=scan.space.with_basis(sector.basis), count=count)
            stage = f" at {sector.name} ({number + 1} of {len(scan.sectors)})"
            labels = {f"sector/{name}": value for name, value in sector.labels.items()}
            record_levels(search, run, stage, {"sector": number}, labels, first_row)
            forget(search.space)
            if number + 1 < len(scan.sectors):
                run.pause({"sector": number + 1}.copy, advanced=False)
        first_row += count
    run.finish({"sector": len(scan.sectors)})
    return True
