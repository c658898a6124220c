"""Score intervals for the ratios of two rates and of their odds (Miettinen and Nurminen).

Strata and covariates enter through the arms' effective sizes, in one table of two by two.
"""

from collections.abc import Callable, Sequence

import numpy as np

from allocara.design.jitable import Floats

_FURTHEST = 15.0  # a log ratio. Past it, the ratio is 0 or infinite.
_HALVINGS = 50


def _risk_score(rates: Floats, sizes: Floats, ratio: Floats) -> Floats:
    events = sizes * rates
    total, b = events.sum(axis=0), ratio * (sizes[1] + events[0]) + sizes[0] + events[1]
    root = np.sqrt(np.maximum(b * b - 4 * sizes.sum(axis=0) * ratio * total, 0))
    control = 2 * total / (b + root)  # the likeliest rate under this ratio
    variances = np.maximum([ratio * (1 - control) / sizes[0], (1 - ratio * control) / sizes[1]], 0)
    return np.asarray((rates[1] - ratio * rates[0]) / np.sqrt(ratio * control * variances.sum(0)))


def _odds_score(rates: Floats, sizes: Floats, ratio: Floats) -> Floats:
    total = (sizes * rates).sum(axis=0)
    b = sizes[1] * ratio + sizes[0] - total * (ratio - 1)
    a = sizes[0] * (ratio - 1)
    root = np.sqrt(b * b + 4 * a * total)
    control = np.where(b > 0, 2 * total / (b + root), (root - b) / (2 * a))
    other = ratio * control / (1 + control * (ratio - 1))
    precision = 1 / (sizes[0] * control * (1 - control)) + 1 / (sizes[1] * other * (1 - other))
    return np.asarray(sizes[1] * (rates[1] - other) * np.sqrt(precision))


SCORES: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "risk_ratio": _risk_score,
    "odds_ratio": _odds_score,
}


def effective_sizes(rates: Floats, proportions: Floats, null_variance: Floats) -> Floats:
    """In these proportions, and such that the table's test of no effect is the trial's own."""
    pooled = (proportions * rates).sum(axis=0) / proportions.sum(axis=0)
    variance = pooled * (1 - pooled) * (1 / proportions).sum(axis=0)
    return np.asarray(proportions * variance / null_variance)


def ratio_at(name: str, rates: Floats, sizes: Floats, deviates: Sequence[float]) -> Floats:
    """[deviate, trial]: the ratio against which the score is that. It falls as the ratio rises."""
    wanted = np.array(deviates)[:, None] + 0 * sizes[0]
    low, high = np.full_like(wanted, -_FURTHEST), np.full_like(wanted, _FURTHEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = SCORES[name](rates, sizes, np.exp(middle)) > wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    cases = [np.isnan(wanted), low == -_FURTHEST, high == _FURTHEST]
    return np.select(cases, [np.nan, 0.0, np.inf], np.exp(low))
