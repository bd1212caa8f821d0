"""What a whole job needs in memory, time and disk space, found without allocating a state."""

import math
from functools import cache

from fockmpi.action.planning.forecast import Traffic
from fockmpi.action.planning.sharing import Machine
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
    rank_memory,
    sharing_nodes,
)
from fockmpi.realspace.moving import variations
from fockmpi.solvers import footprint
from fockmpi.solvers.spectra import KEPT_AMPLITUDES
from fockmpi.space.graph import MAX_DIMENSION
from fockmpi.space.layers import GraphTooLarge

# Python with its libraries and the compiled kernels, which take the most while they are being compiled.
PROCESS = Amount(150e6, 360e6)
# With a warm compile cache a process has about this much of its own, and its node holds the libraries once.
OWN_BYTES, LIBRARY_BYTES = 80e6, 85e6
USUAL_PART = 0.1  # of the way from the least to the most, for operators and measurements
MATRIX_SHARE = 0.9  # of a rank's memory, which the matrix of a whole spectrum may fill
# A relaxation holds the states of this many sets of orbitals besides those in work.
RELAXATION_POINTS = 4


def _turns(plan: PreparedJob) -> bool:
    """Whether terms on a grid may make the Hamiltonian complex, which their stand-ins do not show."""
    return plan.model.stand_ins and any(isinstance(term, Rotation | Flux | Rabi) for term in plan.job.hamiltonian)


class JobNeeds:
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
            self.result_bytes = self.ensemble.results
        if job.thermal:
            self.rows = len(job.thermal.values())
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
        usual_room = 0 if only_energies else min(allowed, footprint.usual_room(self._vectors.levels))
        likely = self._state_bytes(ranks, usual_room)
        least_beside, most_beside = fixed.least - PROCESS.least, fixed.most - PROCESS.most
        process = OWN_BYTES + LIBRARY_BYTES * self.machine(ranks, nodes).nodes / ranks
        usual = int(process + least_beside + USUAL_PART * (most_beside - least_beside) + elements) + max(fewest, likely)
        floor = math.ceil(self._vectors.matrix_bytes(states=False) / MATRIX_SHARE) if only_energies else 0
        least = max(floor, int(fixed.least) + fewest - self._vectors.reserve_bytes())
        cramped = max(floor, int(fixed.most) + fewest)
        return Needs(least, cramped, max(floor, preferred), seconds, int(elements), usual)

    def traffic(self, ranks: int, scheme: str) -> Traffic:
        return self._operators.traffic(self.machine(ranks), scheme, self.is_complex)
