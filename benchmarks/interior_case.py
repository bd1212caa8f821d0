"""The levels in the middle of a disordered Heisenberg ring's spectrum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.comparing import Row, Settings, figure, is_present
from benchmarks.models import Model, exchange, heisenberg, ring
from benchmarks.running import require_agreement, run
from benchmarks.tasks import Task

LEVELS, DISORDER = 50, 3.0
PEER = "SciPy shift-invert"


def disordered_ring(smoke: bool) -> tuple[Model, float]:
    """The model at zero magnetisation, and the mean of its spectrum."""
    sites = 10 if smoke else 18
    fields = np.random.default_rng(0).uniform(-DISORDER, DISORDER, sites)
    terms = exchange(ring(sites)) + [(field, [(0, "z", i)]) for i, field in enumerate(fields)]
    return heisenberg(sites, terms), -sites / (4 * (sites - 1))


def interior(settings: Settings) -> Iterator[Row]:
    task = Task("fockmpi", "interior_levels", smoke=settings.smoke)
    run(replace(task, function="interior_warming"))
    peers = [PEER] * is_present(PEER, settings)
    results = {program: run(replace(task, program=program)) for program in ("fockmpi", *peers)}
    require_agreement(results)
    programs, model = {name: result["whole"] for name, result in results.items()}, disordered_ring(settings.smoke)[0]
    title = f"{LEVELS} central levels of a disordered Heisenberg ring of {model.sites}"
    row = {"title": f"Whole process: {title}", "dimension": model.dimension, "programs": programs}
    yield row | {"peer": PEER if peers else None, "target": 1, "aim": 1}
    if peers:
        share = programs["fockmpi"]["peak_bytes"] / programs[PEER]["peak_bytes"]
        yield figure(f"Peak memory over SciPy's: {title}", share, "x", most=0.2)
