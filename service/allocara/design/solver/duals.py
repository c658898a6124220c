"""The multipliers of trial-wide constraints.

Minimize Σ wₓ Σₖ termₓₖ/πₓₖ, with each stratum's shares πₓ in its own region and Σ wₓ dₓⱼ·πₓ ≤ sⱼ
for each constraint j. For multipliers η ≥ 0 each stratum is solved alone, at the prices Σⱼ ηⱼ dₓⱼ.
The dual is concave and its gradient is the constraints' excess, so Newton's method with a line
search finds η. Capping η makes a constraint that cannot be met a heavy penalty: the result is then
the allocation with the least total excess. The caller scales terms and slopes to about 1.
"""

from allocara.design.jitable import Flags, Record, Records, jitable, jitable_apart
from allocara.design.solver.stratum import set_shares
from allocara.design.solver.workspace import BROKEN, Solver, solve_system

CAP = 1e9
_TOLERANCE = 1e-11


@jitable_apart
def _allocate(
    open_arms: Flags, views: Records, notes: Records, solver: Solver, step: float
) -> None:
    """Set the targets and excesses for the multipliers, moved by `step` along the direction."""
    duals, price = solver.duals, solver.work[0]["price"]
    for dual in duals:
        dual["excess"] = -dual["slack"]
    for x in range(len(notes)):
        weight, slopes = notes[x]["weight"], solver.parts[x]["slopes"]
        if weight > 0:
            for arm in range(len(open_arms)):
                price[arm] = 0.0
                for j in range(len(duals)):
                    multiplier = duals[j]["multiplier"] + step * duals[j]["direction"]
                    price[arm] += multiplier * slopes[j, arm]
            set_shares(open_arms, views[x], x, solver)
            for j in range(len(duals)):
                for arm in range(1, len(open_arms)):
                    duals[j]["excess"] += weight * slopes[j, arm] * views[x, arm]["target"]


@jitable
def _newton_direction(notes: Records, solver: Solver) -> None:
    """Solve Hessian × direction = excess for the free multipliers."""
    duals, hessian, direction = solver.duals, solver.work[0]["system"], solver.work[0]["vector"]
    for j in range(len(duals)):
        direction[j] = duals[j]["excess"] * duals[j]["free"]
        for k in range(len(duals)):
            total = 0.0
            for x in range(len(notes)):
                total += notes[x]["weight"] * solver.parts[x]["give"][j, k]
            hessian[j, k] = total * duals[j]["free"] * duals[k]["free"]
        # Constraints may be parallel, and every stratum may be in a corner of its region.
        hessian[j, j] = hessian[j, j] * (1 + 1e-10) + 1e-20
    solve_system(hessian, direction, len(duals))
    for j in range(len(duals)):
        duals[j]["direction"] = direction[j]


@jitable
def _leaves_range(multiplier: float, direction: float) -> bool:
    return (multiplier <= 0 and direction <= 0) or (multiplier >= CAP and direction >= 0)


@jitable
def _choose_direction(notes: Records, solver: Solver) -> bool:
    """Set a direction in which the dual rises. False at the optimum."""
    duals = solver.duals
    worst, largest = 0.0, 0.0
    for dual in duals:
        free = dual["in_use"] > 0 and not _leaves_range(dual["multiplier"], dual["excess"])
        dual["free"] = 1.0 if free else 0.0
        worst = max(worst, abs(dual["excess"]) * dual["free"])
        largest = max(largest, dual["multiplier"] * dual["free"])
    if worst <= _TOLERANCE + 1e-17 * largest:
        return False
    blocked = True
    while blocked:
        _newton_direction(notes, solver)
        blocked = False
        for dual in duals:
            if dual["free"] > 0 and _leaves_range(dual["multiplier"], dual["direction"]):
                dual["free"] = 0.0
                blocked = True
    return True


@jitable
def _rise(duals: Records) -> float:
    """The dual's slope along the direction."""
    total = 0.0
    for dual in duals:
        total += dual["excess"] * dual["direction"]
    return total


@jitable
def _room(multiplier: float, direction: float) -> float:
    """The step that takes a multiplier to 0 or to its cap."""
    return (CAP - multiplier) / direction if direction > 0 else -multiplier / direction


@jitable
def _line_search(open_arms: Flags, views: Records, notes: Records, solver: Solver) -> bool:
    """Move the multipliers to near the dual's peak along the direction. False if none moved."""
    duals = solver.duals
    first, furthest, longest, largest = _rise(duals), 1e300, 0.0, 1.0
    if first <= 0:
        return False
    for dual in duals:
        if dual["direction"] != 0:
            furthest = min(furthest, _room(dual["multiplier"], dual["direction"]))
            longest = max(longest, abs(dual["direction"]))
            largest = max(largest, dual["multiplier"])
    # Where the dual is flat Newton's step is huge, so start near and widen.
    step, short, far = min(1.0, furthest, 16 * largest / longest), 0.0, -1.0
    for _ in range(100):
        _allocate(open_arms, views, notes, solver, step)
        rise = _rise(duals)
        if -0.1 * first <= rise <= 0.5 * first or (rise > 0 and step >= furthest):
            break
        if rise > 0:
            short = step
        else:
            far = step
        step = min(8 * step, furthest) if far < 0 else (short + far) / 2
    moved = False
    for dual in duals:
        old, direction = dual["multiplier"], dual["direction"]
        if direction != 0 and step >= _room(old, direction):
            dual["multiplier"] = CAP if direction > 0 else 0.0
        else:
            dual["multiplier"] = old + step * direction
        moved = moved or dual["multiplier"] != old
    return moved


@jitable
def is_unmet(dual: Record) -> bool:
    return bool(dual["in_use"] > 0 and dual["excess"] > BROKEN)


@jitable_apart
def solve(open_arms: Flags, views: Records, notes: Records, solver: Solver) -> bool:
    """Set the targets of every stratum with a weight. Returns whether all constraints are met."""
    warm = True
    for dual in solver.duals:
        warm = warm and dual["multiplier"] < 1e4
    for dual in solver.duals:
        if not warm or dual["in_use"] == 0:
            dual["multiplier"] = 0.0
    _allocate(open_arms, views, notes, solver, 0.0)
    for _ in range(200):
        if not _choose_direction(notes, solver):
            break
        if not _line_search(open_arms, views, notes, solver):
            break
    met = True
    for dual in solver.duals:
        met = met and not is_unmet(dual)
    return met
