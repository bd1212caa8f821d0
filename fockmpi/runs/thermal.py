"""Averages at a temperature: the verb, and the loop over spaces and samples."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from fockmpi.action.verbs import forget
from fockmpi.errors import InputError
from fockmpi.operators import Operator
from fockmpi.parallel.team import Team
from fockmpi.runs.calculation import Calculation, Equilibrium, Search
from fockmpi.runs.ensemble import Batch, Ensemble, Tick, copied_to, group_count, most_groups
from fockmpi.runs.keeping import Keeping, kept, verb
from fockmpi.runs.low_levels import Begun
from fockmpi.runs.run import Run
from fockmpi.runs.searching import find_levels
from fockmpi.runs.thermal_identity import of_averages
from fockmpi.solvers.levels import Progress
from fockmpi.solvers.thermal import needs
from fockmpi.solvers.thermal.canonical import Canonical, Settings
from fockmpi.solvers.thermal.samples import NO_LEVELS, LowLevels, Record, Sampler, exact_record
from fockmpi.space import Space
from fockmpi.storage.quantities import Axis, Quantity, with_errors
from fockmpi.storage.trees import Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class Values:
    """An array for each quantity, with an entry for each temperature.

    The particle number N, the magnetisation M and each species' total are known if every space fixes them.
    `compressibility` is d<N>/d mu, and `susceptibility` d<M>/d field.
    """

    energy: np.ndarray
    specific_heat: np.ndarray
    entropy: np.ndarray
    log_partition: np.ndarray
    expectations: dict[str, np.ndarray]
    totals: dict[str, np.ndarray]
    particles: np.ndarray | None = None
    compressibility: np.ndarray | None = None
    magnetization: np.ndarray | None = None
    susceptibility: np.ndarray | None = None


class Computed(NamedTuple):
    """A space, for how many of the sum it stands, its exact levels, and its samples with their mean depth."""

    space: str
    dimension: int
    copies: int
    levels: int
    samples: int
    steps: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Thermal(Values):
    """Thermal averages, their standard `errors` under the same names, and the spaces that were `computed`."""

    temperatures: np.ndarray
    errors: Values = field(repr=False)
    computed: list[Computed] = field(repr=False)


@verb(Settings, without="measure")
def thermal(
    H: Operator, spaces: Space | Iterable[Space], temperatures: Any, *, options: dict[str, Any], keeping: Keeping
) -> Thermal:
    """Averages in exp(-(H - mu N - field M) / T) over one space or the sum of several. They are totals, with k_B = 1.

    `operators` is a dict by name. Spaces are `split` by every free particle number or magnetisation that H conserves,
    and by all eigenvalues of the `symmetries`. Those of up to 2,000 states are diagonalised, unless `method` is "exact"
    or "lanczos". In the others the lowest `levels` count exactly, and `samples` random vectors stand for the rest. Each
    takes as many Lanczos `steps` as its `tolerance` needs; `ConvergenceError` is raised if a given number is too few.
    The ranks form up to so many `groups`, which take different samples and spaces; results depend only on the `seed`.
    Checkpoints work as in `evolve`. A finished folder answers at once, or goes on if `samples` has been raised.
    """
    listed = list(spaces) if isinstance(spaces, Iterable) else [spaces]
    if not listed or not all(isinstance(space, Space) for space in listed):
        raise InputError("expected a Space after H, as Space(atoms) makes one, or a list of them")
    first = listed[0]
    with first.team.together():
        if any(space.team is not first.team or space.scheme != first.scheme for space in listed):
            raise InputError("all spaces must have the same comm and scheme")
        task = Equilibrium(Canonical(H, [space.basis for space in listed], temperatures, Settings(**options)))
        physics = of_averages(task.canonical)
    asked = physics.settings, task.canonical.samples, task.canonical.groups, task.canonical.recipe.memory
    first.team.agree(asked, "the arguments of thermal")
    first.team.agree([one.fingerprint() for one in (H, *task.canonical.operators.values())], "the operators")
    needs.require_room(task.canonical, first)
    if (folder := keeping.checked(first.team)) is None:
        return _Summation(task, first, None).result()
    with kept(Calculation(first, task, physics, lambda _: {}), folder) as run:
        return _Summation(task, first, run).result()


def run_equilibrium(task: Equilibrium, run: Run) -> bool:
    """False if there was nothing left to do."""
    return _Summation(task, run.space, run).complete()


class _Records:
    """Sample r of summand s has the number r * (number of summands) + s, which stays when more are asked for."""

    def __init__(self, task: Equilibrium) -> None:
        self._canonical, self._columns = task.canonical, task.columns
        self.length = task.canonical.recipe.record_length
        self._records: dict[int, np.ndarray] = {}

    def numbers(self, part: int) -> range:
        summands = self._canonical.summands
        count = 1 if self._canonical.is_exact(summands[part].basis) else self._canonical.samples
        return range(part, count * len(summands), len(summands))

    def add(self, number: int, record: np.ndarray) -> None:
        self._records[number] = record.copy()

    def stored(self) -> Tree:
        table = np.reshape(list(self._records.values()), (-1, self.length))
        return {"numbers": np.array(list(self._records), np.int64), "records": table}

    def restore(self, tree: Tree) -> None:
        self._records = dict(zip(tree["numbers"].tolist(), tree["records"]))

    def _by_space(self) -> list[Record] | None:
        """None until every space has enough samples for an error."""
        found = []
        for numbers in map(self.numbers, range(len(self._canonical.summands))):
            rows = [self._records[number] for number in numbers if number in self._records]
            if len(rows) < min(2, len(numbers)):
                return None
            found.append(Record.stacked(np.array(rows), len(self._canonical.temperatures)))
        return found

    def quantities(self) -> Mapping[str, Quantity]:
        if (records := self._by_space()) is None:
            return {}
        axis = Axis("temperature", self._canonical.temperatures)

        def labelled(named: dict[str, np.ndarray]) -> dict[str, Quantity]:
            observed = named.pop("observed")
            found = {name: Quantity(values, (axis,)) for name, values in named.items()}
            return found | (self._columns.unpacked(observed, axis) if self._columns else {})

        return with_errors(*map(labelled, self._canonical.results(records)))

    def result(self) -> Thermal:
        canonical, records = self._canonical, self._by_space()
        assert records is not None
        means, errors = map(_fields, canonical.results(records))
        computed = [
            Computed(str(basis), basis.dimension, len(copies), int(one.levels.max()), *_effort(one))
            for (basis, copies), one in zip(canonical.summands, records)
        ]
        return Thermal(**means, temperatures=canonical.temperatures, errors=Values(**errors), computed=computed)


def _effort(record: Record) -> tuple[int, float]:
    return len(record.steps) * bool(record.steps.any()), float(record.steps.mean())


def _fields(named: Mapping[str, np.ndarray]) -> dict[str, Any]:
    def group(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): values for name, values in named.items() if name.startswith(prefix)}

    plain = {one.name: named[one.name] for one in fields(Values) if one.name in named}
    return plain | {"expectations": group("operators/"), "totals": group("totals/")}


class _Summation:
    """Large spaces come one by one: all ranks find the low levels, and groups share the samples. So do those that an
    earlier run has begun. Then each of the others goes whole to one group. `space` gives the ranks and the scheme.
    """

    def __init__(self, task: Equilibrium, space: Space, run: Run | None) -> None:
        self._canonical, self._space, self._run, self._records = task.canonical, space, run, _Records(task)
        self._bases = [summand.basis for summand in task.canonical.summands]
        self._numbers = list(map(self._records.numbers, range(len(self._bases))))
        self._ensemble = Ensemble(space.team, np.concatenate(self._numbers), "samples", self._records, run)
        self._begun = Begun(space, self._bases, run.saved if run else {}, self._is_done)
        self._most_groups = task.canonical.groups or most_groups(space, needs.vector_bytes(task.canonical))
        self._sampler: Sampler | None = None

    def result(self) -> Thermal:
        if not self.complete() and self._run:
            self._run.confirm()
        return self._space.team.on_root(self._records.result)

    def complete(self) -> bool:
        if self._ensemble.is_complete and self._run and self._run.finished:
            return False
        for part in list(self._begun.waiting):
            self._share(part)
        costs = [needs.cost(self._canonical, basis) for basis in self._bases]
        groups = group_count(self._space.team.size, sum(map(len, self._numbers)), self._most_groups)
        fair, small = sum(costs) / (2 * groups) * (groups > 1), []
        for part, (numbers, cost) in enumerate(zip(self._numbers, costs)):
            if self._is_done(part):
                continue
            if len(numbers) > 1 and cost > fair:
                self._share(part)
            else:
                small.append(Batch(numbers, cost))
        if small:
            group = self._group(len(small))
            self._ensemble.draw(group, small, self._draw_alone, lambda: self._begun.stored(group), "Small spaces")
            self._release()
        if self._run:
            self._run.finish(self._ensemble.work())
        return True

    def _is_done(self, part: int) -> bool:
        return bool(self._ensemble.done[self._numbers[part]].all())

    def _group(self, batches: int) -> Team:
        return self._space.team.group(group_count(self._space.team.size, batches, self._most_groups))

    def _release(self) -> None:
        if self._sampler:
            self._forget(self._sampler.space)
        self._sampler = None
        self._begun.release()

    def _forget(self, space: Space) -> None:
        if space != self._space:  # the caller may have further use for the plans of that one
            forget(space)

    def _share(self, part: int) -> None:
        space = self._space.with_basis(self._bases[part])
        where = f" of space {part + 1} of {len(self._bases)}" * (len(self._bases) > 1)
        low = self._shared_levels(part, space, f"Low levels{where}")
        numbers = [number for number in self._numbers[part] if not self._ensemble.done[number]]
        group = self._group(len(numbers))
        if group is not space.team:
            self._forget(space)
        self._sampler = sampler = Sampler(self._canonical.recipe, space.with_team(group))
        sampler.know(low._replace(states=[copied_to(group, state) for state in low.states]))

        def draw(number: int, _: Team, tick: Tick) -> np.ndarray:
            return sampler.record(number // len(self._bases), tick)

        work = self._begun.stored() | {"part": part, "low": low._asdict()}
        self._ensemble.draw(group, [Batch([number]) for number in numbers], draw, work.copy, f"Sampling{where}")
        self._release()

    def _shared_levels(self, part: int, space: Space, stage: str) -> LowLevels:
        """As a checkpoint holds them, or else from a search on all ranks."""
        known, run = self._begun.waiting.pop(part, {}), self._run
        if "low" in known:
            return LowLevels(**known["low"])
        sampler = Sampler(self._canonical.recipe, space)
        if run is None:
            return self._low_levels(sampler, bool, find_levels)
        run.reporter.begin(stage)
        work, run.saved = self._ensemble.work() | self._begun.stored() | {"part": part}, known
        pause = bool if known else lambda: run.pause(work.copy, advanced=False)
        low = self._low_levels(sampler, pause, lambda search: find_levels(search, run, stage, work))
        run.saved = {}
        return low

    def _low_levels(self, sampler: Sampler, tick: Any, find: Callable[[Search], Tree], **options: Any) -> LowLevels:
        """One more than are wanted, to see where the last of those ends."""
        if not (count := sampler.wanted_levels(tick)):
            return NO_LEVELS
        recipe = self._canonical.recipe
        found = find(Search(recipe.H, sampler.space, count + 1, options | {"memory": recipe.memory}))
        return sampler.whole_levels(found["energies"], found["states"], found["residuals"])

    def _draw_alone(self, number: int, group: Team, tick: Tick) -> np.ndarray:
        sample, part = divmod(number, len(self._bases))
        basis, recipe = self._bases[part], self._canonical.recipe

        def watch(now: Progress) -> None:
            self._begun.hold(part, "search", lambda: {"states": now.states()})
            tick()

        if self._sampler is None or self._sampler.space.basis != basis:
            self._release()
            space = self._space.with_team(group).with_basis(basis)
            if self._canonical.is_exact(basis):
                record = exact_record(recipe, space, tick)
                self._forget(space)
                return record
            self._sampler = Sampler(recipe, space)
            low = self._low_levels(self._sampler, tick, find_levels, monitor=watch)
            self._sampler.know(low)
            self._begun.hold(part, "low", low._asdict)
        return self._sampler.record(sample, tick)
