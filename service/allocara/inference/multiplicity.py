"""Dunnett's adjustment for several comparisons with one control, from their estimated covariance.

Their correlations are fitted as products λⱼλₖ (Hsu), which is exact where they share only the
control's error. The chance for the largest statistic is then an integral over that one factor.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.inference.estimator import Fit, quietly

_NODES = np.linspace(-8, 8, 161)[:, None, None]
_WEIGHTS = np.exp(-(_NODES[:, 0] ** 2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_MOST = 0.99  # past this, the nodes would be too far apart


def _through_control(fits: Sequence[Fit]) -> Floats:
    """Control's part of each standard error."""
    return np.nan_to_num(
        [np.sqrt(f.variance.cells[0].sum(axis=0)) / f.error for f in fits], posinf=0
    )


def _overlap(one: Fit, other: Fit) -> Floats:
    """The correlation of their controls' means: they share only those of the time they shared."""
    if one.settings.stages is None:
        controls = np.sort([fit.contrast.analysed[0] for fit in (one, other)], axis=0)
        return np.asarray(np.sqrt(controls[0] / controls[1]))
    own, its = one.variance.cells[0], other.variance.cells[0]
    both = np.sqrt(own[: len(its)] * its[: len(own)]).sum(axis=0)
    return np.asarray(both / np.sqrt(own.sum(axis=0) * its.sum(axis=0)))


@quietly
def correlations(fits: Sequence[Fit]) -> Floats:
    """[comparison, comparison, trial], with 0 on the diagonal and where there is no error yet."""
    shared = _through_control(fits)
    matrix = np.zeros((len(fits), *shared.shape))
    for j, one in enumerate(fits):
        for k, other in enumerate(fits[:j]):
            strata = len(one.contrast.merged)
            rest = (one.variance.deviations[:strata] * other.variance.deviations[:strata]).sum(
                axis=0
            )
            rest = rest + (one.contrast.shifts.gap * other.contrast.shifts.covariance_gap).sum(
                axis=0
            )
            found = shared[j] * shared[k] * _overlap(one, other)
            found = found + rest / (one.error * other.error)
            matrix[j, k] = matrix[k, j] = np.nan_to_num(found, posinf=0, neginf=0)
    return matrix


@quietly
def loadings(fits: Sequence[Fit]) -> Floats:
    """Each comparison's λ, [comparison, trial]."""
    shared, matrix = _through_control(fits), correlations(fits)
    for _ in range(20 if len(fits) > 1 else 0):  # least squares, one λ at a time
        for j in range(len(fits)):
            others = np.maximum((shared**2).sum(axis=0) - shared[j] ** 2, 1e-12)
            shared[j] = np.clip((matrix[j] * shared).sum(axis=0) / others, -_MOST, _MOST)
    return np.asarray(shared)


@quietly
def chance_of_some(limits: Floats, shared: Floats, sides: int = 1) -> Floats:
    """That some standard normal passes its limit. Those are by trial, or [comparison, trial]."""
    each = special.ndtr((shared * _NODES - limits) / np.sqrt(1 - shared**2))
    if sides == 2:
        each = each + each[::-1]
    return np.asarray(
        (_WEIGHTS * -np.expm1(np.log1p(-np.minimum(each, 1)).sum(axis=1))).sum(axis=0)
    )


@quietly
def chance_of_any(limit: Floats, shared: Floats, sides: int) -> Floats:
    """The chance that some statistic passes `limit`, with no effect: the adjusted p-value."""
    alone = sides * special.ndtr(-limit)
    if len(shared) == 1:
        return np.asarray(alone)
    found = chance_of_some(limit, shared, sides)
    # Far in the tail the nodes run out, and Bonferroni's bound is all but exact.
    return np.where(limit > 7, len(shared) * alone, np.clip(found, alone, 1.0))


def critical(alpha: float, shared: Floats, sides: int = 2) -> float:
    """The limit that some statistic of one trial passes with this chance."""
    from scipy.optimize import brentq  # slow to load

    def gap(limit: float) -> float:
        return float(chance_of_any(np.array([limit]), shared, sides)[0] / alpha - 1)

    least, most = (-float(special.ndtri(alpha / (sides * k))) for k in (1, len(shared)))
    return least if len(shared) == 1 else float(brentq(gap, least - 0.01, most + 0.01, xtol=1e-9))
