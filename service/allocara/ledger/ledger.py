"""What events mean: the one place where they become stratum state.

The live service applies each event as it appends it. Verification and the history apply the
whole log to an empty ledger.
"""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from allocara.design import wide
from allocara.design.allocation import draw_slot, prepare, set_probabilities
from allocara.design.layout import Profile
from allocara.design.moments import CellSums, as_columns, columns_of, pools
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import Rule, State, Workspace, has_trial_wide_constraint, uses_pools
from allocara.design.solver import first_release
from allocara.design.target_allocation import new_workspace
from allocara.ledger import events
from allocara.ledger.definition import logged_definition
from allocara.ledger.rule_state import RuleState
from allocara.schemas.views import Status
from allocara.store.log import Event

Sums = defaultdict[Stratum, list[CellSums]]


@dataclass
class Totals:
    """The columns of a trial's row that follow from its log."""

    status: Status = "active"
    enrolled: int = 0
    imported: int = 0
    voided: int = 0
    responded: int = 0
    epoch: str = ""
    closed_arms: str = ""

    @property
    def randomized(self) -> int:
        return self.enrolled - self.voided

    @property
    def closed(self) -> dict[int, int]:
        """Each closed arm, and how many had been enrolled when it closed."""
        pairs = (entry.split(":") for entry in self.closed_arms.split())
        return {int(arm): int(enrolled) for arm, enrolled in pairs}


class Draw(NamedTuple):
    arm: int
    slot: int
    probabilities: list[float]
    targets: list[float]


def recorded_shares(names: Sequence[str], **given: Sequence[float]) -> dict[str, Any]:
    """The fields of `events.Enrolled` for probabilities and targets. Two arms need one number."""
    if len(names) > 2:
        return {field: dict(zip(names, shares, strict=True)) for field, shares in given.items()}
    single = {"probabilities": "probability", "targets": "target"}
    return {single[field]: shares[1] for field, shares in given.items()}


def shares_in(one: float | None, by_arm: Mapping[str, float] | None) -> list[float] | None:
    """The reverse of `recorded_shares`, for one of its fields."""
    return list(by_arm.values()) if by_arm else None if one is None else [1 - one, one]


def _ways(rule: Rule) -> Iterator[tuple[Callable[[Rule, State, Workspace, int], None], Workspace]]:
    """Today's way to the targets, and then those from which a recorded draw may have come.

    They agree to their solvers' tolerance only.
    """
    yield wide.prepare, new_workspace(rule)
    yield prepare, new_workspace(rule)
    if (
        has_trial_wide_constraint(rule.target_rule)
        and len(rule.ratio) == 2
        and not uses_pools(rule.target_rule)
    ):
        yield prepare, new_workspace(rule)._replace(solve=first_release.solve)


