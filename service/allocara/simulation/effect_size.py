"""Moves a scenario's outcomes, so that every arm differs from control by a named amount."""

import math
from collections.abc import Sequence

from allocara import limits
from allocara.design.jitable import Floats
from allocara.errors import Invalid
from allocara.schemas import distributions as kinds
from allocara.schemas.distributions import Bernoulli, Distribution


def moved(outcomes: Sequence[Sequence[Distribution]], means: Floats) -> list[list[Distribution]]:
    """By stratum and arm. Control stays as it is."""
    return [
        [own[0], *map(_with_mean, own[1:], wanted[1:])]
        for own, wanted in zip(outcomes, means.tolist(), strict=True)
    ]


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
