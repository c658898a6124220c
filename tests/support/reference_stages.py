"""Stages and posterior probabilities, written plainly from docs/statistics.md."""

import itertools
import statistics

import numpy as np
from scipy import integrate, optimize


def by_stage(rows, arm):
    """The estimate and its variance, from (stage, stratum, arm, value) with no cell too small."""
    cells = {}
    for stage, stratum, own, value in rows:
        cells.setdefault((stage, stratum), {}).setdefault(own, []).append(value)
    both = [cell for cell in cells.values() if 0 in cell and arm in cell]
    sizes = np.array([sum(map(len, cell.values())) for cell in both])
    weights = sizes / sizes.sum()
    effects = np.array([statistics.mean(cell[arm]) - statistics.mean(cell[0]) for cell in both])
    noise = [sum(statistics.variance(cell[k]) / len(cell[k]) for k in (0, arm)) for cell in both]
    estimate = weights @ effects
    return estimate, weights**2 @ noise + weights @ (effects - estimate) ** 2 / sizes.sum()


def within_limits(weights, limits, total=1.0):
    """In proportion to the weights, but for those that a limit holds."""

    def shares(scale):
        return np.clip(np.exp(scale) * np.array(weights), *np.transpose(limits))

    return shares(optimize.brentq(lambda scale: shares(scale).sum() - total, -200, 200, xtol=1e-13))


def _integral(arms, k, factor, shift=0.0):
    """In terms of arm k's own quantile, and in pieces between the others'."""
    marks = [1e-9, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9]
    cuts = np.unique(
        [0, 1, *np.ravel([arms[k].cdf(a.ppf(marks) - s) for a in arms for s in (0, shift)])]
    )

    def inside(u):
        return factor(arms[k].ppf(np.clip(u, 1e-300, 1 - 1e-16)))

    return sum(integrate.fixed_quad(inside, *ends, n=60)[0] for ends in itertools.pairwise(cuts))


def lowest(arms, k):
    """`arms` are SciPy's distributions."""
    others = arms[:k] + arms[k + 1 :]
    return _integral(arms, k, lambda x: np.prod([a.sf(x) for a in others], axis=0))


def range_below(arms, gap):
    def each(k):
        others = arms[:k] + arms[k + 1 :]
        return _integral(
            arms, k, lambda x: np.prod([a.cdf(x + gap) - a.cdf(x) for a in others], 0), gap
        )

    return sum(map(each, range(len(arms))))


def lower_by(arms, k, gap):
    return _integral([arms[0], arms[k]], 1, lambda x: arms[0].sf(x + gap), gap)
