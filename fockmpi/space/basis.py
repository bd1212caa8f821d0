"""Which configurations a space has, and in what order. A basis knows nothing of ranks.

Configurations run in descending lexicographic order along the chain of modes (`chain.py`), and each is the product of
its creators in that order. Files depend on both rules. A symmetry sector has one state for each orbit of these
configurations; see `orbits.py`.
"""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from fockmpi.errors import EmptySpace, InputError
from fockmpi.kernels.node_tables import once_for
from fockmpi.operators.monomials import Kind
from fockmpi.operators.operator import kind_of
from fockmpi.parallel.collectives import Ranks
from fockmpi.space.chain import Order, as_order, natural_order, reordering_sign
from fockmpi.space.constraint import Constraint
from fockmpi.space.graph import MAX_DIMENSION, Graph
from fockmpi.space.group import SymmetryGroup
from fockmpi.space.layers import GraphTooLarge
from fockmpi.space.orbits import Orbits
from fockmpi.space.rules import ENDLESS, Rules
from fockmpi.space.species import Species, bounded
from fockmpi.space.symmetry import Symmetry
from fockmpi.space.tail_choice import best_tail, tail_last
from fockmpi.space.traces import keeps, sector_dimension

_MAX_COUNT = 1 << 39  # of a doubled quantity, so that labels and places on lines fit one integer


