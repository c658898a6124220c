"""The efficiency bound (Xin and Ma, Proposition 2), a design's variance, and sample size."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from allocara.design.jitable import Floats
from allocara.design.rule import OPTIMAL, Rule, new_state
from allocara.design.solver import EDGE
from allocara.design.targets import set_targets


@dataclass(frozen=True)
class Moments:
    """Each stratum's weight, and each of its arms' mean and variance."""

    weight: Floats
    mean: Floats
    variance: Floats

    @property
    def effects(self) -> Floats:
        return self.mean[:, 1] - self.mean[:, 0]

    @property
    def effect(self) -> float:
        return float(np.average(self.effects, weights=self.weight))


def targets(rule: Rule, moments: Moments) -> tuple[Floats, bool]:
    """The rule's targets at these moments, and whether they meet its constraints."""
    state = new_state(rule)
    state.strata["weight"] = moments.weight
    state.strata["mu"] = moments.mean
    state.strata["variance"] = moments.variance
    met = set_targets(rule, state)
    return state.strata["target"], met


def optimal_targets(rule: Rule, moments: Moments) -> Floats | None:
    """The solution of problem (3), or None if it has none. Target limits play no part."""
    shares, met = targets(_ideal(rule), moments)
    # A constraint that only an empty arm can meet leaves no finite bound.
    starved = (_by_arm(shares) <= 2 * EDGE) & (_by_arm(neyman(rule, moments)) > 2 * EDGE)
    return shares if met and not (starved & (moments.variance > 0)).any() else None


def neyman(rule: Rule, moments: Moments) -> Floats:
    """The solution without the rule's constraints."""
    return targets(_ideal(rule)._replace(local=0, constraints=rule.constraints[:0]), moments)[0]


def _ideal(rule: Rule) -> Rule:
    return rule._replace(goal=OPTIMAL, low=0.0, high=1.0, ignore_infeasible=False)


def within_variance(moments: Moments, shares: Floats, responses: Floats) -> float:
    """Σ wₓ² (σ²(x,1)/πₓ + σ²(x,0)/(1 − πₓ))/m(x), for shares π and m(x) responses."""
    by_arm = _by_arm(shares)
    terms = np.divide(moments.variance, by_arm, out=np.zeros_like(by_arm), where=by_arm > 0)
    return float(np.sum(moments.weight**2 * terms.sum(axis=1) / responses))


def variance_per_participant(moments: Moments, shares: Floats) -> float:
    """Theorem 2's v: n times the variance of the stratified estimate in a large trial."""
    between = float(moments.weight @ (moments.effects - moments.effect) ** 2)
    return within_variance(moments, shares, moments.weight) + between


def sample_size(variance: float, effect: float, power: float, alpha: float) -> int | None:
    """The n at which a two-sided test has this power: v (z₁₋α/₂ + z_power)²/τ²."""
    if abs(effect) <= 1e-7 * math.sqrt(variance):
        return None
    z = NormalDist().inv_cdf(1 - alpha / 2) + NormalDist().inv_cdf(power)
    return max(2, math.ceil((z * math.sqrt(variance) / effect) ** 2))


def _by_arm(shares: Floats) -> Floats:
    return np.column_stack([1 - shares, shares])
