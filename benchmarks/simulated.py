"""Simulated trials, summed up or whole."""

import numpy as np

import allocara
from allocara.schemas.planning import DesignSummary
from allocara.simulation.course import CourseRecorder, Rerun
from allocara.simulation.loops import Batch
from benchmarks.paper import Json
from tests.support.simulated import experiment, study

TRIALS = 40_000


def summary(
    scenario: Json, design: Json, n: int, replicates: int = TRIALS, **more: object
) -> DesignSummary:
    request = {"scenario": scenario, "designs": {"d": design}, "n": n, "replicates": replicates}
    return allocara.simulate(request, seed=1, **more).designs["d"]


def trials(scenario: Json, design: Json, n: int, count: int) -> Batch:
    made, rng = experiment(scenario, design, n), np.random.default_rng(1)
    batch = made.prepare(count, rng)
    made.run(batch, rng)
    return batch


def courses(scenario: Json, design: Json, batch: Batch) -> list[Rerun]:
    """Each of the batch's trials, as the re-randomization test takes it."""
    applied, found = study(scenario, design), []
    for groups, arms, outcomes in zip(
        batch.groups.T, batch.arms.T, batch.columns.T[-1], strict=True
    ):
        recorder = CourseRecorder(applied.plan)
        for who, (group, arm, value) in enumerate(zip(groups, arms, outcomes, strict=True)):
            recorder.enrol(applied.population.profiles[group], int(arm))
            recorder.respond(who, value)
        found.append(recorder.finish())
    return found
