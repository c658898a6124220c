"""One stratum of two arms. Treatment's share π is all there is to choose, within a range."""

from allocara.design.jitable import Numbers, Record, Records, jitable
from allocara.design.rule import TargetRule, clip
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.strata import Strata, larger, smaller, some, where


@jitable
def allowed_range(
    target_rule: TargetRule, estimates: Records, x: Strata
) -> tuple[Numbers, Numbers, Numbers]:
    """The shares that stratum x's own constraints allow (Xin and Ma, Remark 2.3).

    Also returns whether all are met. Where two conflict, the one listed first holds.
    """
    low, high, met = 0.0, 1.0, True
    for j in range(target_rule.per_stratum):
        applies = target_rule.applies[x, j]
        if some(applies):
            slope, rounding = slope_of(target_rule.constraints[j], estimates, 1)
            slack = slack_of(target_rule.constraints[j], estimates)
            possible = smaller(slope * low, slope * high) <= slack + rounding
            met &= where(applies, possible, True)
            held = applies & (possible | (not target_rule.ignore_infeasible))
            edge = smaller(larger(slack / where(slope == 0, 1.0, slope), low), high)
            low, high = where(held & (slope < 0), edge, low), where(held & (slope > 0), edge, high)
    return low, high, met


@jitable
def newton(a: float, b: float, share: float) -> tuple[float, float]:
    """For a/π² − b/(1 − π)² = price: Newton's step at price 0, and what a unit takes off it."""
    rest = 1 - share
    left, right = a * rest * rest, b * share * share
    scale = 0.5 * share * rest / (left * rest + right * share)
    return (left - right) * scale, (share * rest) * (share * rest) * scale


@jitable
def best_share(part: Record, price: float, start: float) -> tuple[float, float]:
    """Solve a/π² − b/(1 − π)² = price within the range. Returns π and −dπ/d(price)."""
    a, b, low, high = part["terms"][1], part["terms"][0], part["low"], part["high"]
    if a * (1 - low) ** 2 - b * low**2 <= price * (low * (1 - low)) ** 2:
        return low, 0.0
    if a * (1 - high) ** 2 - b * high**2 >= price * (high * (1 - high)) ** 2:
        return high, 0.0
    share, give = clip(start, low, high), 0.0
    for _ in range(200):
        move, give = newton(a, b, share)
        step = move - price * give
        if abs(step) <= 1e-7 * share * (1 - share):  # what Newton leaves is this, squared
            return share + step, give
        if step > 0:
            low = share
        else:
            high = share
        share = share + step if low < share + step < high else (low + high) / 2
    return share, give
