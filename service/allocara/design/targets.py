"""Targets: the share of arm 1 that a design aims for, given each arm's mean and variance."""

import math

from allocara.design import solver
from allocara.design.jitable import Record, Records, jitable, jitable_apart, jitable_merged
from allocara.design.rule import BANDYOPADHYAY_BISWAS, NEYMAN, RSIHR, TIE, URN, Rule, State, clip


@jitable
def odds_share(one: float, zero: float) -> float:
    """one/(one + zero), and ½ where both are 0."""
    return one / (one + zero) if one + zero > 0 else 0.5


@jitable
def _free_target(rule: Rule, stratum: Record) -> float:
    """The target before constraints and limits."""
    mean0, mean1 = stratum["mu"][0], stratum["mu"][1]
    var0, var1 = stratum["variance"][0], stratum["variance"][1]
    if rule.goal <= NEYMAN:  # σ₁/(σ₁ + σ₀)
        return odds_share(math.sqrt(var1), math.sqrt(var0))
    if rule.goal == BANDYOPADHYAY_BISWAS:  # Φ(advantage of arm 1 / scale)
        advantage = mean1 - mean0 if rule.higher_is_better else mean0 - mean1
        return 0.5 * math.erfc(-advantage / (rule.scale * math.sqrt(2.0)))
    harm0, harm1 = (1 - mean0, 1 - mean1) if rule.higher_is_better else (mean0, mean1)
    if rule.goal == URN:  # q₀/(q₀ + q₁), q being the chance of failure
        return odds_share(harm0, harm1)
    if rule.goal == RSIHR:  # σ₁√μ₀/(σ₁√μ₀ + σ₀√μ₁)
        if min(harm0, harm1) <= TIE * math.sqrt(var0 + var1):
            return 0.5
        return odds_share(math.sqrt(var1 * harm0), math.sqrt(var0 * harm1))
    return rule.share


@jitable
def _linear_form(constraint: Record, stratum: Record) -> tuple[float, float, float]:
    """The constraint as slope × π ≤ slack, and the size of the rounding error in those two."""
    value0, value1 = stratum["mu"][0], stratum["mu"][1]
    if constraint["on_cost"] > 0:
        value0, value1 = constraint["costs"][0], constraint["costs"][1]
    rounding = 1e-14 * (abs(value0) + abs(value1))
    slope = constraint["sign"] * (value1 - value0) if abs(value1 - value0) > rounding else 0.0
    return slope, constraint["sign"] * (constraint["limit"] - value0), rounding


@jitable
def _allowed_range(rule: Rule, strata: Records, x: int) -> tuple[float, float, bool]:
    """The shares that stratum x's own constraints allow (Xin and Ma, Remark 2.3).

    Also returns whether all are met. Where two conflict, the one listed first holds.
    """
    low, high, met = 0.0, 1.0, True
    for j in range(rule.local):
        if rule.applies[x, j]:
            slope, slack, rounding = _linear_form(rule.constraints[j], strata[x])
            if min(slope * low, slope * high) > slack + rounding:
                met = False
                if rule.ignore_infeasible:
                    continue
            if slope > 0:
                high = clip(slack / slope, low, high)
            elif slope < 0:
                low = clip(slack / slope, low, high)
    return low, high, met


@jitable
def set_stratum_target(rule: Rule, strata: Records, x: int) -> bool:
    """Set stratum x's target, leaving trial-wide constraints aside. False if one is infeasible."""
    low, high, met = _allowed_range(rule, strata, x)
    target = clip(_free_target(rule, strata[x]), low, high)
    strata[x]["target"] = clip(target, rule.low, rule.high)
    return met


@jitable_apart
def _set_ranges(rule: Rule, strata: Records, lowest: float, highest: float) -> bool:
    """Give the solver each stratum's range. False if a stratum's own constraint is infeasible."""
    lowest, highest = max(lowest, solver.EDGE), min(highest, 1 - solver.EDGE)
    all_met = True
    for x in range(len(strata)):
        if strata[x]["weight"] > 0:
            low, high, met = _allowed_range(rule, strata, x)
            strata[x]["low"] = clip(low, lowest, highest)
            strata[x]["high"] = clip(high, lowest, highest)
            all_met = all_met and met
    return all_met


@jitable
def _set_variances(strata: Records) -> None:
    """Give the solver the variances, scaled to a weighted sum of 1."""
    spread = 0.0
    for stratum in strata:
        spread += stratum["weight"] * (stratum["variance"][0] + stratum["variance"][1])
    for stratum in strata:
        var0, var1 = stratum["variance"][0], stratum["variance"][1]
        if spread > 0 and var0 + var1 > 0:
            stratum["a"], stratum["b"] = var1 / spread, var0 / spread
        else:  # no spread: ½ if the constraints allow it, at almost no cost otherwise
            stratum["a"] = stratum["b"] = 1e-7 if spread > 0 else 1.0


@jitable
def _set_constraints(rule: Rule, strata: Records, duals: Records) -> bool:
    """Give the solver the trial-wide constraints, each scaled by how far shares can move it.

    False if one that no share can move is broken.
    """
    met = True
    for j in range(len(duals)):
        reach, total, error = 0.0, 0.0, 0.0
        for x in range(len(strata)):
            slope, weight = 0.0, strata[x]["weight"]
            if rule.applies[x, rule.local + j]:
                slope, slack, rounding = _linear_form(rule.constraints[rule.local + j], strata[x])
                reach += weight * abs(slope)
                total += weight * slack
                error += weight * rounding
            strata[x]["slopes"][j] = slope
        scale = 1 / reach if reach > 1e-200 else 0.0
        for stratum in strata:
            stratum["slopes"][j] *= scale
        # A scaled constraint's left side is within ±1, so a slack beyond ±2 says no more.
        duals[j]["slack"] = clip(total * scale, -2.0, 2.0)
        duals[j]["in_use"] = 1.0 if scale > 0 else 0.0
        met = met and (scale > 0 or total >= -error)
    return met


@jitable_merged
def set_coupled_targets(rule: Rule, strata: Records, duals: Records) -> bool:
    """Set the targets under trial-wide constraints. False if a constraint is infeasible.

    The target limits are part of the problem: where one stratum stops at a limit, the others
    make up for it, so that the constraint still holds.
    """
    _set_variances(strata)
    met = _set_constraints(rule, strata, duals)
    met = _set_ranges(rule, strata, rule.low, rule.high) and met
    if not solver.solve(strata, duals):
        met = False
        if rule.ignore_infeasible:
            # Only what no allocation at all can meet is ignored, whatever the limits.
            _set_ranges(rule, strata, 0.0, 1.0)
            solver.solve(strata, duals)
            for dual in duals:
                if solver.is_unmet(dual):
                    dual["in_use"] = 0.0
            _set_ranges(rule, strata, rule.low, rule.high)
            solver.solve(strata, duals)
    return met


def set_targets(rule: Rule, state: State) -> bool:
    """Set the target of every stratum that has a weight. False if a constraint is infeasible."""
    if state.duals is not None:
        return set_coupled_targets(rule, state.strata, state.duals)
    weighted = [x for x, stratum in enumerate(state.strata) if stratum["weight"] > 0]
    met = [set_stratum_target(rule, state.strata, x) for x in weighted]
    return all(met)
