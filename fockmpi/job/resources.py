"""What a job needs in memory, time and disk space, found without allocating a state."""

import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from fockmpi.action.estimate import Traffic, forget_forecasts
from fockmpi.action.sharing import Machine
from fockmpi.errors import InputError
from fockmpi.inputs.words import counted
from fockmpi.job.needs.amounts import Amount, Needs, largest
from fockmpi.job.needs.disk import checkpoint_bytes, constant_bytes, digest_bytes
from fockmpi.job.needs.ensembles import ensemble_needs
from fockmpi.job.needs.grids import grid_needs
from fockmpi.job.needs.measuring import measuring_needs
from fockmpi.job.needs.operators import OperatorNeeds, is_complex
from fockmpi.job.needs.vectors import VectorNeeds
from fockmpi.job.preparation import PreparedJob
from fockmpi.job.syntax.term_kinds import Flux, Rabi, Rotation
from fockmpi.operators import Operator
from fockmpi.parallel.memory import (
    available_memory,
    process_memory,
    rank_memory,
    readable_bytes,
    sharing_nodes,
)
from fockmpi.realspace.moving import variations
from fockmpi.runs.calculation import Calculation, Equilibrium, Evolution, Search, Unravelling
from fockmpi.runs.ensemble import group_count
from fockmpi.solvers import footprint
from fockmpi.solvers.spectra import KEPT_AMPLITUDES
from fockmpi.space.graph import MAX_DIMENSION
from fockmpi.space.layers import GraphTooLarge

# Python with its libraries and the compiled kernels, which take the most while they are being compiled.
PROCESS = Amount(180e6, 360e6)
# With a warm compile cache a process has about this much of its own, and its node holds the libraries once.
OWN_BYTES, LIBRARY_BYTES = 110e6, 85e6
USUAL_PART = 0.1  # of the way from the least to the most, for operators and measurements
MATRIX_SHARE = 0.9  # of a rank's memory, which the matrix of a whole spectrum may fill
# A relaxation holds the states of this many sets of orbitals besides those in work.
RELAXATION_POINTS = 4
# Ranks form more groups only while each has room for this many vectors beyond its least.
AMPLE_VECTORS = 12
FEWER_GROUPS = "Lower groups under [parallel], or leave it out."
MOST_RANKS = 1 << 16
# Advice is given when the other scheme is this much faster, and one product takes at least this long.
MUCH_SLOWER, NOTICEABLE_SECONDS = 2.0, 1e-3


def readable_count(count: int) -> str:
    """An integer of any size."""
    if count < 10**24:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"about {10**fraction:.2f}e{exponent:.0f}"


def _turns(plan: PreparedJob) -> bool:
    """Whether terms on a grid may make the Hamiltonian complex, which their stand-ins do not show."""
    return plan.model.stand_ins and any(isinstance(term, Rotation | Flux | Rabi) for term in plan.job.hamiltonian)


