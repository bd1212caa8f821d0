"""Chooses a cut and a kernel for each group of terms, shares the terms among ranks, and builds the stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockmpi.action.costs import CALL, TRANSFER, Cost, Cut, Estimator
from fockmpi.action.holes import HolesStage
from fockmpi.action.linear import Coefficients
from fockmpi.action.pairs import PairsStage
from fockmpi.action.rows import ColumnsStage, RowsStage
from fockmpi.action.stage import Span, Stage
from fockmpi.action.terms import Group, Layout, joined
from fockmpi.operators.monomials import unique_rows

# Tables may take this share of a real vector (of a rank's slice, under the rows scheme), or this many bytes.
TABLE_SHARE, TABLE_BYTES = 0.45, 32e6
# Every rank holds all tables over the tails, so among many ranks they may take this share of the whole, up to a size.
COMMON_SHARE, COMMON_BYTES = 0.02, 256e6
# Larger tables must be faster: in proportion up to four times the limit, as with long hops of bosons, and beyond
# that twenty times, as with a few holes in many full modes.
_LARGE, _HUGE_PENALTY = 4, 20
_MAX_TILE = 1 << 26  # tile indices are 32 bits wide
_CUTS_TRIED = 5


class Preference(NamedTuple):
    """Overrides the costs, for tests and benchmarks: use this kernel wherever it applies, and this cut."""

    kernel: str | None = None
    cut: int | None = None


class Choice(NamedTuple):
    kernel: str
    group: Group
    cost: Cost


class Plan(NamedTuple):
    cut: int
    choices: list[Choice]
    overhead: Cost  # of the rows kernel, whatever terms it has

    @property
    def cost(self) -> Cost:
        return Cost(*map(sum, zip(self.overhead, *(choice.cost for choice in self.choices))))

    def table_bytes(self, parts: int, variable: bool) -> int:
        """For real (1) or complex (2) coefficients. Variable ones keep the recipe of every value."""
        return int(self.cost.memory * parts * (4 if variable else 1))


def choose(groups: Sequence[Group], layout: Layout, slices: int, prefer: Preference) -> Plan:
    """The fastest plan whose tables are small enough, for a vector that lies in this many slices."""
    estimators = [Estimator(group, layout) for group in sorted(groups, key=lambda group: -len(group.created))]
    size = layout.chain.size
    limit = max(TABLE_BYTES, TABLE_SHARE * 8 * size / slices, min(COMMON_SHARE * 8 * size, COMMON_BYTES))

    def badness(cost: Cost, stores_matrix: bool = False) -> float:
        time = cost.time + TRANSFER * cost.traffic * size * (1 - 1 / slices)
        if stores_matrix or cost.memory > _LARGE * limit:
            return time * _HUGE_PENALTY
        return time * max(1, cost.memory / limit)

    full = {estimator.group.created for estimator in estimators if estimator.is_full}

    def plan_at(cut: Cut | None) -> Plan:
        choices: list[Choice] = []
        for estimator in estimators:
            group = estimator.group
            hosts = [choice for choice in choices if choice.kernel == "pairs" and choice.group.created in full]
            if prefer.kernel in (None, "pairs") and any(_spectator(group, host.group) is not None for host in hosts):
                choices.append(Choice("guest", group, Cost(0.0)))
                continue
            options = {"pairs": estimator.pairs, "holes": estimator.holes}
            if cut is not None:
                options |= {"rows": estimator.rows(cut), "columns": estimator.columns(cut) if slices == 1 else None}
            costs = {kernel: cost for kernel, cost in options.items() if cost is not None}
            if "columns" in costs and all(choice.kernel != "columns" for choice in choices):
                costs["columns"] = costs["columns"].plus(Cost(CALL + 4 * layout.chain.size))
            kernel = prefer.kernel if prefer.kernel in costs else min(costs, key=lambda k: badness(costs[k]))
            choices.append(Choice(kernel, group, costs[kernel]))
        uses_rows = cut is not None and any(choice.kernel == "rows" for choice in choices)
        return Plan(cut.bond if cut else 0, choices, cut.base if cut and uses_rows else Cost(0.0))

    def rating(plan: Plan, cut: Cut | None) -> tuple[int, float]:
        missed = sum(choice.kernel != prefer.kernel for choice in plan.choices) if prefer.kernel else 0
        # With about as many heads or tails as configurations, the tables would be the matrix itself.
        return missed, badness(plan.cost, cut is not None and cut.heads + cut.tails > size / 2)

    plain = plan_at(None)
    plans: list[tuple[Plan, Cut | None]] = [(plain, None)]
    # Where even the pairs kernel's tables pass the limit, they are the operator's own coefficients.
    limit += plain.cost.memory if plain.cost.memory > limit else 0
    if layout.is_square and prefer.kernel != "pairs" and (prefer.kernel or _worth_tables(plain)):
        plans += [(plan_at(cut), cut) for cut in _cuts(layout, slices, prefer)]
    return _with_guests_folded(min(plans, key=lambda pair: rating(*pair))[0], layout, full)


def _worth_tables(plan: Plan) -> bool:
    """Whether the pairs kernel does enough work for a better plan to be noticed."""
    return plan.cost.time > (sum(choice.kernel != "guest" for choice in plan.choices) + 1) * CALL


def _cuts(layout: Layout, slices: int, prefer: Preference) -> list[Cut]:
    """The bonds worth trying: those between species, and those that make heads and tails about equally many."""
    chain = layout.chain
    bonds = np.unique(np.linspace(1, chain.modes - 1, min(chain.modes - 1, 64)).astype(int)).tolist()
    bonds.sort(key=lambda bond: int(chain.heads(bond).sum()) + 2 * int(chain.tails(bond).sum()))
    tried = sorted({*bonds[:_CUTS_TRIED], *layout.first_modes[1:-1].tolist()}) if prefer.cut is None else [prefer.cut]
    cuts = [Cut(layout, bond, slices) for bond in tried]
    return [cut for cut in cuts if max(cut.widest, cut.own_heads) < _MAX_TILE]


def _spectator(guest: Group, host: Group) -> int | None:
    """The one species of which the host moves a particle more than the guest."""
    extra = [i for i in set(host.created) if tuple(sorted((*guest.created, i))) == host.created]
    return extra[0] if extra else None


def _with_guests_folded(plan: Plan, layout: Layout, full: set[tuple[int, ...]]) -> Plan:
    """A full coupling of the pairs kernel carries the terms with one particle fewer at no cost."""
    choices = [choice for choice in plan.choices if choice.kernel != "guest"]
    for guest in (choice.group for choice in plan.choices if choice.kernel == "guest"):
        for number, (kernel, host, cost) in enumerate(choices):
            if kernel == "pairs" and host.created in full and (species := _spectator(guest, host)) is not None:
                choices[number] = Choice(kernel, joined([host, layout.widened(guest, species)]), cost)
                break
    return plan._replace(choices=choices)


def owned(plan: Plan, layout: Layout, rank: int, ranks: int) -> Plan:
    """This rank's terms under the terms scheme. Of each group it gets a block of about equal cost."""
    choices = []
    for number, (kernel, group, cost) in enumerate(plan.choices):
        # Terms that share work stay together: a row of the coupling, or for holes a monomial of the tail.
        estimator = Estimator(group, layout)
        if kernel == "holes":
            tails, blocks = unique_rows(np.hstack([group.creators[:, 1:], group.annihilators[:, 1:]]))
            weights = estimator.chances(*np.hsplit(tails, 2)) + 1e-9
        else:
            blocks, chances = unique_rows(group.creators)[1], estimator.chances(group.creators, group.annihilators)
            weights = np.bincount(blocks, np.ones(len(group)) if kernel == "pairs" else chances + 1e-9)
        owners = ((np.cumsum(weights) - weights / 2) * ranks / weights.sum()).astype(np.int64)
        mine = (owners[blocks] + number) % ranks == rank
        if mine.any():
            choices.append(Choice(kernel, group.take(mine), cost._replace(time=cost.time / ranks)))
    return plan._replace(choices=choices)


