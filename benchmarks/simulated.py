"""Whole simulated trials, for measurements that need more than `simulate` reports."""

import numpy as np

from allocara.simulation.course import RESPOND, CourseRecorder, Rerun
from allocara.simulation.loops import Batch
from benchmarks.paper import Json
from tests.support.simulated import experiment, study


def trials(scenario: Json, design: Json, n: int, count: int) -> Batch:
    made, rng = experiment(scenario, design, n), np.random.default_rng(1)
    return made.run(made.prepare(count, rng), rng)


def courses(scenario: Json, design: Json, batch: Batch) -> list[Rerun]:
    """Each of the batch's trials, as the re-randomization test takes it."""
    applied, found = study(scenario, design), []
    for groups, arms, outcomes in zip(batch.groups.T, batch.arms.T, batch.outcomes.T, strict=True):
        recorder = CourseRecorder(applied.plan)
        for who, (group, arm, value) in enumerate(zip(groups, arms, outcomes, strict=True)):
            recorder.enrol(applied.population.profiles[group], int(arm))
            recorder.add(RESPOND, who, value)
        found.append(recorder.finish())
    return found
