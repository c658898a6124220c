"""A short cut for more than two arms under one constraint: a stratum's own, or trial-wide.

It is `single` with a sum to keep in each stratum. Newton's method moves the shares and the
multiplier at once, from the last solution. Where it does not settle, the general solver takes over.
"""

import math

from allocara.design.jitable import Flags, Record, Records, jitable, jitable_apart
from allocara.design.rule import TargetRule, clip, count_open
from allocara.design.solver import free, stratum
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import EDGE

_STEPS = 12
_SLOPE, _MOVE, _GIVE = range(3)  # rows of a part's `slopes`


@jitable
def _set_part(
    target_rule: TargetRule, open_arms: Flags, estimates: Records, applies: bool, part: Record
) -> float:
    """A stratum's terms, slopes and first shares. Returns its slack, or NaN for a hard case."""
    part["low"], part["high"] = (
        max(target_rule.low, EDGE),
        free.highest(target_rule.high, open_arms),
    )
    even, least, most = 1 / count_open(open_arms), math.inf, 0.0
    for arm in range(len(estimates)):
        share = 0.0
        if open_arms[arm]:
            term = stratum.term(estimates, open_arms, arm)
            least, most = min(least, term), max(most, term)
            part["terms"][arm] = 0.5 / max(term, 1e-60)
            part["slopes"][_SLOPE, arm] = (
                slope_of(target_rule.constraints[0], estimates, arm)[0] * applies
            )
            share = clip(estimates[arm]["target"] or even, part["low"], part["high"])
        estimates[arm]["target"] = share
    easy = least > 1e-6 * most + 1e-60
    return float(slack_of(target_rule.constraints[0], estimates) * applies) if easy else math.nan


@jitable
def _set_steps(open_arms: Flags, estimates: Records, part: Record) -> tuple[float, float]:
    """Each share's step at a multiplier of 0, and what a unit takes off it.

    Returns the constraint's side after that step, and what a unit takes off that. The first is NaN
    if every share is at a limit.
    """
    rows, total, level, tilt = part["slopes"], 0.0, -1.0, 0.0
    for arm in range(len(estimates)):
        if open_arms[arm]:
            share = estimates[arm]["target"]
            inside = part["low"] < share < part["high"]
            give = rows[_GIVE, arm] = share * share * share * part["terms"][arm]
            total, tilt = total + give * inside, tilt + give * inside * rows[_SLOPE, arm]
            level += share + 0.5 * share * inside
    if total == 0:
        return math.nan, 0.0
    level, tilt, side, yielding = level / total, tilt / total, 0.0, 0.0
    for arm in range(len(estimates)):
        if open_arms[arm]:
            share, give, slope = estimates[arm]["target"], rows[_GIVE, arm], rows[_SLOPE, arm]
            inside = part["low"] < share < part["high"]
            gap = (slope - tilt) * (abs(slope - tilt) > 1e-12 * abs(tilt))  # or it is rounding
            rows[_MOVE, arm], rows[_GIVE, arm] = 0.5 * share - give * level, give * gap
            side += slope * (share + rows[_MOVE, arm] * inside)
            yielding += give * gap * gap * inside
    return side, yielding


@jitable
def _take_steps(open_arms: Flags, estimates: Records, part: Record, multiplier: float) -> bool:
    """True if the shares have settled."""
    rows, settled, total = part["slopes"], True, 0.0
    for arm in range(len(estimates)):
        if open_arms[arm]:
            share = estimates[arm]["target"]
            moved = share + rows[_MOVE, arm] - multiplier * rows[_GIVE, arm]
            kept = estimates[arm]["target"] = clip(moved, part["low"], part["high"])
            total += kept
            if part["low"] < share < part["high"]:  # what Newton leaves is this, squared
                settled &= kept == moved and abs(moved - share) <= 1e-6 * share
            else:
                settled &= kept == share
    return settled and abs(total - 1) <= 1e-13


@jitable_apart
def solve(
    target_rule: TargetRule,
    open_arms: Flags,
    estimates: Records,
    strata_state: Records,
    parts: Records,
    own: int,
) -> bool:
    """True if it has set the targets, and they meet the constraint."""
    first, last = (own, own + 1) if target_rule.per_stratum else (0, len(strata_state))
    slack = 0.0
    for x in range(first, last):
        if target_rule.per_stratum or strata_state[x]["weight"] > 0:
            part = _set_part(
                target_rule, open_arms, estimates[x], target_rule.applies[x, 0], parts[x]
            )
            slack += (1.0 if target_rule.per_stratum else strata_state[x]["weight"]) * part
    for _ in range(0 if math.isnan(slack) else _STEPS):
        excess, yielding = -slack, 0.0
        for x in range(first, last):
            weight = 1.0 if target_rule.per_stratum else strata_state[x]["weight"]
            if weight > 0:
                side, give = _set_steps(open_arms, estimates[x], parts[x])
                excess, yielding = excess + weight * side, yielding + weight * give
        if math.isnan(excess) or (excess > 0 and yielding < 1e-60):
            return False
        multiplier, settled = excess / yielding if excess > 0 else 0.0, True
        for x in range(first, last):
            if target_rule.per_stratum or strata_state[x]["weight"] > 0:
                settled &= _take_steps(open_arms, estimates[x], parts[x], multiplier)
        if settled:
            return True
    return False
