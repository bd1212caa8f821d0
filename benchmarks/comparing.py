"""The two kinds of row in a report: fockmpi beside its peers, and a single figure."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.running import require_agreement, run
from benchmarks.tasks import Task

Row = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    smoke: bool = False
    skip: tuple[str, ...] = ()  # words in the names of programs that are left out
    rounds: int = 2  # of the cases that compare fockmpi with itself


def is_present(peer: str, settings: Settings) -> bool:
    return not any(word.lower() in peer.lower() for word in settings.skip)


def compare(
    title: str, task: Task, peers: tuple[str, ...], target: float, aim: float, settings: Settings, dimension: int = 0
) -> Iterator[Row]:
    """fockmpi beside its peers. The targets are ratios to the fastest peer; complex vectors need 0.8 of the lower."""
    task = replace(task, smoke=settings.smoke)
    if task.function not in ("product", "density_matrices"):
        run(task)  # fills the compile cache
    present = [peer for peer in peers if is_present(peer, settings)]
    with tempfile.TemporaryDirectory() as folder:
        task = replace(task, file=task.file or f"{folder}/matrix.npz")
        results = {program: run(replace(task, program=program)) for program in ("fockmpi", *present)}
    require_agreement(results)
    for kind in results["fockmpi"]:
        programs = {program: result[kind] for program, result in results.items() if kind in result}
        yield {
            "title": title + (", complex" if kind == "complex" else ""),
            "dimension": dimension or task.load().dimension,
            "programs": programs,
            "peer": min(programs.keys() - {"fockmpi"}, key=lambda peer: programs[peer]["seconds"], default=None),
            "target": round(target * (0.8 if kind == "complex" else 1), 2),
            "aim": aim,
        }


def figure(title: str, value: float, unit: str, *, least: float | None = None, most: float | None = None) -> Row:
    return {"title": title, "value": value, "unit": unit, "least": least, "most": most}