@dataclass(frozen=True, eq=False)
class Basis:
    species: tuple[Species, ...]
    constraints: tuple[Constraint, ...] = ()
    order: Order = None
    group: SymmetryGroup | None = None
    cut: int = 0  # in a sector, where the tail of the chain begins

    @staticmethod
    def of(
        species: Sequence[Species], constraints: Iterable[Constraint] = (), symmetries: Iterable[Symmetry] = ()
    ) -> "Basis":
        """The basis of a `Space`, whose order of modes follows from these three."""
        if not species or not all(isinstance(one, Species) for one in species):
            raise InputError("a Space takes one or more species, each as an argument: Space(up, down)")
        names = [one.name for one in species]
        if len(set(names)) < len(names):
            raise InputError(f"each species of a Space needs a name of its own, but they are named {names}")
        basis = Basis(tuple(species), _listed(constraints, Constraint, "constraints", "Constraint(quantity, value)"))
        basis.require_kinds((kind for one in basis.constraints for kind in one.kinds), "a constraint counts")
        generators = _listed(symmetries, Symmetry, "symmetries", "Symmetry(sites, eigenvalue)")
        return basis.sector(SymmetryGroup(generators, basis.kinds) if generators else None)

    @cached_property
    def plain(self) -> "Basis":
        """The basis of the same space with no symmetries."""
        listed = Basis(self.species, self.constraints)
        order = None if listed.is_counting else natural_order(self.species, listed._rules_by_species)
        return self if not self.group and order == self.order else Basis(self.species, self.constraints, order)

    @cached_property
    def whole(self) -> "Basis":
        """All configurations, along this chain."""
        return Basis(self.species, self.constraints, self.order) if self.group else self

    def sector(self, group: SymmetryGroup | None) -> "Basis":
        """The basis of the same configurations with these symmetries in place of its own."""
        plain = self.plain
        if group is None or len(group) == 1:
            return plain
        places, flips = group.on_chain(plain.places)
        for symmetry, element in zip(group.symmetries, group.numbers(np.array(group.generators))):
            if not keeps(plain.rules, plain.dimension, places[element], flips[element]):
                raise InputError(
                    f"{symmetry!r} does not keep the space of {plain}: it changes a particle number, a magnetization, "
                    "a cap or a constraint"
                )
        sector = replace(plain, group=group, cut=len(plain.places))
        vars(sector)["plain"] = plain
        if plain.dimension > MAX_DIMENSION:
            return sector
        along = np.argsort(plain.places)
        species = np.searchsorted(self.first_modes, along, "right") - 1
        tail = best_tail(plain.rules, places, species, along - self.first_modes[species], sector.dimension)
        return sector.with_tail(tail[plain.places])

    def largest_sector(self, group: SymmetryGroup | None) -> "Basis":
        """As `sector`, but with only the elements that keep these configurations."""
        if group is None:
            return self.plain
        plain, (places, flips) = self.plain, group.on_chain(self.plain.places)

        def is_kept(element: int) -> bool:
            return keeps(plain.rules, plain.dimension, places[element], flips[element])

        if not all(map(is_kept, group.numbers(np.array(group.generators)))):
            group = group.subgroup(np.flatnonzero([is_kept(element) for element in range(len(group))]))
        return self.sector(group)

    def with_tail(self, tail: np.ndarray) -> "Basis":
        """The same sector with another tail: a mask over the modes, species after species."""
        places = tail_last(tail[np.argsort(self.plain.places)])[self.plain.places]
        other = replace(self, order=as_order(places), cut=int((~tail).sum()))
        vars(other).update(plain=self.plain, shape=self.shape)
        return other

    @property
    def is_complex(self) -> bool:
        return bool(self.group and not self.group.is_real)

    @property
    def has_tail(self) -> bool:
        return bool(self.group) and self.cut < len(self.places)

    @cached_property
    def cosets(self) -> int:
        """How many images the tail of a sector has."""
        assert self.group
        images = self.group.on_chain(self.places)[0]
        return len(self.group) // int((images[:, self.cut :] >= self.cut).all(axis=1).sum())

    @cached_property
    def orbits(self) -> Orbits:
        assert self.group
        return Orbits(self.graph, self.cut, self.group, self.places, self.dimension)

    def share_orbits(self, node: Ranks) -> None:
        """List a sector's orbits on the node's first rank, in one copy for all. Collective."""
        if self.group and node.size > 1 and node.any("orbits" not in vars(self) or not self.orbits.is_shared):
            vars(self)["orbits"] = once_for(node, lambda: self.orbits.completed()).adopted(self.graph, node)

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return self.species, frozenset(self.constraints), self.order, self.group and self.group.digest, self.cut

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Basis) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash((self.species, self._identity[1]))

    def __str__(self) -> str:
        words = [repr(one) for one in self.species]
        for name, listed in (
            ("constraints", self.constraints),
            ("symmetries", self.group.symmetries if self.group else ()),
        ):
            shown = [*map(repr, listed[:3]), *["..."] * (len(listed) > 3)]
            words += [f"{name}=[{', '.join(shown)}]"] * bool(shown)
        return ", ".join(words)

    def digest(self) -> str:
        """The same text in every process for the same basis."""
        constraints = [one.identity() for one in self.constraints]
        sector = (self.group.digest, self.cut) if self.group else ()
        return hashlib.sha256(repr((self.species, constraints, self.order, *sector)).encode()).hexdigest()

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(one) for one in self.species]

    def require_kinds(self, kinds: Iterable[Kind], who: str) -> None:
        """Refuse species that the basis lacks."""
        for kind in sorted(set(kinds) - set(self.kinds)):
            names = [one.name for one in self.species]
            found = (
                f"it has {self.species[names.index(kind.name)]!r}" if kind.name in names else f"its species are {names}"
            )
            raise InputError(f"{who} {kind}, but the space has no such species: {found}")

    @property
    def is_product(self) -> bool:
        """Whether the addresses run in C order over those of the species."""
        return not self.constraints and self.order is None and not self.group

    @property
    def is_counting(self) -> bool:
        """Whether it is a product in which every node of the graph is just the number of particles left."""
        return self.is_product and all(one.particles is not None for one in self.species)

    @property
    def is_truncated(self) -> bool:
        """Whether it limits occupations, so that an operator may lead out of it although it keeps every law."""
        has_limits = any(one.is_restricted and not one.spin for one in self.species)
        return has_limits or not all(one.is_law for one in self.constraints)

    @cached_property
    def first_modes(self) -> np.ndarray:
        """Where each species begins when the modes are numbered species after species; then the end."""
        return np.cumsum([0] + [one.modes for one in self.species])

    @cached_property
    def places(self) -> np.ndarray:
        return np.arange(self.first_modes[-1]) if self.order is None else np.array(self.order)

    @property
    def places_by_species(self) -> list[np.ndarray]:
        return np.split(self.places, self.first_modes[1:-1])

    @cached_property
    def _rules_by_species(self) -> Rules:
        rules, first_modes = Rules.joined([one.rules for one in self.species]), dict(zip(self.kinds, self.first_modes))
        return replace(rules, counters=rules.counters + tuple(one.counter(first_modes) for one in self.constraints))

    @cached_property
    def rules(self) -> Rules:
        """Along the chain."""
        rules = bounded(self._rules_by_species, self.species)
        for constraint, counter in zip(self.constraints[::-1], rules.counters[::-1]):
            if abs(counter.weights) @ rules.caps[counter.modes].astype(float) > _MAX_COUNT:
                raise InputError(f"the quantity of {constraint!r} spans more than 2^38: use smaller weights or caps")
        return rules if self.order is None else rules.moved_to(self.places)

    @cached_property
    def _graph(self) -> Graph:
        return self.species[0].graph if self.is_product and len(self.species) == 1 else Graph(self.rules)

    @property
    def graph(self) -> Graph:
        """That of all configurations."""
        if self.group:
            return self.whole.graph
        if self.dimension > MAX_DIMENSION:
            raise InputError("the space has more than 2^52 configurations, too many to compute with")
        return self._graph

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The dimension of each species for a product, and otherwise just the whole one."""
        if self.group:
            if not (size := sector_dimension(self.plain.rules, self.group, self.plain.places)):
                raise EmptySpace(f"the sector is empty: no state has the eigenvalues of {self}")
            return (size,)
        sizes = (self._graph.size,) if self.constraints else tuple(one.dimension for one in self.species)
        if not all(sizes):
            raise EmptySpace(f"the space is empty: {self._why_empty()}")
        return sizes if self.is_product else (prod(sizes),)

    @property
    def dimension(self) -> int:
        return prod(self.shape)

    def _why_empty(self) -> str:
        caps, own = self.rules, len(self.rules.counters) - len(self.constraints)
        for constraint, counter in zip(self.constraints[:20], caps.counters[own:]):
            with suppress(GraphTooLarge):
                if Graph(replace(caps, counters=(*caps.counters[:own], counter))).is_empty:
                    return f"no configuration of {Basis(self.species)} obeys {constraint!r}"
        return f"no configuration obeys all of {self}"

    def most_particles(self, species: int) -> int:
        """A bound on the number of particles of one species."""
        one = self.species[species]
        room = self.rules.caps[self.places_by_species[species]].sum() if one.particles is None else one.particles
        return int(min(room, ENDLESS))

    def configurations(self, start: int, stop: int) -> np.ndarray:
        """The occupations along the chain at the addresses `start:stop`; in a sector, those of the representatives."""
        return self.orbits.representatives(start, stop)[0] if self.group else self.graph.configurations(start, stop)

    def locate(self, occupations: Sequence[Any]) -> tuple[int, float | complex]:
        """The address of the state that has a configuration, and its amplitude with creators in species order."""
        if len(occupations) != len(self.species):
            raise InputError(
                f"a configuration takes one list of occupations for each of the {len(self.species)} species, "
                f"but got {len(occupations)} arguments"
            )
        if self.group:
            address, sign = self.whole.locate(occupations)
            (address,), (amplitude,) = self.orbits.locate(self.graph.configurations(address, address + 1))
            if address < 0:
                raise InputError(f"the configuration has no part in the sector of {self}")
            return int(address), sign * amplitude.item()
        if self.is_product:
            address = 0
            for species, numbers in zip(self.species, occupations):
                address = address * species.dimension + species.address(numbers)
            return address, 1
        numbers = [number for one, own in zip(self.species, occupations) for number in one.checked(own)]
        address = self._graph.address([numbers[mode] for mode in np.argsort(self.places)])
        if address < 0:
            raise InputError(f"the configuration is not in the space: {self._first_broken(np.array(numbers, object))}")
        return address, reordering_sign(self.places[self._rules_by_species.fermionic & (np.array(numbers) > 0)])

    def _first_broken(self, numbers: np.ndarray) -> str:
        for constraint, counter in zip(self.constraints, self._rules_by_species.counters[-len(self.constraints) :]):
            total = (counter.weights * numbers[counter.modes]).sum()
            if not 0 <= counter.reduced(total - counter.least) <= counter.most - counter.least:
                return f"its quantity is {total / 2 + constraint.constant:g}, which breaks {constraint!r}"
        return "it has too many particles"


def _listed(given: Any, kind: type, name: str, example: str) -> tuple[Any, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(one, kind) for one in listed):
        hint = "; put a * before a list within the list" if any(isinstance(one, list) for one in listed) else ""
        raise InputError(f"{name} must be a list of {example}{hint}")
    return listed
