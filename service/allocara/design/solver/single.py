"""A short cut for two arms under one trial-wide constraint, the usual case.

Newton's method moves the shares and the multiplier at once, from the last solution. It has no
safeguard: where it does not settle in a few steps, `duals` takes over.
"""

import math

from allocara.design.jitable import Records, jitable
from allocara.design.rule import Aim, clip
from allocara.design.solver import segment
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import EDGE

_STEPS = 12
_SMALL = 1e-60  # dividing by less could overflow


@jitable
def _set_parts(aim: Aim, views: Records, notes: Records, parts: Records) -> float:
    """Each stratum's range, slope and first share. Returns the slack, or NaN for a hard case."""
    constraint, slack = aim.constraints[aim.local], 0.0
    least, most = max(aim.low, EDGE), min(aim.high, 1 - EDGE)
    for x in range(len(notes)):
        own, part = views[x], parts[x]
        if notes[x]["weight"] > 0:
            low, high, met = segment.allowed_range(aim, own, x)
            if not met or min(own[0]["variance"], own[1]["variance"]) < _SMALL:
                return math.nan
            applies = aim.applies[x, aim.local]
            part["low"], part["high"] = clip(low, least, most), clip(high, least, most)
            part["slopes"][0, 1] = slope_of(constraint, own, 1)[0] * applies
            slack += notes[x]["weight"] * applies * slack_of(constraint, own)
            own[1]["target"] = clip(own[1]["target"] or 0.5, part["low"], part["high"])
    return slack


@jitable
def solve(aim: Aim, views: Records, notes: Records, parts: Records) -> bool:
    """True if it has set the targets, and they meet every constraint."""
    slack = _set_parts(aim, views, notes, parts)
    for _ in range(0 if math.isnan(slack) else _STEPS):
        excess, yielding = -slack, 0.0
        for x in range(len(notes)):
            weight, part, share = notes[x]["weight"], parts[x], views[x, 1]["target"]
            if weight > 0:
                move, give = segment.newton(views[x, 1]["variance"], views[x, 0]["variance"], share)
                free, slope = part["low"] < share < part["high"], part["slopes"][0, 1]
                part["terms"][0], part["terms"][1] = move, give * slope
                excess += weight * slope * (share + move * free)
                yielding += weight * slope * slope * give * free
        if excess > 0 and yielding < _SMALL:
            return False
        multiplier, settled = excess / yielding if excess > 0 else 0.0, True
        for x in range(len(notes)):
            part, share = parts[x], views[x, 1]["target"]
            if notes[x]["weight"] > 0:
                moved = share + part["terms"][0] - multiplier * part["terms"][1]
                kept = clip(moved, part["low"], part["high"])
                if part["low"] < share < part["high"]:  # what Newton leaves is this, squared
                    settled &= kept == moved and abs(moved - share) <= 1e-6 * share * (1 - share)
                else:
                    settled &= kept == share
                views[x, 0]["target"], views[x, 1]["target"] = 1 - kept, kept
        if settled:
            return True
    return False