class Ledger:
    """The running summary of a trial's log."""

    def __init__(self, plan: Plan, totals: Totals) -> None:
        self.plan = plan
        self.totals = totals
        self._arms = arms = len(plan.layout.arms)
        # At 0 everyone's sums, and at each closed arm those of the participants of its time.
        self.windows: defaultdict[int, Sums] = defaultdict(
            lambda: defaultdict(lambda: [CellSums() for _ in range(arms)])
        )
        self.sums = self.windows[0]
        self.blocks: defaultdict[Stratum, list[int]] = defaultdict(lambda: [0] * arms)
        self.margins: Counter[tuple[int, int]] = Counter()  # (margin, slot): participants
        self.pools: dict[int, list[Fraction]] = {}  # by arm, after `settle`
        self.touched: set[Stratum] = set()
        self._rule_state: RuleState | None = None
        self._stale: set[Stratum] = set()  # in the survey
        self._unsettled: dict[tuple[Stratum, int], list[Fraction]] = {}  # as the pool has them
        adjusted = plan.adjust_for if plan.adaptive else []
        self._columns = columns_of(adjusted, len(plan.layout.covariates))

    def draw(
        self, profile: Profile, uniform: float, recorded: Sequence[float] | None = None
    ) -> Draw:
        """Apply the allocation rule.

        A replay gives the `recorded` probabilities and then targets. The former decide the arm:
        another machine may compute some that differ in their last bits.
        """
        plan, own = self.plan, self.plan.stratum(profile)
        margins = plan.margins(profile) if plan.uses_margins else []
        rule_state = self._rule_state_for(own, len(margins))
        rule, state, x = rule_state.rule, rule_state.state, rule_state.places[own]
        if plan.uses_pools:
            self.settle()
            state.pool[:], state.pool_joint[:] = pools(map(self._pool, range(self._arms)))
        state.open[list(self.totals.closed)] = False
        state.blocks[x] = self.blocks[own]
        for place, margin in enumerate(margins):
            state.margins[place] = [self.margins[margin, slot] for slot in range(len(plan.slots))]
        fixed = rule.ratio * state.open
        for update, workspace in _ways(rule):
            update(rule, state, workspace, x)
            set_probabilities(rule, state, workspace, x, np.arange(len(margins)))
            current_targets = (
                state.targets.estimates["target"][x] if plan.adaptive else fixed / fixed.sum()
            )
            chances, targets = workspace.probabilities.tolist(), current_targets.tolist()
            if not (recorded and plan.uses_all_strata):
                break
            if math.dist(chances + targets, recorded) < 1e-10:
                break
            rule_state.renew(self.sums, rule_state.places)
        workspace.probabilities[:] = recorded[: self._arms] if recorded else chances
        slot = int(draw_slot(rule, state, workspace, x, uniform))
        self.blocks[own] = state.blocks[x].tolist()
        return Draw(int(plan.slots[slot]), slot, chances, targets)

    def _rule_state_for(self, own: Stratum, margins: int) -> RuleState:
        if not self.plan.uses_all_strata:
            return RuleState(self.plan, self.sums, [own], self._columns, margins)
        if self._rule_state is None:
            strata = sorted({own, *self.sums})
            self._rule_state = RuleState(self.plan, self.sums, strata, self._columns, margins)
        else:
            new = [] if own in self._rule_state.places else [own]
            self._rule_state.include(self.sums, [*new, *self._stale])
        self._stale.clear()
        return self._rule_state

    def spare_slot(self, profile: Profile, arm: int) -> int:
        """For someone whose arm was not drawn here: its slot that is most behind."""
        margins = self.plan.margins(profile)
        own = np.flatnonzero(self.plan.slots == arm).tolist()
        return int(min(own, key=lambda slot: sum(self.margins[row, slot] for row in margins)))

    def settle(self) -> None:
        """Bring the pools up to date: once for a batch, however many responses it had."""
        for (stratum, arm), old in self._unsettled.items():
            terms = zip(
                self._pool(arm), old, self.sums[stratum][arm].pool_terms(self._columns), strict=True
            )
            self.pools[arm] = [total - before + now for total, before, now in terms]
        self._unsettled.clear()

    def _pool(self, arm: int) -> list[Fraction]:
        return self.pools.get(arm) or CellSums().pool_terms(self._columns)

    def apply(self, event: Event, change: events.Change) -> None:
        match change:
            case events.CellChange():
                assert event.participant is not None
                self._apply_to_cells(change, event.participant)
            case events.StatusChanged():
                self.totals.status = change.new
            case events.Amended():
                self._adopt(logged_definition(change.spec).plan)
            case events.Restored():
                self.totals.epoch = change.epoch
                self.blocks.clear()  # their open places went to the participants who were lost
            case events.ArmClosed():
                self._close(self.plan.layout.arms.find(change.arm), self.totals.enrolled)

    def add(self, draft: "Ledger", before: Totals, shift: int) -> None:
        """As if its events were applied here. It began with no sums, and the totals `before`."""
        for arm, last in draft.totals.closed.items():
            if arm not in before.closed:
                self._close(arm, last + shift)
        for window, sums in draft.windows.items():
            for stratum, cells in sums.items():
                for arm, cell in enumerate(cells):
                    self._touch(stratum, arm, (stratum, arm) in draft._unsettled)
                    self.windows[window][stratum][arm].add(cell, shift)
        self.margins.update(draft.margins)
        for count in ("enrolled", "imported", "voided", "responded"):
            change = getattr(draft.totals, count) - getattr(before, count)
            setattr(self.totals, count, getattr(self.totals, count) + change)

    def _close(self, arm: int, enrolled: int) -> None:
        self.totals.closed_arms = f"{self.totals.closed_arms} {arm}:{enrolled}".strip()
        for stratum, cells in self.sums.items():
            self.windows[arm][stratum] = [replace(c, z=list(c.z)) for c in cells]
        self.touched.update(self.sums)
        self._rule_state = None

    def _touch(self, stratum: Stratum, arm: int, responses: bool) -> None:
        """Before a cell changes."""
        self.touched.add(stratum)
        self._stale.add(stratum)
        if responses and self.plan.uses_pools and (stratum, arm) not in self._unsettled:
            self._unsettled[stratum, arm] = self.sums[stratum][arm].pool_terms(self._columns)

    def _adopt(self, plan: Plan) -> None:
        """New levels come last, so strata stay. But they push later factors' margins along."""
        first = (0,) * len(plan.layout.factors)
        old, new = self.plan.margins(first), plan.margins(first)
        moved: Counter[tuple[int, int]] = Counter()
        for (margin, slot), count in self.margins.items():
            factor = bisect.bisect_right(old, margin) - 1
            moved[margin - old[factor] + new[factor], slot] = count
        self.plan, self.margins = plan, moved

    def _apply_to_cells(self, change: events.CellChange, number: int) -> None:
        plan, totals = self.plan, self.totals
        profile, arm = plan.layout.profile(change.factors), plan.layout.arms.find(change.arm)
        stratum, step = plan.stratum(profile), change.step
        responses = [
            (value, sign, as_columns(list(at.values()))) for value, sign, at in change.responses()
        ]
        self._touch(stratum, arm, bool(responses))
        in_time = (
            closed for closed, last in totals.closed.items() if number <= last or closed == arm
        )
        for window in (0, *in_time):
            cell = self.windows[window][stratum][arm]
            cell.randomized += step
            for value, sign, columns in responses:
                cell.count_response(value, number, sign, columns)
        totals.responded += sum(sign for _, sign, _ in responses)
        if isinstance(change, events.Enrolled):
            totals.enrolled += 1
        else:
            totals.voided -= step
        totals.imported += isinstance(change, events.Imported)
        for margin in plan.margins(profile) if plan.uses_margins and step else ():
            self.margins[margin, arm if change.slot is None else change.slot] += step
