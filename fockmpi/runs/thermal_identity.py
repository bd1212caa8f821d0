"""What tells one thermal average from another."""

import hashlib
from typing import Any

from fockmpi.runs.calculation import Physics
from fockmpi.runs.loss_identity import operator_probes
from fockmpi.solvers.thermal.canonical import Canonical


def of_averages(canonical: Canonical) -> Physics:
    """The number of samples is free, so that it can be raised. Operators count by their terms, as spaces are many."""
    recipe = canonical.recipe
    spaces = [(one.basis.digest(), [copy.plain.digest() for copy in one.copies]) for one in canonical.summands]
    asked = {name: str(getattr(recipe, name)) for name in ("seed", "levels", "steps", "tolerance")} | {
        "method": canonical.method,
        "the temperatures": _digest([float(f"{value:.13g}") for value in canonical.temperatures]),
        "the spaces": f"{len(spaces)} with {_digest(spaces)}",
        "the operators": repr(list(canonical.operators)),
        "the chemical potentials and the field": repr(sorted(canonical.bias.items())),
    }
    probes = operator_probes("the Hamiltonian", recipe.H, ())
    for name, operator in canonical.operators.items():
        probes |= operator_probes(f"the operator {name!r}", operator, ())
    return Physics(asked, probes)


def _digest(values: list[Any]) -> str:
    text = repr(values)
    return text if len(text) < 100 else f"the checksum {hashlib.sha256(text.encode()).hexdigest()[:16]}"
