"""Warnings about a design in a population, from its moments alone."""

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference import advice
from allocara.inference.estimator import quietly
from allocara.models import Notice, notices_due
from allocara.simulation.study import Study


@quietly
def cautions(study: Study, shares: Floats, n: int) -> list[Notice]:
    plan, population = study.plan, study.population
    weights = np.bincount(study.analysis_groups, study.moments.weight).astype(float)
    heavy, spiky = _tails(study, n)
    follows_spread = plan.adaptive and plan.adaptive.target.uses_variances and not plan.binary
    return [
        *advice.about_design(plan, n, weights),
        *advice.about_tails(plan, heavy),
        *notices_due(
            (
                spiky and follows_spread and study.rule.target_rule.pooled,
                "heavy_tails",
                "A few responses hold nearly all of this outcome. Even pooled targets then find "
                "effects that are not there too often. Use blocks, or a transformed outcome.",
            ),
            (
                not plan.binary and _leans(study, shares, n),
                "skewed_test",
                "The outcome is more skewed in one arm than in the other. A one-sided test then "
                "finds benefit too often. Use a transformed outcome, and simulate the design with "
                "no effect.",
            ),
            (
                plan.binary and _has_few_events(study, shares, n),
                "few_events",
                "With so few events and unequal shares, a one-sided test finds benefit too often. "
                "Use equal shares or later looks, and simulate the design with no effect.",
            ),
            (
                population.scenario.drift,
                "drift_ignored",
                "The bound, variances and targets leave drift out. A simulation includes it.",
            ),
            (
                population.mixed,
                "mixed_outcomes",
                "Only some outcomes are yes or no, so the outcome is treated as continuous.",
            ),
        ),
    ]


def _skewness(squares: Floats, cubes: Floats, shares: Floats, n: float) -> Floats:
    """Of each comparison's estimate."""
    share = shares.T[..., None]
    second, third = (squares / share).sum(axis=1), (cubes / share**2).sum(axis=1)
    return np.asarray((third[1:] - third[0]) / (second[1:] + second[0]) ** 1.5 / n**0.5)


def _leans(study: Study, shares: Floats, n: int) -> bool:
    """By Edgeworth's expansion, a skewness of −0.04 adds 0.3 points to a t test's 2.5%.

    Where only unequal shares skew the estimate, the moderated variance makes up for it.
    """
    cells, settings, equal = (
        study.cells,
        study.settings(),
        np.full_like(shares, 1 / shares.shape[1]),
    )
    own, even = (
        settings.benefit * _skewness(cells.squares, cells.cubes, s, n) for s in (shares, equal)
    )
    return settings.sides == 1 and bool(
        ((own < -0.04) & ((even < -0.04) | (not settings.finite))).any()
    )


def _has_few_events(study: Study, shares: Floats, n: int) -> bool:
    """For the score test it is a skewness of 0.1, with no effect, where most alpha is spent."""
    cells, settings, interim = study.cells, study.settings(), study.plan.design.interim
    times = np.array([*interim.looks, 1.0] if interim else [1.0])
    parts = np.diff([interim.spent(t) for t in times], prepend=0) if interim else None
    pooled = (sums.mean(axis=0, keepdims=True) for sums in (cells.squares, cells.cubes))
    skewness = _skewness(next(pooled), next(pooled), shares, n) * np.average(
        times**-0.5, weights=parts
    )
    return settings.sides == 1 and bool((settings.benefit * skewness > 0.1).any())


def _tails(study: Study, n: int) -> tuple[bool, bool]:
    """Whether a quarter of an arm is heavy-tailed, and whether it is mostly near nothing too.

    Skewness ties a cell's mean to its variance, and the more so the smaller the cell.
    """
    cells, weight = study.cells, study.cells.responded
    variance, size = cells.squares / weight, n * weight / len(weight)
    skewness = np.abs(cells.cubes / weight) / variance**1.5
    kurtosis = cells.quartics / weight / variance**2
    heavy = (skewness > 2.5) | (kurtosis > 40) | ((skewness > 1.5) & (skewness**2 > 0.12 * size))
    # A gamma's excess kurtosis is 1.5 × skewness². A lognormal's, which does no harm, is more.
    spiky = (skewness > (3.8 if len(weight) == 2 else 3)) & (kurtosis - 3 < 2 * skewness**2)
    spiky &= skewness**2 > 0.05 * n / len(weight)
    one, other = (bool(((flags * weight).sum(axis=1) >= 0.25).any()) for flags in (heavy, spiky))
    return one, other
