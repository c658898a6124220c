"""Each arm's posterior, from the cells, under the design's model."""

from dataclasses import replace

import numpy as np

from allocara.design.jitable import Flags, Ints
from allocara.design.plan import Plan
from allocara.inference import multiplicity
from allocara.inference.cells import Cells
from allocara.inference.estimator import AnalysisSettings, compare, quietly
from allocara.inference.posterior import Normal, Posterior

# Of a comparison's variance, the least that either of its arms is given.
_LEAST_PART = 0.01


@quietly
def posterior_of(plan: Plan, cells: Cells, settings: AnalysisSettings, is_open: Flags) -> Posterior:
    """`cells` are by the analysis's strata, and `is_open` is [arm, trial]."""
    model = plan.design.posterior
    assert model
    if model.model == "conjugate":
        found: Posterior = plan.outcome.conjugate(cells.totals(), model.priors(plan.layout))
        return found
    if is_open[0].all():
        return _stratified(cells, settings, is_open)
    # The first open arm changes places with a closed control, and then back.
    arms, first = np.arange(len(is_open))[:, None], is_open.argmax(axis=0)
    order = np.where(arms == 0, first, np.where(arms == first, 0, arms))
    swapped = cells.each(lambda values: _in_order(values, order[:, None], -3))
    found = _stratified(swapped, settings, _in_order(is_open, order, 0))
    return replace(
        found,
        parameters=_in_order(found.parameters, order, 1),
        known=_in_order(found.known, order, 0),
    )


def _in_order(values: np.ndarray, order: Ints, axis: int) -> np.ndarray:
    return np.take_along_axis(values, np.broadcast_to(order, values.shape), axis)


def _stratified(cells: Cells, settings: AnalysisSettings, is_open: Flags) -> Normal:
    """Each difference from control has its test's variance, and they covary through control.

    So control's variance is their mean covariance, and each arm has the rest of its own: the
    quasi-variances of Firth and de Menezes. With up to three arms, nothing is approximated.
    """
    fits = compare(cells, settings)
    errors = np.array([fit.test_error(0.0) for fit in fits])
    known = np.isfinite(errors) & (errors > 0) & np.isfinite([fit.z for fit in fits])
    counted, errors = known & is_open[1:], np.where(known, errors, 0.0)
    pairs = (counted[:, None] & counted) & ~np.eye(len(fits), dtype=np.bool_)[..., None]
    covariances = multiplicity.correlations(fits) * errors[:, None] * errors
    alone = (multiplicity.through_control(fits) * errors * counted).sum(axis=0) ** 2
    shared = np.where(
        pairs.any(axis=(0, 1)),
        (covariances * pairs).sum(axis=(0, 1)) / pairs.sum(axis=(0, 1)),
        alone,
    )
    least = np.where(counted, errors**2, np.inf).min(axis=0)
    control = np.clip(shared, _LEAST_PART * least, (1 - _LEAST_PART) * least)
    level = cells.stratified_means()[0]
    means = [level, *(level + fit.estimate for fit in fits)]
    variances = [control, *np.maximum(errors**2 - control, _LEAST_PART * errors**2)]
    return Normal(np.array([means, variances]), np.vstack([counted.any(axis=0), counted]))
