"""A short cut for two arms under one trial-wide constraint, the usual case.

Newton's method moves the shares and the multiplier at once, from the last solution. It has no
safeguard: where it does not settle in a few steps, `duals` takes over.
"""

import math

from allocara.design.jitable import Records, jitable
from allocara.design.rule import TargetRule, clip
from allocara.design.solver import segment
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import EDGE

_STEPS = 12
_SMALL = 1e-60  # dividing by less could overflow


@jitable
def _set_parts(
    target_rule: TargetRule, estimates: Records, strata_state: Records, parts: Records
) -> float:
    """Each stratum's range, slope and first share. Returns the slack, or NaN for a hard case."""
    constraint, slack = target_rule.constraints[target_rule.per_stratum], 0.0
    least, most = max(target_rule.low, EDGE), min(target_rule.high, 1 - EDGE)
    for x in range(len(strata_state)):
        own, part = estimates[x], parts[x]
        if strata_state[x]["weight"] > 0:
            low, high, met = segment.allowed_range(target_rule, own, x)
            if not met or min(own[0]["variance"], own[1]["variance"]) < _SMALL:
                return math.nan
            applies = target_rule.applies[x, target_rule.per_stratum]
            part["low"], part["high"] = clip(low, least, most), clip(high, least, most)
            part["slopes"][0, 1] = slope_of(constraint, own, 1)[0] * applies
            slack += strata_state[x]["weight"] * applies * slack_of(constraint, own)
            own[1]["target"] = clip(own[1]["target"] or 0.5, part["low"], part["high"])
    return slack


@jitable
def solve(
    target_rule: TargetRule, estimates: Records, strata_state: Records, parts: Records
) -> bool:
    """True if it has set the targets, and they meet every constraint."""
    slack = _set_parts(target_rule, estimates, strata_state, parts)
    for _ in range(0 if math.isnan(slack) else _STEPS):
        excess, yielding = -slack, 0.0
        for x in range(len(strata_state)):
            weight, part, share = strata_state[x]["weight"], parts[x], estimates[x, 1]["target"]
            if weight > 0:
                move, give = segment.newton(
                    estimates[x, 1]["variance"], estimates[x, 0]["variance"], share
                )
                free, slope = part["low"] < share < part["high"], part["slopes"][0, 1]
                part["terms"][0], part["terms"][1] = move, give * slope
                excess += weight * slope * (share + move * free)
                yielding += weight * slope * slope * give * free
        if excess > 0 and yielding < _SMALL:
            return False
        multiplier, settled = excess / yielding if excess > 0 else 0.0, True
        for x in range(len(strata_state)):
            part, share = parts[x], estimates[x, 1]["target"]
            if strata_state[x]["weight"] > 0:
                moved = share + part["terms"][0] - multiplier * part["terms"][1]
                kept = clip(moved, part["low"], part["high"])
                if part["low"] < share < part["high"]:  # what Newton leaves is this, squared
                    settled &= kept == moved and abs(moved - share) <= 1e-6 * share * (1 - share)
                else:
                    settled &= kept == share
                estimates[x, 0]["target"], estimates[x, 1]["target"] = 1 - kept, kept
        if settled:
            return True
    return False
