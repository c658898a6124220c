"""Trial-wide constraints on two arms, in the very arithmetic of data format 0001. For replay only.

Where such constraints conflict, the targets' last eight digits or more are rounding, so a recorded
draw is found again only by the same operations in the same order. Do not tidy or tune these.
"""

from allocara.design.jitable import Flags, Floats, Record, Records
from allocara.design.rule import TargetRule, clip
from allocara.design.solver import constrained, duals
from allocara.design.solver.workspace import Solver

_SEARCH = duals.Search(tolerance=1e-11, resolution=0.0, haste=1.0)


def solve(
    target_rule: TargetRule,
    open_arms: Flags,
    estimates: Records,
    strata_state: Records,
    multipliers: Floats,
    own: int,
    solver: Solver,
) -> bool:
    """In the place of `constrained.solve`, from targets and multipliers of 0."""
    problem = open_arms, estimates, strata_state, solver
    return constrained.solve_together(_allocate, _SEARCH, target_rule, problem, multipliers)


def _allocate(problem: constrained.Problem, rows: Records) -> None:
    _, estimates, strata_state, solver = problem
    for own, weight, part in zip(estimates, strata_state["weight"], solver.parts, strict=True):
        if weight > 0:
            slopes, price = part["slopes"][: len(rows), 1], 0.0
            for multiplier, slope in zip(rows["tried"], slopes, strict=True):
                price += multiplier * slope
            share, give = _best_share(part, price, own[1]["target"])
            own["target"] = 1 - share, share
            rows["excess"] += weight * slopes * share
            rows["give"][:, : len(rows)] += weight * give * slopes[:, None] * slopes


def _best_share(part: Record, price: float, start: float) -> tuple[float, float]:
    a, b, low, high = part["terms"][1], part["terms"][0], part["low"], part["high"]
    if a * (1 - low) ** 2 - b * low**2 <= price * (low * (1 - low)) ** 2:
        return low, 0.0
    if a * (1 - high) ** 2 - b * high**2 >= price * (high * (1 - high)) ** 2:
        return high, 0.0
    share, give = clip(start, low, high), 0.0
    for _ in range(200):
        left, right = 1 / share, 1 / (1 - share)
        gap = a * left * left - b * right * right - price
        give = 0.5 / (a * left * left * left + b * right * right * right)
        step = gap * give
        if abs(step) <= 1e-7 * share * (1 - share):
            return share + step, give
        low, high = (share, high) if gap > 0 else (low, share)
        share = share + step if low < share + step < high else (low + high) / 2
    return share, give
