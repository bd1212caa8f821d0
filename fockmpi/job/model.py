"""The Hamiltonians and the named operators of a job, built once and checked."""

import numpy as np

from fockmpi.errors import InputError
from fockmpi.job.building import Terms
from fockmpi.job.words import choose
from fockmpi.job.system import System
from fockmpi.job.terms import Integrals, Term
from fockmpi.models.formula import Formula
from fockmpi.models.orbitals import Orbitals
from fockmpi.models.realspace import RealSpace
from fockmpi.operators import Operator
from fockmpi.space.species import Species


class Model:
    """Descriptions only: no operator has met a state yet."""

    def __init__(self, system: System) -> None:
        self.system, self.job = system, (job := system.job)
        self.moving = job.orbitals.self_consistent
        terms = list(job.hamiltonian)
        if job.fcidump and not any(isinstance(term, Integrals) for term in terms):
            terms.append(Integrals(kind="fcidump"))
        main = Terms(system, terms, ("hamiltonian",), is_hamiltonian=True)
        self.real_space = main.real_space
        with system.at("hamiltonian"):
            fixed = self.real_space and not self.moving
            self.orbitals: Orbitals | None = self.real_space.orbitals(job.start) if self.real_space and fixed else None
        self.hamiltonian = self._hamiltonian(main, "hamiltonian")
        if job.eigenstates and self.hamiltonian.is_driven:
            if job.eigenstates.time is None:
                with system.at("eigenstates"):
                    raise InputError("the Hamiltonian depends on t; say when to take it, as in time = 0")
            self.hamiltonian = self.frozen(self.hamiltonian)
        self.initial_hamiltonian: Operator | RealSpace | None = None
        if job.initial and job.initial.hamiltonian is not None:
            other = Terms(system, job.initial.hamiltonian, ("initial", "hamiltonian"), is_hamiltonian=True)
            self.initial_hamiltonian = self.frozen(self._hamiltonian(other, "initial", "hamiltonian"))
        elif job.initial and job.initial.ground_state:
            self.initial_hamiltonian = self.frozen(self.hamiltonian)
        self.terms = {name: Terms(system, terms, ("operators", name)) for name, terms in job.operators.items()}
        # With moving orbitals these only show the form; measurements take each operator in the orbitals of the time.
        orbitals = (
            self.real_space.orbitals(job.start) if self.real_space and self.moving and self.terms else self.orbitals
        )
        self.operators = {name: terms.operator(orbitals) for name, terms in self.terms.items()}

    def _hamiltonian(self, terms: Terms, *place: str) -> Operator | RealSpace:
        if self.moving and terms.real_space:
            return terms.real_space
        operator = terms.operator(self.orbitals)
        with self.system.at(*place):
            if any(_shifts(operator, self.system.species)):
                raise InputError(
                    "a Hamiltonian must conserve the particle number of each species, and this one does not"
                )
            if not _is_hermitian(operator.at(self.job.start)):
                raise InputError(
                    "the Hamiltonian is not Hermitian; check the tensors' index order, or give a one-way term add_adjoint = true"
                )
        return operator

    def frozen(self, hamiltonian: Operator | RealSpace) -> Operator | RealSpace:
        """An operator as it is at the job's start. Real space is told the time when it is relaxed."""
        return hamiltonian.at(self.job.start) if isinstance(hamiltonian, Operator) else hamiltonian

    def operator_name(self, name: str) -> str:
        return choose(name, self.operators, "operator")

    def species_after(self, name: str, species: tuple[Species, ...]) -> tuple[Species, ...]:
        """The species of a state after a named operator has acted on it."""
        return tuple(a.with_particles(a.particles + shift) for a, shift in zip(species, self.shifts(name)))

    def shifts(self, name: str) -> tuple[int, ...]:
        """By how much a named operator changes the particle number of each species."""
        with self.system.at("operators", name):
            return _shifts(self.operators[name], self.system.species)

    def largest_coefficient(self, name: str) -> float:
        return _largest(self.operators[name])

    def is_hermitian(self, name: str) -> bool:
        """Whether a named operator is Hermitian at all times."""
        parts = [Operator(((), block) for block in blocks) for _, blocks in self.operators[name].parts]
        driven = self.operators[name].is_driven
        return all(map(_is_hermitian, parts)) and not (driven and any(map(_is_complex, self.job.operators[name])))

    def shares_orbitals(self, a: Species, b: Species) -> bool:
        """Whether mode k is the same function for both species."""
        if self.job.fcidump:
            return self.system.molecule().layout == "restricted"
        return not self.moving and (self.orbitals is None or np.allclose(self.orbitals[a], self.orbitals[b]))


def _is_complex(term: Term) -> bool:
    return any(isinstance(value, Formula) and value.is_complex for _, value in term)


def _largest(operator: Operator) -> float:
    return max((abs(block.coefficients).max() for _, blocks in operator.parts for block in blocks), default=0.0)


def _is_hermitian(operator: Operator) -> bool:
    return _largest(operator - operator.adjoint()) <= 1e-10 * _largest(operator)


def _shifts(operator: Operator, species: tuple[Species, ...]) -> tuple[int, ...]:
    def count(kinds: tuple, a: Species) -> int:
        return sum(kind.name == a.name for kind in kinds)

    patterns = {block.pattern for _, blocks in operator.parts for block in blocks}
    shifts = {tuple(count(p.creators, a) - count(p.annihilators, a) for a in species) for p in patterns}
    if len(shifts) > 1:
        raise InputError("some terms change the particle numbers by other amounts than the rest; all must agree")
    return shifts.pop() if shifts else (0,) * len(species)
