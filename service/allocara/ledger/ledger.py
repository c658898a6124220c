"""What events mean: the one place where they become stratum state.

The live service applies each event as it appends it. Verification and the history apply the
whole log to an empty ledger.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from allocara.design.allocation import draw_arm, probability
from allocara.design.layout import Profile
from allocara.design.moments import CellSums, fill_strata
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import new_state
from allocara.ledger import events
from allocara.schemas.views import Status
from allocara.store.log import Event


@dataclass
class Totals:
    status: Status = "active"
    enrolled: int = 0
    imported: int = 0
    voided: int = 0
    responded: int = 0
    epoch: str = ""

    @property
    def randomized(self) -> int:
        return self.enrolled - self.voided


class Draw(NamedTuple):
    arm: int
    probability: float
    target: float


class Ledger:
    """The running summary of a trial's log."""

    def __init__(self, plan: Plan, totals: Totals) -> None:
        self.plan = plan
        self.totals = totals
        self.sums: defaultdict[Stratum, list[CellSums]] = defaultdict(
            lambda: [CellSums(), CellSums()]
        )
        self.blocks: defaultdict[Stratum, list[int]] = defaultdict(lambda: [0, 0])
        self.margins: Counter[tuple[int, int]] = Counter()  # (margin, arm): participants

    def draw(self, profile: Profile, uniform: float, recorded: float | None = None) -> Draw:
        """Apply the allocation rule.

        A replay gives the `recorded` probability, which then decides the arm: another machine
        may compute one that differs in its last bits.
        """
        plan, own = self.plan, self.plan.stratum(profile)
        strata = sorted({own, *self.sums}) if plan.uses_all_strata else [own]
        margins = plan.margins(profile) if plan.uses_margins else []
        rule, x = plan.rule(strata), strata.index(own)
        state = new_state(rule, len(margins))
        fill_strata(state.strata, [self.sums[stratum] for stratum in strata])
        state.strata["block"][x] = self.blocks[own]
        for place, margin in enumerate(margins):
            state.margins[place] = self.margins[margin, 0], self.margins[margin, 1]
        chance, target = probability(rule, state, x, np.arange(len(margins)))
        arm = draw_arm(rule, state.strata[x], chance if recorded is None else recorded, uniform)
        self.blocks[own] = state.strata["block"][x].tolist()
        return Draw(arm, float(chance), float(target))

    def apply(self, event: Event, change: events.Change) -> None:
        if isinstance(change, events.StatusChanged):
            self.totals.status = change.new
        if isinstance(change, events.Restored):
            self.totals.epoch = change.epoch
            self.blocks.clear()  # their open places went to the participants who were lost
        if not isinstance(change, events.CellChange):
            return
        assert event.participant is not None
        profile, arm = (
            self.plan.layout.profile(change.factors),
            self.plan.layout.arms.find(change.arm),
        )
        cell = self.sums[self.plan.stratum(profile)][arm]
        if isinstance(change, events.LaterChange) and change.old is not None:
            cell.count_response(change.old, event.participant, -1)
            self.totals.responded -= 1
        if isinstance(change, events.ResponseChange):
            if change.new is not None:
                cell.count_response(change.new, event.participant, 1)
                self.totals.responded += 1
            return
        step = -1 if isinstance(change, events.Voided) else 1
        cell.randomized += step
        self.totals.enrolled += isinstance(change, events.Enrolled)
        self.totals.imported += isinstance(change, events.Imported)
        self.totals.voided += isinstance(change, events.Voided)
        if self.plan.uses_margins:
            for margin in self.plan.margins(profile):
                self.margins[margin, arm] += step