class Resources:
    """The needs of one job on any number of ranks. They lie on so many `nodes`, by default on the present ones."""

    def __init__(self, plan: PreparedJob, nodes: int | None = None) -> None:
        self._plan, job = plan, plan.job
        self._nodes = nodes or sharing_nodes(plan.space.team, 1).count
        self._operators = OperatorNeeds(plan.model, plan.space.basis)
        real_time = job.propagate is not None and not job.propagate.imaginary
        is_random = bool(job.propagate and job.initial and job.initial.seed is not None)
        self.is_complex = real_time or self._operators.is_complex or is_random or plan.space.is_complex or _turns(plan)
        self._itemsize = 16 if self.is_complex else 8
        self.dimension = plan.space.dimension
        self.is_in_reach = plan.space.basis.whole.dimension <= MAX_DIMENSION
        solver = job.propagate or job.eigenstates or job.thermal
        self._allowed = (solver and solver.memory) or math.inf  # bytes for the solver's vectors
        self.state_bytes = self.dimension * self._itemsize
        self.rows = len(job.propagate.times()) if job.propagate else sum(plan.level_counts)
        # The time; or the level, its energy and the residual of its state.
        labels = 8 if job.propagate else 16 if job.wants_only_energies else 24
        if scan := plan.sectors.scan:
            labels += 8 * len(scan[0].labels)
        self.result_bytes = self.rows * (labels + plan.observables.row_bytes + 16 * len(job.correlations))
        self.result_bytes += digest_bytes(plan) + constant_bytes(plan)
        self.ensemble = ensemble_needs(plan.task, self.state_bytes)
        if self.ensemble:
            self.rows, self.result_bytes = (
                len(job.thermal.values()) if job.thermal else self.rows,
                self.ensemble.results,
            )
        self._vectors = VectorNeeds(plan, self.ensemble, self._itemsize, self._operators)
        self.needs, self._arrays = cache(self._needs), cache(self._arrays_on)

    @property
    def checkpoint_bytes(self) -> int:
        if self.ensemble:
            return self.ensemble.checkpoint
        initial, prepared = self._plan.job.initial, self._plan.model.initial_hamiltonian
        is_real_level = prepared and not (isinstance(prepared, Operator) and is_complex(prepared))
        is_real = initial and (initial.given("occupations", "z") or is_real_level)
        room = self._allowed * self._plan.space.team.size / self.state_bytes if self.is_in_reach else math.inf
        start_itemsize = 8 if is_real else self._itemsize
        return checkpoint_bytes(self._plan, self._vectors.stored_levels(room), self._itemsize, start_itemsize)

    def _arrays_on(self, ranks: int) -> Amount:
        """All but vectors and plans: the process, the operators' coefficients, the grid, measurements."""
        plan, grid = self._plan, grid_needs(self._plan.system, ranks)
        running = grid.running + self._operators.coefficients() + self._operators.graphs()
        if self.is_in_reach:
            measuring = measuring_needs(plan.system, plan.space.basis, plan.observables.row_bytes, self._itemsize)
            running = Amount(max(running.least, measuring.least), running.most + measuring.most)
        # The Lanczos basis of a small spectrum is kept whole.
        running += Amount(0, self._itemsize * min(KEPT_AMPLITUDES, 4 * self.dimension**2) * bool(plan.job.spectra))
        running += Amount(self.ensemble.held, self.ensemble.held) if self.ensemble else Amount(0, 0)
        return PROCESS + grid.kept + largest(grid.preparing, running)

    def _state_bytes(self, ranks: int, room: float) -> int:
        """Those of all vectors on a rank, if the solvers have room for this many."""
        job, piece = self._plan.job, -(-self.state_bytes // ranks)
        # The vectors of a spectrum or a correlation may lie in a larger space.
        sizes = (one.dimension * (16 if one.is_complex else self._itemsize) for one in self._operators.other_spaces)
        excess = max(0, -(-max(sizes, default=0) // ranks) - piece)
        shared = self._vectors.of_solvers(room, ranks) * len(job.correlations) // (1 + len(job.correlations))
        held = self._vectors.of_all_stages(room, ranks) * piece + max(shared, self._vectors.of_spectra(room)) * excess
        if job.measure.entropy and (basis := self._plan.space.basis).group:  # entanglement expands the state
            held += -(-basis.plain.dimension * self._itemsize // ranks)
        if room and job.eigenstates and self._plan.model.moving:  # complex orbitals make the states complex
            held = (held + (RELAXATION_POINTS * self.rows + variations.MOST_REFILLS) * piece) * 16 // self._itemsize
        return held

    def machine(self, ranks: int, nodes: int | None = None) -> Machine:
        """Each node is taken to be like this one."""
        nodes = min(ranks, nodes or self._nodes)
        return Machine(ranks, nodes, rank_memory(-(-ranks // nodes)), has_equal_nodes=not ranks % nodes)

    def _needs(self, ranks: int, scheme: str, nodes: int | None = None) -> Needs:
        fixed, seconds, elements = self._arrays(ranks), math.inf, 0.0
        if self.is_in_reach:
            try:
                plans, seconds, elements = self._operators.plans(self.machine(ranks, nodes), scheme, self.is_complex)
            except GraphTooLarge:  # a complete space has no table of addresses until it is planned for
                with self._plan.at("species"):
                    raise
            fixed += plans
        allowed = self._allowed / -(-self.state_bytes // ranks) if self.is_in_reach else math.inf
        fewest, most = (self._state_bytes(ranks, room) for room in (0, allowed))
        preferred = int(fixed.most + elements) + max(fewest, most)
        only_energies = self._plan.job.wants_only_energies
        likely = self._state_bytes(
            ranks, 0 if only_energies else min(allowed, footprint.usual_room(self._vectors.levels))
        )
        least_beside, most_beside = fixed.least - PROCESS.least, fixed.most - PROCESS.most
        process = OWN_BYTES + LIBRARY_BYTES * self.machine(ranks, nodes).nodes / ranks
        usual = int(process + least_beside + USUAL_PART * (most_beside - least_beside) + elements) + max(fewest, likely)
        floor = math.ceil(self._vectors.matrix_bytes(states=False) / MATRIX_SHARE) if only_energies else 0
        least = max(floor, int(fixed.least) + fewest - self._vectors.reserve_bytes())
        cramped = max(floor, int(fixed.most) + fewest)
        return Needs(least, cramped, max(floor, preferred), seconds, int(elements), usual)

    def groups(self, ranks: int, scheme: str, room: int) -> int:
        """How many groups the ranks form for the samples of an average: as many as are of use and have ample room."""
        if not self.ensemble:
            return 1
        count = group_count(ranks, self.ensemble.samples, self._plan.job.parallel.groups or ranks)
        while count > 1 and not self._plan.job.parallel.groups:
            needs = self.needs(ranks // count, scheme, -(-min(ranks, self._nodes) // count))
            if max(needs.cramped_in(room), needs.cramped + AMPLE_VECTORS * self.state_bytes * count // ranks) <= room:
                break
            count = group_count(ranks, count, count - 1)
        return count

    def of_a_group(self, ranks: int, groups: int) -> "Resources":
        """The needs of ranks that lie on the nodes of one group."""
        nodes = -(-min(ranks, self._nodes) // groups)
        return self if groups == 1 or nodes == self._nodes else Resources(self._plan, nodes)

    def _solver_memory(self, ranks: int, scheme: str, room: int) -> int:
        """The solvers' usual share of a rank's `room`, unless they need more or the job leaves or allows less."""
        needed = self._vectors.of_solvers(0, ranks) * -(-self.state_bytes // ranks)
        left = needed + room - self.needs(ranks, scheme).cramped_in(room)
        return max(needed, int(min(footprint.SHARE * room, left, self._allowed)))

    def memory_line(self, ranks: int, scheme: str, room: int) -> str:
        needs = self.needs(ranks, scheme)
        least, preferred = readable_bytes(needs.least), readable_bytes(needs.preferred)
        if needs.least <= room and not self._plan.model.moving:
            vectors = self._solver_memory(ranks, scheme, room) / -(-self.state_bytes // ranks)
            here = needs.cramped_in(room) + self._state_bytes(ranks, vectors) - self._state_bytes(ranks, 0)
            if here < 0.9 * needs.preferred:
                return f"at least {least}; up to {readable_bytes(here)} on this machine, {preferred} if there is room"
        return least if least == preferred else f"at least {least}; up to {preferred} if there is room"

    def fitted(self) -> Calculation:
        """The calculation, held to the memory of the present ranks. Refuses one that cannot fit, with a remedy."""
        team, scheme = self._plan.space.team, self._plan.space.scheme
        room = available_memory(team)
        groups = self.groups(team.size, scheme, room)
        own, size = self.of_a_group(team.size, groups), team.size // groups
        if (least := own.needs(size, scheme).least) > room:
            sharing = team.max(team.node_size)
            raise InputError(
                f"the job does not fit. With {readable_count(self.dimension)} configurations on "
                f'{counted(team.size, "rank")} and scheme = "{scheme}", each rank needs at least '
                f"{readable_bytes(least)}, but has {readable_bytes(room)} ({counted(sharing, 'rank')} on a node).\n"
                + (FEWER_GROUPS if groups > 1 else self.remedy(team.size, scheme, room, room * sharing))
            )
        forget_forecasts()
        calculation = self._plan.calculation
        if self._plan.model.moving or not isinstance(calculation.task, Equilibrium | Evolution | Search):
            return calculation
        limit = {"memory": own._solver_memory(size, scheme, room)}
        if isinstance(calculation.task, Equilibrium):
            canonical = calculation.task.canonical.held_to(max(1, limit["memory"]), groups)
            return replace(calculation, task=replace(calculation.task, canonical=canonical))
        task = replace(calculation.task, options={**calculation.task.options, **limit})
        if isinstance(task, Evolution) and task.prepare:
            task = replace(task, prepare=replace(task.prepare, options={**task.prepare.options, **limit}))
        return replace(calculation, task=replace(task, groups=groups) if isinstance(task, Unravelling) else task)

    def remedy(self, ranks: int, scheme: str, room: int, node: int) -> str:
        """What would fit, if `room` bytes on each of these ranks and `node` bytes on a node do not."""
        if room == process_memory():
            return 'That is what ulimit -v or ulimit -d leaves. Raise it, or use more ranks with scheme = "rows".'
        if scheme == "terms" and (least := self.needs(ranks, "rows").least) <= room:
            return f'It fits with scheme = "rows" under [parallel], which needs {readable_bytes(least)} on each rank.'
        smaller = "Fewer particles or modes, max_occupation, bounds, constraints or [symmetry] make the space smaller."
        if self._plan.job.measure.entropy and self._plan.space.symmetries:
            smaller = f"An entropy expands the state into the whole space. {smaller}"
        if (arrays := self._arrays(MOST_RANKS).least) > node:
            return (
                f"Its operators, orbitals and measurements alone take {readable_bytes(arrays)} on every rank. "
                "Fewer modes, grid points or observables need less."
            )
        if self._vectors.is_dense:
            return self._dense_remedy(node)
        if not self.is_in_reach:
            return f"No computer holds it. {smaller}"
        nodes = max(1, self._vectors.of_all_stages(0, 1) * self.state_bytes // node)
        while nodes <= MOST_RANKS and self.needs(MOST_RANKS, "rows", MOST_RANKS).least <= node:
            if self.needs(nodes, "rows", nodes).least <= node:
                setting = ' and scheme = "rows" under [parallel]' if nodes > 1 else ""
                machine = f"{counted(nodes, 'node')} of {readable_bytes(node)}"
                return f"It fits on {machine}, with one rank on each{setting}. {smaller}"
            nodes += 1 + nodes // 4
        return f"Not even {MOST_RANKS:,} nodes of {readable_bytes(node)} hold it. {smaller}"

    def _dense_remedy(self, node: int) -> str:
        """More nodes do not help where one rank holds the whole matrix."""
        if self.needs(1, "terms", 1).least <= node:
            return "One rank diagonalises the whole matrix. It fits with one rank on each node."
        ways = "Sectors under [symmetry] are smaller, and a small count, with near if need be, takes no matrix."
        if not self._plan.job.wants_only_energies:
            ways += ' The energies alone, from count = "all" with nothing to measure in the states, take a sixth.'
        return f"One rank diagonalises the whole matrix, so more nodes do not help. {ways}"

    def advice(self, ranks: int, scheme: str) -> Iterator[str]:
        """Warns if the job may not fit, and names another scheme if that would be much faster."""
        if self._vectors.is_dense:  # its memory is known, and no scheme speeds it up
            return
        room = self.machine(ranks).memory
        ranks //= self.groups(ranks, scheme, room)
        if (needs := self.needs(ranks, scheme)).least <= room < needs.cramped:
            yield (
                f"Warning: even with its fewest vectors the job may take up to {readable_bytes(needs.cramped)} on each "
                f"rank, which has {readable_bytes(room)}. It may be killed for lack of memory, also late in the run."
            )
        if ranks > 1 and scheme == "terms" and (now := self.needs(ranks, scheme).seconds) > NOTICEABLE_SECONDS:
            factor = now / self.needs(ranks, "auto").seconds
            if factor >= MUCH_SLOWER:
                yield (
                    f'Advice: on {ranks:,} ranks, scheme = "auto" under [parallel] should be about {factor:.0f} times '
                    'as fast as "terms". A run can change its scheme when it resumes.'
                )

    def disk_advice(self, folder: Path) -> list[str]:
        """Warns if the run's files may not fit. Files of the run that are there already count as room."""
        needed, free = 3 * (self.checkpoint_bytes + self.result_bytes), math.inf
        with suppress(OSError):
            existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
            free = shutil.disk_usage(existing).free + sum(path.stat().st_size for path in folder.glob("*.h5"))
        if needed <= free:
            return []
        return [
            f"Advice: checkpoints and results may take {readable_bytes(needed)}, but {folder} has "
            f"{readable_bytes(free)} free. --output chooses another folder."
        ]

    def traffic(self, ranks: int, scheme: str) -> Traffic:
        return self._operators.traffic(self.machine(ranks), scheme, self.is_complex)
