"""The efficiency bound (Xin and Ma, Proposition 2), and a design's variance in a large trial.

With several arms no design reaches every comparison's own bound. The bound is then that of the mean
of their variances.
"""

from dataclasses import dataclass

import numpy as np

from allocara.design.jitable import Flags, Floats
from allocara.design.rule import Rule, has_trial_wide_constraint, is_adaptive, new_state
from allocara.design.solver.workspace import EDGE
from allocara.design.target_allocation import new_workspace, set_targets
from allocara.design.targets import TARGETS
from allocara.design.targets.optimal import Optimal


@dataclass(frozen=True)
class Moments:
    """Each stratum's weight, and [stratum, arm] means and variances, residual ones if adjusted."""

    weight: Floats
    mean: Floats
    variance: Floats
    open: Flags


def fixed_shares(rule: Rule, open_arms: Flags) -> Floats:
    """The targets of a method that does not adapt."""
    return np.tile(
        rule.ratio * open_arms / (rule.ratio @ open_arms), (len(rule.target.min_responses), 1)
    )


def targets(rule: Rule, moments: Moments) -> tuple[Floats, bool]:
    """The rule's targets at these moments, and whether they meet its constraints."""
    return _solved(rule, moments) if is_adaptive(rule) else (fixed_shares(rule, moments.open), True)


def _solved(rule: Rule, moments: Moments) -> tuple[Floats, bool]:
    state, workspace = new_state(rule), new_workspace(rule)
    estimates = state.targets.estimates
    state.open[:], state.targets.strata["weight"] = moments.open, moments.weight
    estimates["mean"], estimates["variance"] = moments.mean, moments.variance
    strata = [0] if has_trial_wide_constraint(rule.target) else range(len(estimates))
    met = [set_targets(rule.target, state.open, state.targets, workspace, x) for x in strata]
    return estimates["target"], all(met)


def optimal_targets(rule: Rule, moments: Moments) -> Floats | None:
    """The solution of problem (3), or None if it has none. Target limits play no part."""
    shares, met = _solved(_ideal(rule), moments)
    # A constraint that only an empty arm can meet leaves no finite bound.
    starved = (shares <= 2 * EDGE) & (neyman(rule, moments) > 2 * EDGE) & (moments.variance > 0)
    return shares if met and not starved.any() else None


def neyman(rule: Rule, moments: Moments) -> Floats:
    """The solution without the rule's constraints."""
    return _solved(_ideal(rule, per_stratum=0, constraints=rule.target.constraints[:0]), moments)[0]


def _ideal(rule: Rule, **changes: object) -> Rule:
    target = rule.target._replace(
        kind=TARGETS.index(Optimal),
        low=0.0,
        high=1.0,
        limits=np.tile([0.0, 1.0], (len(rule.ratio), 1)),
        ignore_infeasible=False,
    )
    return rule._replace(target=target._replace(**changes))  # type: ignore[arg-type]


def within_variances(moments: Moments, shares: Floats, responses: Floats) -> Floats:
    """Σ wₓ² (σ²(x,k)/π(x,k) + σ²(x,0)/π(x,0))/m(x), for each open arm k but control."""
    terms = np.divide(moments.variance, shares, out=np.zeros(moments.mean.shape), where=shares > 0)
    by_arm = (moments.weight**2 / responses) @ terms
    return np.asarray(by_arm[0] + by_arm[1:])[moments.open[1:]]
