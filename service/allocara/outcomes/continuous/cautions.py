"""Warnings about skewed and heavy-tailed outcomes, from a population's moments alone."""

import numpy as np

from allocara.inference import advice
from allocara.inference.power import skewness_of_estimates
from allocara.models import Notice, notices_due
from allocara.outcomes.base import Planned


def about_shapes(planned: Planned) -> list[Notice]:
    design, (heavy, spiky) = planned.plan.adaptive, _tails(planned)
    pooled = design and design.target.uses_variances and design.estimates == "pooled"
    return advice.about_tails(planned.plan, heavy) + notices_due(
        (
            spiky and pooled,
            "heavy_tails",
            "A few responses hold nearly all of this outcome. Even pooled targets then find "
            "effects that are not there too often. Use blocks, or a transformed outcome.",
        ),
        (
            _leans(planned),
            "skewed_test",
            "The outcome is more skewed in one arm than in the other. A one-sided test then "
            "finds benefit too often. Use a transformed outcome, and simulate the design with "
            "no effect.",
        ),
    )


def _leans(planned: Planned) -> bool:
    """By Edgeworth's expansion, a skewness of −0.04 adds 0.3 points to a t test's 2.5%.

    Where only unequal shares skew the estimate, the moderated variance makes up for it.
    """
    _, settings, cells, shares, n = planned
    own, even = (
        settings.benefit * skewness_of_estimates(cells.squares, cells.cubes, s, n)
        for s in (shares, np.full_like(shares, 1 / shares.shape[1]))
    )
    leans = (own < -0.04) & ((even < -0.04) | (not settings.finite))
    return settings.sides == 1 and bool(leans.any())


def _tails(planned: Planned) -> tuple[bool, bool]:
    """Whether a quarter of an arm is heavy-tailed, and whether it is mostly near nothing too.

    Skewness ties a cell's mean to its variance, and the more so the smaller the cell.
    """
    cells, weight, n = planned.cells, planned.cells.responded, planned.n
    variance, size = cells.squares / weight, n * weight / len(weight)
    skewness = np.abs(cells.cubes / weight) / variance**1.5
    kurtosis = cells.quartics / weight / variance**2
    heavy = (skewness > 2.5) | (kurtosis > 40) | ((skewness > 1.5) & (skewness**2 > 0.12 * size))
    # A gamma's excess kurtosis is 1.5 × skewness². A lognormal's, which does no harm, is more.
    spiky = (skewness > (3.8 if len(weight) == 2 else 3)) & (kurtosis - 3 < 2 * skewness**2)
    spiky &= skewness**2 > 0.05 * n / len(weight)
    one, other = (bool(((flags * weight).sum(axis=1) >= 0.25).any()) for flags in (heavy, spiky))
    return one, other
