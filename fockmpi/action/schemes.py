"""The two ways in which ranks share the work of an operator."""

from collections.abc import Sequence

import numpy as np

from fockmpi.action.executor import Schedule, execute, mix_into
from fockmpi.action.linear import Coefficients
from fockmpi.action.paging import parts_of
from fockmpi.action.planner import Plan, Preference, build, choose, owned
from fockmpi.action.scratch import Scratch
from fockmpi.action.terms import Group, Layout
from fockmpi.parallel.team import Team
from fockmpi.space.space import Space

ALONE = Team(None)


class ByRows:
    """Each rank computes its own slice of the result from all terms, and fetches what it needs in batches."""

    def __init__(self, source: Space, target: Space, layout: Layout, prefer: Preference) -> None:
        self.source, self.target, self.layout, self.prefer = source, target, layout, prefer
        self.team = source.team  # the ranks over which the kernels see the vector sliced
        self.schedules: list[Schedule] = []

    def _own(self, plan: Plan) -> Plan:
        return plan

    def add(self, groups: Sequence[Group], coefficients: Coefficients, turn: bool) -> Plan:
        """Plan the real parts of some coefficients, or with `turn` the imaginary parts."""
        plan = choose(groups, self.layout, self.team.size, self.prefer)
        start, stop = self.team.slices(self.target.dimension)[self.team.rank : self.team.rank + 2].tolist()
        for stage in build(self._own(plan), self.layout, (start, stop), coefficients):
            stage.turn = turn
            self.schedules.append(Schedule(stage, self.team, self.source.dimension, self.target.dimension))
        return plan

    def load(self, values: np.ndarray) -> None:
        """Swap the coefficients."""
        for schedule in self.schedules:
            schedule.stage.load(values.imag if schedule.stage.turn else values.real)

    def apply(self, x: np.ndarray, y: np.ndarray, scale: float, shift: float, keep: float, real: bool) -> None:
        """y = scale * (H x) + shift * x + keep * y. With `real`, the imaginary parts are known to be zero."""
        execute([s for s in self.schedules if not (real and s.stage.turn)], x, y, scale, shift, keep)


class ByTerms(ByRows):
    """The paper's scheme: each rank applies its own terms to the whole vector, and Allreduce adds the results."""

    def __init__(self, source: Space, target: Space, layout: Layout, prefer: Preference) -> None:
        super().__init__(source, target, layout, prefer)
        self.team, self._scratch = ALONE, Scratch()

    def _own(self, plan: Plan) -> Plan:
        return owned(plan, self.layout, self.source.team.rank, self.source.team.size)

    def partial(self, x: np.ndarray, real: bool) -> np.ndarray:
        """This rank's terms applied to the whole vector, in a shared buffer."""
        whole = broadcast(self.source, x, self._scratch, self.target.dimension)
        result = self._scratch.array("partial vector", self.target.dimension * parts_of(x)).view(x.dtype)
        super().apply(whole, result, 1.0, 0.0, 0.0, real)
        return result

    def apply(self, x: np.ndarray, y: np.ndarray, scale: float, shift: float, keep: float, real: bool) -> None:
        total = self.partial(x, real)
        self.source.team.combine(total)
        mix_into(y, keep, total[self.target.start : self.target.stop], scale, x, shift)


def shares_terms(space: Space) -> bool:
    """Whether the ranks share terms. On one rank the schemes coincide, and a slice needs no broadcast."""
    return space.scheme == "terms" and space.team.size > 1


def broadcast(space: Space, local: np.ndarray, scratch: Scratch, beside: int = 0) -> np.ndarray:
    """The whole vector, in a shared buffer. It is refused unless `beside` more amplitudes fit as well."""
    size = (space.dimension + beside) * local.itemsize
    space.require_memory(size, 'the scheme "terms", which puts whole vectors on every rank,', 'use scheme="rows"')
    whole = scratch.array("whole vector", space.dimension * parts_of(local)).view(local.dtype)
    space.team.assemble(local, whole, space.team.slices(space.dimension))
    return whole
