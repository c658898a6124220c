"""Simon and Simon's re-randomization test: the trial's own design, run again over its course."""

import math
from contextlib import closing
from functools import partial

import numpy as np

from allocara.design.jitable import Floats, Records
from allocara.design.rule import new_state
from allocara.inference import estimator
from allocara.inference.report import known
from allocara.models import Notice
from allocara.schemas.planning import Rerandomization, RerandomizationRequest
from allocara.simulation import kernels
from allocara.simulation.chunks import Chunk, chosen_seed, chunks
from allocara.simulation.course import ENROL, IMPORT, Rerun
from allocara.simulation.executors import Executor, Progress
from allocara.simulation.loops import Arms
from allocara.version import __version__


def run_again(trial: Rerun, draws: Floats) -> tuple[Floats, Arms, Records]:
    """For each row of uniform draws, |T| and the arms; and the strata of the last run."""
    state = new_state(trial.rule, trial.margin_count)
    arms, out = np.zeros(draws.shape, dtype=np.uint8), np.empty(len(draws))
    values = np.empty(draws.shape[1])
    kernels.rerun_trials(trial.rule, state, trial.course, draws, arms, values, out)
    return out, arms, state.strata


def _count_as_extreme(trial: Rerun, observed: float, chunk: Chunk) -> tuple[int, int]:
    draws = chunk.generator().random((chunk.trials, len(trial.course.arm)))
    # A run that ties with the real trial counts, whichever way its last bits were rounded.
    threshold = observed * (1 - 1e-9) - 1e-12
    return int(np.sum(run_again(trial, draws)[0] >= threshold)), chunk.trials


def run_rerandomization(
    trial: Rerun,
    request: RerandomizationRequest,
    executor: Executor,
    progress: Progress | None = None,
    test_trial: bool = False,
) -> Rerandomization:
    """p = (1 + #{|T*| ≥ |T|})/(B + 1), over B runs."""
    course, seed = trial.course, chosen_seed(request.seed)
    size = len(course.arm)
    as_it_was = course._replace(action=np.where(course.action == ENROL, IMPORT, course.action))
    (observed,), _, strata = run_again(trial._replace(course=as_it_was), np.zeros((1, size)))
    fitted = estimator.fit(strata)
    result = Rerandomization(
        p_value=None,
        mc_error=None,
        estimate=known(fitted.estimate),
        statistic=known(estimator.statistic(strata, fitted, trial.rule.binary)),
        replicates=0,
        as_extreme=0,
        seed=seed,
        version=__version__,
        test_trial=test_trial,
        warnings=[],
    )
    if imported := int(np.sum(course.action == IMPORT)):
        message = (
            f"{imported} of {size} participants were imported and keep their arms in every run, "
            "so the test draws its evidence from the others alone."
        )
        result.warnings.append(Notice(code="imported_kept", message=message))
    if result.estimate is None:
        message = "No stratum has a response in both arms yet, so there is nothing to test."
        result.warnings.append(Notice(code="no_estimate", message=message))
        return result
    work = partial(_count_as_extreme, trial, float(observed))
    with closing(executor.map(work, chunks(seed, request.replicates, size))) as run:
        for as_extreme, trials in run:
            result.as_extreme += as_extreme
            result.replicates += trials
            if progress:
                progress(result.replicates / request.replicates)
    result.p_value = (1 + result.as_extreme) / (result.replicates + 1)
    result.mc_error = math.sqrt(result.p_value * (1 - result.p_value) / result.replicates)
    return result
