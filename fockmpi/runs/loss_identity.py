"""What tells one evolution with loss from another.

A trajectory meets terms in other spaces that give nothing in the first one, so operators are probed by their
coefficients, and not on a state.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fockmpi.operators import Operator
from fockmpi.operators.monomials import Block
from fockmpi.operators.operator import drive_factor
from fockmpi.runs import identity
from fockmpi.runs.calculation import Physics
from fockmpi.solvers.jumps import checked_seed, named_jumps
from fockmpi.space import State


def of_any_evolution(H: Operator, state: State, times: np.ndarray, options: Mapping[str, Any]) -> Physics:
    """`options` are those of `evolve`."""
    jumps, imaginary = list(named_jumps(options["jumps"]).values()), options["imaginary"]
    settings = {"normalize": "True"} if options["normalize"] and not (imaginary or jumps) else {}
    if options["hermitian"] and not jumps:
        return identity.of_evolution(H, state, times, imaginary) | Physics(settings)
    if jumps:
        settings |= {"the number of jumps": str(len(jumps)), "the seed": str(list(checked_seed(options["seed"])))}
    else:
        settings["hermitian"] = "False"
    operators = {"the Hamiltonian": H} | {f"jump {number}": jump for number, jump in enumerate(jumps)}
    probes: dict[str, list[float]] = {}
    with state.space.team.together():
        for name, operator in operators.items():
            settings[name] = "driven" if operator.is_driven else "constant"
            probes |= operator_probes(name, operator, identity.probing_times(times))
    return identity.of_evolution(Operator(), state, times, imaginary) | Physics(settings, probes)


def operator_probes(name: str, operator: Operator, times: Iterable[float]) -> dict[str, list[float]]:
    """A random sum of the coefficients; at each of the times, if they are driven. Not collective."""
    sums = np.array([sum(_projection(block) for block in blocks) for _, blocks in operator.parts])
    sizes = np.array([sum(np.linalg.norm(block.coefficients) for block in blocks) for _, blocks in operator.parts])
    probes = {}
    for label, time in ((f"{name} at t = {t + 0.0!r}", t) for t in times) if operator.is_driven else [(name, 0.0)]:
        factors = np.array([drive_factor(drives, time) for drives, _ in operator.parts])
        value = complex(factors @ sums)
        probes[label] = [value.real, value.imag, identity.OPERATOR_TOLERANCE * float(abs(factors) @ sizes)]
    return probes


def _projection(block: Block) -> complex:
    """Each monomial has a phase that follows from its species and modes alone."""
    modes = np.hstack([np.ones((len(block.coefficients), 1)), block.creators, block.annihilators])
    kinds = repr([[tuple(kind) for kind in side] for side in block.pattern])
    angles = [2 * np.pi * zlib.crc32(f"{column} {kinds} {column}".encode()) / 2**32 for column in range(modes.shape[1])]
    return block.coefficients @ np.exp(1j * (modes @ angles))
