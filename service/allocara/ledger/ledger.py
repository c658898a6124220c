"""What events mean: the one place where they become stratum state and participants' rows.

The live service applies each event as it appends it. Verification and the history apply the
whole log to an empty ledger.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from allocara.design.allocation import draw_arm, probability
from allocara.design.layout import Layout, Profile
from allocara.design.moments import CellSums, fill_strata
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import new_state
from allocara.schemas.views import Status
from allocara.store.log import Event
from allocara.text import fold

# The types of event. These names are part of the data format.
CREATED, STATUS_CHANGED = "trial_created", "status_changed"
ASSIGNED, IMPORTED, VOIDED = "assigned", "imported", "voided"
RECORDED, CORRECTED, WITHDRAWN = "response_recorded", "response_corrected", "response_withdrawn"
FACTORS_CORRECTED, UNBLINDED = "factors_corrected", "unblinded"
ARM_VIEWED, RESULTS_VIEWED = "arm_viewed", "results_viewed"

ENROLMENTS = (ASSIGNED, IMPORTED)
RESPONSES = (RECORDED, CORRECTED, WITHDRAWN)
# These carry the participant's factors and arm, and any old value, so that the strata can be
# replayed without remembering any participant.
CHANGES_TO_STRATA = (*ENROLMENTS, *RESPONSES, VOIDED)


def encode(levels: Profile) -> str:
    return ",".join(map(str, levels))


def decode(text: str) -> Profile:
    return tuple(map(int, text.split(","))) if text else ()


class Row(NamedTuple):
    """A row of the participants table."""

    trial: str
    number: int
    key: str
    participant_id: str
    code: str
    profile: str
    corrected_profile: str | None
    site: str | None
    site_key: str | None
    arm: int
    probability: float | None
    target: float | None
    value: float | None
    withdrawn_value: float | None
    assigned_at: str
    responded_at: str | None
    imported: bool
    voided: bool
    unblinded: bool


def first_row(layout: Layout, event: Event, data: dict[str, Any]) -> Row:
    assert event.participant is not None
    return Row(
        trial=event.trial,
        number=event.participant,
        key=fold(data["participant_id"]),
        participant_id=data["participant_id"],
        code=data["code"],
        profile=encode(layout.profile(data["factors"])),
        corrected_profile=None,
        site=data["site"],
        site_key=data["site"] and fold(data["site"]),
        arm=layout.arms.find(data["arm"]),
        probability=data["probability"],
        target=data["target"],
        value=None,
        withdrawn_value=None,
        assigned_at=data.get("assigned_at") or event.at,
        responded_at=None,
        imported=event.type == IMPORTED,
        voided=False,
        unblinded=data.get("unblinded", False),
    )


def next_row(layout: Layout, row: Row, event: Event, data: dict[str, Any]) -> Row:
    if event.type in RESPONSES:
        at = None if data["new"] is None else data.get("responded_at") or event.at
        withdrawn = row.value if data["new"] is None else None
        return row._replace(value=data["new"], withdrawn_value=withdrawn, responded_at=at)
    if event.type == FACTORS_CORRECTED:
        corrected = encode(layout.profile(data["new"]))
        if (site := layout.site_factor) is not None:
            row = row._replace(site_key=fold(data["new"][layout.factors.names[site]]))
        return row._replace(corrected_profile=None if corrected == row.profile else corrected)
    if event.type == VOIDED:
        return row._replace(voided=True)
    return row._replace(unblinded=True) if event.type == UNBLINDED else row


def standing(layout: Layout, row: Row) -> dict[str, Any]:
    """What an event that changes the strata says of the participant as they were before it."""
    return {
        "factors": layout.named(decode(row.profile)),
        "arm": layout.arms.names[row.arm],
        "old": row.value,
    }


@dataclass
class Totals:
    status: Status = "active"
    enrolled: int = 0
    imported: int = 0
    voided: int = 0
    responded: int = 0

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

    def apply(self, event: Event, data: dict[str, Any]) -> None:
        if event.type == STATUS_CHANGED:
            self.totals.status = data["new"]
        if event.type not in CHANGES_TO_STRATA:
            return
        assert event.participant is not None
        profile, arm = (
            self.plan.layout.profile(data["factors"]),
            self.plan.layout.arms.find(data["arm"]),
        )
        cell = self.sums[self.plan.stratum(profile)][arm]
        for value, sign in ((data.get("old"), -1), (data.get("new"), 1)):
            if value is not None:
                cell.count_response(value, event.participant, sign)
                self.totals.responded += sign
        if event.type in RESPONSES:
            return
        change = -1 if event.type == VOIDED else 1
        cell.randomized += change
        self.totals.enrolled += event.type in ENROLMENTS
        self.totals.imported += event.type == IMPORTED
        self.totals.voided += event.type == VOIDED
        if self.plan.uses_margins:
            for margin in self.plan.margins(profile):
                self.margins[margin, arm] += change
