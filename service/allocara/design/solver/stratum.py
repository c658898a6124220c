"""One stratum's part of the problem, whatever its number of arms."""

import math

from allocara.design.jitable import Flags, Floats, Numbers, Records, jitable, jitable_apart
from allocara.design.rule import TargetRule, clip, count_open
from allocara.design.solver import free, polytope, segment
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import EDGE, Solver
from allocara.design.strata import larger


@jitable
def term(estimates: Records, open_arms: Flags, arm: int) -> Numbers:
    """The arm's variance, once for each comparison that it is in."""
    return estimates[arm]["variance"] * (open_arms[arm] if arm else count_open(open_arms) - 1)


@jitable
def total_term(estimates: Records, open_arms: Flags) -> float:
    total = 0.0
    for arm in range(len(estimates)):
        total += term(estimates, open_arms, arm)
    return total


@jitable
def scaled(own: Numbers, total: Numbers, spread: Numbers, arms: int) -> Numbers:
    """A term over `spread`, which is the strata's `total` over those that are solved together.

    With no spread, shares are equal if the constraints allow, and cost almost nothing otherwise.
    """
    flat = (total <= 0) * (1e-7 * (spread > 0) + 1.0 * (spread <= 0))
    # With more arms, Newton's steps need some curvature.
    return larger(own / (spread + (spread <= 0)) + flat, 1e-12 if arms > 2 else 0.0)


@jitable_apart
def set_terms(open_arms: Flags, estimates: Records, spread: float, terms: Floats) -> None:
    total = total_term(estimates, open_arms)
    for arm in range(len(estimates)):
        terms[arm] = scaled(term(estimates, open_arms, arm), total, spread, len(estimates))


@jitable_apart
def _set_row(constraint: Records, open_arms: Flags, estimates: Records, row: Floats) -> None:
    """Scaled to slopes of at most 1. One that no share can move holds always, or never."""
    arms, largest, error = len(estimates), 0.0, 0.0
    for arm in range(arms):
        slope, rounding = slope_of(constraint, estimates, arm)
        row[arm] = slope * open_arms[arm]
        largest, error = max(largest, abs(row[arm])), max(error, rounding * open_arms[arm])
    slack = slack_of(constraint, estimates)
    if largest > 1e-200:
        for arm in range(arms):
            row[arm] /= largest
        row[arms] = clip(slack / largest, -2.0, 2.0)
    else:
        row[arms] = math.inf if slack >= -error else -1.0


@jitable_apart
def _start_within(
    low: float, high: float, open_arms: Flags, estimates: Records, rows: Floats
) -> None:
    """Set the limits' rows, and Neyman's shares within them."""
    arms = len(estimates)
    for arm in range(arms):
        for k in range(arms):
            rows[2 * arm, k], rows[2 * arm + 1, k] = -1.0 * (k == arm), 1.0 * (k == arm)
        rows[2 * arm, arms], rows[2 * arm + 1, arms] = -low, free.highest(high, open_arms)
        estimates[arm]["target"] = math.sqrt(term(estimates, open_arms, arm))
    free.scale_to_limits(low, high, open_arms, estimates)


@jitable_apart
def set_region(
    target_rule: TargetRule,
    low: float,
    high: float,
    open_arms: Flags,
    estimates: Records,
    x: int,
    solver: Solver,
) -> bool:
    """The shares that these limits and stratum x's own constraints allow.

    False if a constraint cannot be met even without the limits.
    """
    low, high, arms = max(low, EDGE), min(high, 1 - EDGE), len(estimates)
    if arms == 2:
        least, most, met = segment.allowed_range(target_rule, estimates, x)
        solver.parts[x]["low"] = clip(least, low, high)
        solver.parts[x]["high"] = clip(most, low, high)
        return bool(met)
    rows, work, met = solver.rows[x], solver.work[0], True
    for turn in range(3):  # within the limits; if that fails, without them, and within them again
        for j in range(target_rule.per_stratum):
            row = rows[2 * arms + j]
            if not target_rule.applies[x, j]:
                row[arms] = math.inf
            elif turn < 2 or row[arms] < math.inf:
                _set_row(target_rule.constraints[j], open_arms, estimates, row)
        _start_within(
            EDGE if turn == 1 else low, 1.0 if turn == 1 else high, open_arms, estimates, rows
        )
        admitted = polytope.admit(
            rows, turn == 1 and target_rule.ignore_infeasible, open_arms, estimates, work
        )
        if turn == 0 and admitted:
            break
        met = admitted if turn == 1 else met
    return met


@jitable
def set_shares(open_arms: Flags, estimates: Records, x: int, weight: float, solver: Solver) -> None:
    """The best shares in the region at the work's prices. Adds how they give way to the duals."""
    part, work, arms, count = solver.parts[x], solver.work[0], len(estimates), len(solver.duals)
    slopes = part["slopes"]
    if arms == 2:
        share, give = segment.best_share(part, work["price"][1], estimates[1]["target"])
        estimates[0]["target"], estimates[1]["target"] = 1 - share, share
        for j in range(count):
            for k in range(count):
                solver.duals[j]["give"][k] += weight * (give * slopes[j, 1] * slopes[k, 1])
        return
    for arm in range(arms):
        work["terms"][arm] = part["terms"][arm]
    polytope.minimize(solver.rows[x], 1.0, open_arms, estimates, work)
    for j in range(count):
        polytope.set_step(work, slopes[j], 0.0, arms)
        for k in range(count):
            give = 0.0
            for arm in range(arms):
                give -= work["step"][arm] * slopes[k, arm]
            solver.duals[j]["give"][k] += weight * give


@jitable
def solve_alone(
    target_rule: TargetRule, open_arms: Flags, estimates: Records, x: int, solver: Solver
) -> bool:
    """Set the targets of a stratum of more than two arms. False if a constraint is infeasible."""
    met = set_region(
        target_rule, target_rule.low, target_rule.high, open_arms, estimates, x, solver
    )
    spread, work = total_term(estimates, open_arms), solver.work[0]
    for arm in range(len(estimates)):
        work["price"][arm] = 0.0
    set_terms(open_arms, estimates, spread, work["terms"])
    polytope.minimize(solver.rows[x], 1.0, open_arms, estimates, work)
    return met
