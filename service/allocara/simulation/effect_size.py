"""Moves a scenario's outcomes, so that every arm differs from control by a named amount."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from allocara import limits
from allocara.design.jitable import Floats
from allocara.errors import Invalid
from allocara.schemas import distributions as kinds
from allocara.schemas.distributions import Bernoulli, Distribution


def moved(
    outcomes: Sequence[Sequence[Distribution]], explained: Floats, weight: Floats, difference: float
) -> list[list[Distribution]]:
    """By stratum and arm. `explained` is what the covariates add to each of their means.

    A continuous outcome gets the difference in every stratum. A rate may have no room for that,
    so the strata share the odds ratio that gives it overall.
    """
    control = np.array([own[0].moments()[0] for own in outcomes])
    if all(isinstance(outcome, Bernoulli) for own in outcomes for outcome in own):
        means = _rates(control, weight, difference)[:, None] + np.zeros_like(explained)
    else:
        means = (control + explained[:, 0] + difference)[:, None] - explained
    return [
        [own[0], *map(_with_mean, own[1:], wanted[1:])]
        for own, wanted in zip(outcomes, means.tolist(), strict=True)
    ]


def _rates(control: Floats, weight: Floats, difference: float) -> Floats:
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


def _with_mean(outcome: Distribution, mean: float) -> Distribution:
    """Shifted, where its kind can be. One that is never negative is rescaled."""
    now = outcome.moments()[0]
    change: dict[str, object]
    match outcome:
        case _ if abs(mean) > limits.MAGNITUDE:
            raise _out_of_range(outcome, mean)
        case kinds.Normal():
            change = {"mean": mean}
        case kinds.NoncentralT():
            change = {"shift": outcome.shift + mean - now}
        case kinds.Empirical():
            change = {"values": [value + (mean - now) for value in outcome.values]}
        case kinds.Lognormal() if mean > 0:
            change = {"meanlog": math.log(mean) - outcome.sdlog**2 / 2}
        case kinds.Gamma() if mean >= 0:
            change = {"scale": mean / outcome.shape}
        case kinds.Poisson() if 0 <= mean <= 1e9:
            change = {"mean": mean}
        case Bernoulli() if 0 <= mean <= 1:
            change = {"p": mean}
        case _:
            raise _out_of_range(outcome, mean)
    return outcome.model_copy(update=change)


def _out_of_range(outcome: Distribution, mean: float) -> Invalid:
    return Invalid(
        f"This difference needs a {outcome.distribution} outcome with the mean {mean:g}, "
        "and there is none.",
        "difference_out_of_range",
    )