def build(plan: Plan, layout: Layout, span: Span, parts: Sequence[Coefficients]) -> list[Stage]:
    """The plan's stages, for a rank that computes the target addresses in `span`."""
    stages: list[Stage] = []

    def add(stage: Stage, turn: bool, *costs: Cost) -> None:
        stage.turn, stage.seconds = turn, 1e-9 * sum(cost.time for cost in costs)
        stages.append(stage)

    for part in parts:
        used = [c._replace(group=c.group.take(part.used[c.group.index])) for c in plan.choices if c.kernel != "pairs"]
        for kernel in "holes", "rows", "columns":  # the first needs the most room while it is built, and keeps least
            if not (chosen := [choice for choice in used if choice.kernel == kernel and len(choice.group)]):
                continue
            _, groups, costs = zip(*chosen)
            if kernel == "rows":
                add(RowsStage(groups, layout.chain, plan.cut, span, part), part.imaginary, plan.overhead, *costs)
            elif kernel == "columns":
                add(ColumnsStage(groups, layout.chain, plan.cut, part), part.imaginary, *costs)
            else:
                for group, cost in zip(groups, costs):
                    add(HolesStage(group, layout, part), part.imaginary, cost)
    for kernel, group, cost in plan.choices:
        if kernel == "pairs":  # it takes both parts in one pass
            needed = [part for part in parts if not part.imaginary or part.used[group.index].any()]
            add(PairsStage(group, layout, needed), False, cost)
    return sorted(stages, key=lambda stage: not stage.overwrites)
