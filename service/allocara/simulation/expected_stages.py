"""The shares that a staged design's stages can be expected to have, without simulating people.

The rule is given the cells that the population would fill. Where it follows the means, it is run
over a fixed set of normal errors in them, since the variance goes with the mean of 1/share.
"""

from dataclasses import replace

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference.cells import Cells
from allocara.inference.estimator import quietly
from allocara.inference.stages import StageRule
from allocara.interruption import checkpoint
from allocara.simulation.study import StagedShares, Study

_PATHS, _FEWEST_PATHS = 400, 20
_CELLS = 40_000  # over all paths


@quietly
def expected_stages(study: Study, size: float) -> StagedShares:
    design, lag = study.plan.staged, study.population.overrun
    assert design
    edges = study.stage_edges(size)
    sizes, strata, arms = np.diff(edges), len(study.strata), len(study.plan.ratio)
    paths = 1
    if design.target.uses_means:
        paths = int(np.clip(_CELLS // (len(sizes) * strata), _FEWEST_PATHS, _PATHS)) // 2 * 2
    errors = np.random.default_rng(0).standard_normal((len(sizes), arms, strata, paths // 2))
    errors = (
        np.concatenate([errors, -errors], axis=-1)
        if paths > 1
        else np.zeros((*errors.shape[:-1], 1))
    )
    rule, is_open = StageRule(study.plan, study.strata, study.flagged), np.ones((arms, paths), bool)
    rows = [rule.row_of(stratum) for stratum in study.in_stages(1)]
    shares = [rule.first(paths)]
    for stage in range(1, len(sizes)):
        checkpoint()
        answered = np.clip((edges[stage] - lag - edges[:stage]) / sizes[:stage], 0, 1)
        randomized = np.array(shares)[:, :, rows] * sizes[:stage, None, None, None]
        cells = _cells(study, randomized, answered, errors[:stage])
        if stage == 1 and study.opens_late:
            shares.append(study.opening(is_open) + 0 * shares[0])
        else:
            shares.append(rule.next(cells, study.in_stages(stage), is_open, shares[-1]))
    each = np.array(shares)[:, :, rows].transpose(0, 2, 1, 3)
    return StagedShares(sizes / size, each.mean(axis=-1), 1 / (1 / each).mean(axis=-1))


def _cells(study: Study, randomized: Floats, answered: Floats, errors: Floats) -> Cells:
    """From arrays of [stage, arm, stratum, path], and the part of each stage that has answered."""
    stages, missing = len(answered), study.population.missing[:, None, None]
    responded = randomized * answered[:, None, None, None] * (1 - missing)
    randomized, responded, errors = (np.hstack([*own]) for own in (randomized, responded, errors))
    cells = study.cells_in_stages(stages).scaled(randomized, responded)
    variance = np.tile(study.moments.variance.T, stages)[..., None]
    mean = cells.mean + errors * np.sqrt(variance / np.maximum(cells.responded, 1))
    if study.plan.outcome.is_proportion:
        mean = np.clip(mean, 0, 1)
        cells = replace(cells, squares=mean * (1 - mean) * cells.responded)
    centres = np.broadcast_to(cells.centres, (len(cells.centres), *mean.shape))
    return replace(cells, mean=mean, centres=centres)
