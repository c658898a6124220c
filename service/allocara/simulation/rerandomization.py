"""Simon and Simon's re-randomization test: the trial's own design, run again over its course."""

import math
from contextlib import closing
from functools import partial

import numpy as np

from allocara.design.cells import CELL
from allocara.design.jitable import Floats, Ints
from allocara.design.rule import new_state
from allocara.inference.cells import Cells
from allocara.inference.estimator import Fit, compare
from allocara.inference.report import known, repeated
from allocara.models import Notice
from allocara.schemas.planning import (
    Rerandomization,
    RerandomizationRequest,
    RerandomizedComparison,
)
from allocara.simulation import kernels
from allocara.simulation.chunks import Chunk, chosen_seed, chunks, state_size
from allocara.simulation.course import IMPORT, Rerun
from allocara.simulation.executors import Executor, Progress
from allocara.simulation.steps import Slots
from allocara.version import __version__


def run_again(trial: Rerun, draws: Floats) -> Slots:
    """The arms, for each row of uniform draws."""
    rule, course = trial.rule, trial.course
    states = new_state(rule, course.columns.shape[1] - 1, trial.margin_count, len(draws))
    slots, latest = np.zeros(draws.shape, dtype=np.uint8), np.empty(draws.shape[1], dtype=np.int64)
    kernels.rerun_trials(rule, states, kernels.workspace_for(rule), course, draws, slots, latest)
    return np.asarray(rule.slots.astype(np.uint8)[slots])


def fits_of(trial: Rerun, arms: Slots) -> list[Fit]:
    """The trial's own analysis of its final data, had these been the arms."""
    shape = (len(arms), trial.ending.stratum.max(initial=-1) + 1, len(trial.arms))
    width = trial.ending.columns.shape[1] if trial.ending.columns.shape[1] > 1 else 0
    windows = {}
    for window, counted in trial.counted.items():
        cells, joint = np.zeros(shape, CELL), np.zeros((*shape, width + 1, width))
        kernels.summarize(trial.ending, counted, arms, cells, joint, np.zeros((width, width)))
        windows[window] = Cells.of(cells, joint)
    return compare(windows.pop(0), trial.settings, windows)


def _count_as_extreme(trial: Rerun, observed: Floats, chunk: Chunk) -> tuple[Ints, int]:
    draws = chunk.generator().random((chunk.trials, len(trial.course.slot)))
    largest = np.max([fit.extremeness() for fit in fits_of(trial, run_again(trial, draws))], axis=0)
    # A run that ties with the real trial counts, whichever way its last bits were rounded.
    return np.sum(largest >= observed * (1 - 1e-9) - 1e-12, axis=1), chunk.trials


def run_rerandomization(
    trial: Rerun,
    request: RerandomizationRequest,
    executor: Executor,
    progress: Progress | None = None,
    test_trial: bool = False,
) -> Rerandomization:
    """p = (1 + #{|T*| ≥ |T|})/(B + 1), over B runs. T is the largest comparison's statistic."""
    course, seed = trial.course, chosen_seed(request.seed)
    size = len(course.slot)
    fits = fits_of(trial, trial.rule.slots[course.slot].astype(np.uint8)[None])
    comparisons = [
        RerandomizedComparison(
            arm=arm,
            estimate=known(fit.estimate),
            statistic=known(fit.statistic(0.0)),
            adjusted_p_value=None,
        )
        for arm, fit in zip(trial.arms[1:], fits, strict=True)
    ]
    result = Rerandomization(
        **repeated(comparisons, "estimate", "statistic"),
        comparisons=comparisons,
        p_value=None,
        mc_error=None,
        replicates=0,
        as_extreme=0,
        seed=seed,
        version=__version__,
        test_trial=test_trial,
        warnings=[],
    )
    if trial.settings.null:
        message = "This tests for no effect. It says nothing of non-inferiority at the margin."
        result.warnings.append(Notice(code="margin_ignored", message=message))
    if imported := int(np.sum(course.action == IMPORT)):
        message = (
            f"{imported} of {size} participants were imported and keep their arms in every run, "
            "so the test draws its evidence from the others alone."
        )
        result.warnings.append(Notice(code="imported_kept", message=message))
    if all(comparison.estimate is None for comparison in comparisons):
        message = "No stratum has a response in both arms yet, so there is nothing to test."
        result.warnings.append(Notice(code="no_estimate", message=message))
        return result
    work = partial(_count_as_extreme, trial, np.array([fit.extremeness() for fit in fits]))
    room = state_size(
        len(trial.rule.target.min_responses), len(trial.arms), course.columns.shape[1]
    )
    counts = np.zeros(len(fits), dtype=np.int64)
    with closing(executor.map(work, chunks(seed, request.replicates, max(size, room)))) as run:
        for as_extreme, trials in run:
            counts += as_extreme
            result.replicates += trials
            if progress:
                progress(result.replicates / request.replicates)
    p_values = (1 + counts) / (result.replicates + 1)
    for comparison, p_value in zip(comparisons, p_values.tolist(), strict=True):
        comparison.adjusted_p_value = None if comparison.estimate is None else p_value
    result.as_extreme, result.p_value = int(counts.min()), float(p_values.min())
    result.mc_error = math.sqrt(result.p_value * (1 - result.p_value) / result.replicates)
    return result
