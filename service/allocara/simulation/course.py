"""A real trial's course: who came, who responded, and in what order."""

from typing import NamedTuple

import numpy as np

from allocara.design.jitable import Floats, Ints
from allocara.design.layout import Profile
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import Rule

ENROL, RESPOND, IMPORT, WITHDRAW, VOID = range(5)


class Course(NamedTuple):
    action: Ints  # [step]
    who: Ints
    value: Floats
    stratum: Ints  # [participant]
    margins: Ints  # [participant, factor]
    arm: Ints  # as it really was


class Rerun(NamedTuple):
    """All that the re-randomization test needs of a trial."""

    rule: Rule
    margin_count: int
    course: Course


class CourseRecorder:
    """Builds a course step by step. Participants are numbered from 0, as they enrol."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._steps: list[tuple[int, int, float]] = []
        self._participants: list[list[int]] = []
        self._strata: dict[Stratum, int] = {}

    def enrol(self, profile: Profile, arm: int, imported: bool = False) -> None:
        x = self._strata.setdefault(self._plan.stratum(profile), len(self._strata))
        self.add(IMPORT if imported else ENROL, len(self._participants))
        self._participants.append([x, arm, *self._plan.margins(profile)])

    def add(self, action: int, who: int, value: float = 0.0) -> None:
        self._steps.append((action, who, value))

    def finish(self) -> Rerun:
        steps = np.array(self._steps, dtype=float).reshape(-1, 3)
        people = np.array(self._participants or np.zeros((0, 3)), dtype=np.int64)
        course = Course(
            action=steps[:, 0].astype(np.int64),
            who=steps[:, 1].astype(np.int64),
            value=steps[:, 2].copy(),
            stratum=people[:, 0].copy(),
            margins=people[:, 2:].copy(),
            arm=people[:, 1].copy(),
        )
        return Rerun(self._plan.rule(list(self._strata)), self._plan.margin_count, course)
