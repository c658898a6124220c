"""Rates that give a named difference, and a warning about few events."""

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.errors import Invalid
from allocara.inference.power import skewness_of_estimates
from allocara.models import Notice, notices_due
from allocara.outcomes.base import Planned


def rates_at(control: Floats, weight: Floats, difference: float) -> Floats:
    """A stratum's rate may have no room for the difference, so all share an odds ratio."""
    if not difference:
        return control
    odds, overall, low, high = special.logit(control), float(weight @ control), -60.0, 60.0
    for _ in range(70):
        middle = (low + high) / 2
        rates = np.asarray(special.expit(odds + middle))
        low, high = (middle, high) if weight @ rates < overall + difference else (low, middle)
    if abs(weight @ rates - overall - difference) > 1e-12:
        raise Invalid(
            f"Control's rate is {overall:.3g}, and no odds ratio changes it by {difference:g}. "
            "A binary outcome's difference is one of rates, which lie from 0 to 1.",
            "difference_out_of_range",
        )
    return rates


def about_few_events(planned: Planned) -> list[Notice]:
    """The score test errs at a skewness of 0.1, with no effect, where most alpha is spent."""
    plan, settings, cells, shares, n = planned
    interim = plan.design.interim
    times = np.array([*interim.times(n), 1.0] if interim else [1.0])
    parts = np.diff([interim.spent(t) for t in times], prepend=0) if interim else None
    squares, cubes = (sums.mean(axis=0, keepdims=True) for sums in (cells.squares, cells.cubes))
    skewness = skewness_of_estimates(squares, cubes, shares, n) * np.average(
        times**-0.5, weights=parts
    )
    message = (
        "With so few events and unequal shares, a one-sided test finds benefit too often. "
        "Use equal shares or later looks, and simulate the design with no effect."
    )
    few = settings.sides == 1 and (settings.benefit * skewness > 0.1).any()
    return notices_due((few, "few_events", message))
