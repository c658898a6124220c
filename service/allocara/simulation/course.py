"""A real trial's course: who came, who responded, and in what order."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocara.design.jitable import Flags, Floats, Ints
from allocara.design.layout import Profile
from allocara.design.moments import as_columns
from allocara.design.plan import Plan, Stratum, compared_in
from allocara.design.rule import Rule
from allocara.inference.estimator import AnalysisSettings

ENROL, RESPOND, IMPORT, WITHDRAW, VOID, REINSTATE, CLOSE, RESTART = range(8)


class Course(NamedTuple):
    action: Ints  # [step]
    who: Ints  # or which arm closes
    columns: Floats  # [step, column] that the rule sees, the response last
    stratum: Ints  # [participant]
    margins: Ints  # [participant, factor]
    slot: Ints  # as it really was


class Ending(NamedTuple):
    """The final data, by participant."""

    stratum: Ints  # of the analysis
    columns: Floats  # the response last, NaN if there is none


class StageChange(NamedTuple):
    step: int  # it comes before this one
    number: int
    adapts: bool
    shares: list[float] | None  # if they were given, and are the same in every run


class Staging(NamedTuple):
    plan: Plan
    strata: list[Stratum]  # the course's, each with its stage
    changes: list[StageChange]


class Rerun(NamedTuple):
    """All that the re-randomization test needs of a trial."""

    arms: list[str]
    rule: Rule
    margin_count: int
    course: Course
    settings: AnalysisSettings
    ending: Ending
    counted: dict[int, Flags]  # at 0 all but the voided; at another arm, those compared with it
    staging: Staging | None


class CourseRecorder:
    """Builds a course step by step. Participants are numbered from 0, as they enrol."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._steps: list[tuple[int, int]] = []
        self._columns: list[list[float]] = []
        self._participants: list[list[int]] = []
        self._strata: dict[Stratum, int] = {}
        self._nothing = [0.0] * 2 * len(plan.terms) + [math.nan]
        self._final: list[list[float]] = []
        self._voided: list[int] = []
        self._closed: dict[int, int] = {}
        self._stages: list[StageChange] = []

    def enrol(
        self, profile: Profile, slot: int, imported: bool = False, stage: int | None = None
    ) -> None:
        x = self._strata.setdefault(self._plan.stratum(profile, stage), len(self._strata))
        self._add(IMPORT if imported else ENROL, len(self._participants))
        self._participants.append([x, slot, *self._plan.margins(profile)])
        self._final.append(self._nothing)

    def respond(
        self, who: int, value: float | None, covariates: Sequence[float | None] = ()
    ) -> None:
        """None takes the response out."""
        chosen = as_columns([covariates[place] for place in self._plan.terms])
        self._final[who] = self._nothing if value is None else [*chosen, value]
        self._add(WITHDRAW if value is None else RESPOND, who, self._final[who])

    def void(self, who: int) -> None:
        self._voided.append(who)
        self._add(VOID, who)

    def reinstate(self, who: int) -> None:
        self._voided.remove(who)
        self._add(REINSTATE, who)

    def close(self, arm: int) -> None:
        self._closed[arm] = len(self._participants)
        self._add(CLOSE, arm)

    def begin_stage(self, number: int, adapts: bool, shares: list[float] | None = None) -> None:
        self._stages.append(StageChange(len(self._steps), number, adapts, shares))

    def restart_blocks(self) -> None:
        self._add(RESTART, 0)

    def _add(self, action: int, who: int, columns: list[float] | None = None) -> None:
        self._steps.append((action, who))
        self._columns.append(columns or self._nothing)

    def finish(self) -> Rerun:
        plan, width = self._plan, len(self._nothing)
        steps = np.array(self._steps, dtype=np.int64).reshape(-1, 2)
        people = np.array(self._participants or np.zeros((0, 3)), dtype=np.int64)
        course = Course(
            action=steps[:, 0].copy(),
            who=steps[:, 1].copy(),
            columns=np.array(self._columns).reshape(-1, width),
            stratum=people[:, 0].copy(),
            margins=people[:, 2:].copy(),
            slot=people[:, 1].copy(),
        )
        analysed, groups = plan.for_analysis(strata := list(self._strata))
        ending = Ending(
            np.array(groups, dtype=np.int64)[course.stratum],
            np.array(self._final).reshape(-1, width),
        )
        numbers, arms = np.arange(len(people)), plan.slots[course.slot]
        standing, names = ~np.isin(numbers, self._voided), plan.layout.arms.names
        in_time = {  # later on, only an import can have that arm
            arm: standing & ((numbers < enrolled) | (arms == arm))
            for arm, enrolled in self._closed.items()
        }
        return Rerun(
            names,
            plan.rule(strata),
            plan.margin_count,
            course,
            replace(AnalysisSettings.of(plan), stages=plan.stages_of(analysed)),
            ending,
            {0: standing} | compared_in(in_time, len(names)),
            Staging(plan, strata, self._stages) if plan.staged else None,
        )
