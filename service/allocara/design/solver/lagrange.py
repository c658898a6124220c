"""The Lagrange multipliers η ≥ 0 of the trial-wide constraints.

At any η, each stratum is solved alone at the prices Σⱼ ηⱼ × slopesⱼ. The dual function is concave,
and its gradient is the constraints' excess, so Newton's method with a line search finds its peak.
Capping η makes a constraint that cannot be met a heavy penalty: the result is then the allocation
with the least total excess. Terms and slopes are scaled to about 1.
"""

import math

from allocara.design.jitable import Record, Records, jitable, jitable_apart
from allocara.design.solver import region
from allocara.design.solver.workspace import BROKEN, ROUNDING, Solver, dot, solve_system
from allocara.interruption import checkpoint

CAP = 1e9
_TOLERANCE = 1e-11  # of a constraint
# Where constraints conflict, vast multipliers cancel in the prices, and rounding hides a small
# move. A line search gives up after so many of those.
_BLIND_STEPS = 10


@jitable_apart
def solve(strata: int, solver: Solver) -> bool:
    """Set the shares of the first so many parts. Returns whether they meet all constraints."""
    duals, warm = solver.duals, True
    for dual in duals:
        warm = warm and dual["multiplier"] < 1e4
    for dual in duals:
        if not warm or dual["in_use"] == 0:
            dual["multiplier"] = 0.0
    _allocate(strata, solver, 0.0)
    least, stalls = math.inf, 0
    for _ in range(200):
        worst, grain = _worst_excess(duals), 0.0
        least, stalls = (worst, 0) if worst < 0.9 * least else (least, stalls + 1)
        # A tiny move may also be one that ends at 0, which each multiplier may need.
        if worst == 0 or stalls > len(duals) + 1:
            break
        for dual in duals:
            grain = max(grain, ROUNDING * dual["multiplier"])
        _set_hessian(strata, solver)
        _choose_direction(duals, solver.work[0])
        moved = _line_search(strata, solver, grain)
        if moved == 0:
            break
        if moved >= grain:
            least = math.inf
    capped, met = False, True
    for dual in duals:
        capped = capped or dual["multiplier"] == CAP
    for dual in duals:
        if capped and dual["multiplier"] < CAP:
            dual["excess"] = 0.0  # rounding: its multiplier would have mended anything more
        met = met and not is_unmet(dual)
    return met


@jitable
def is_unmet(dual: Record) -> bool:
    return bool(dual["in_use"] > 0 and dual["excess"] > BROKEN)


@jitable_apart
def _allocate(strata: int, solver: Solver, step: float) -> None:
    """The best shares, and the excess, at the multipliers moved by `step` along the direction."""
    checkpoint()
    duals = solver.duals
    for dual in duals:
        dual["tried"] = dual["multiplier"] + step * dual["direction"]
        dual["excess"] = -dual["slack"]
    for place in range(strata):
        part = solver.parts[place]
        price, slopes, shares, arms = part["price"], part["slopes"], part["shares"], part["arms"]
        for arm in range(arms):
            price[arm] = 0.0
        for j in range(len(duals)):
            for arm in range(1, arms if duals[j]["tried"] else 1):
                price[arm] += duals[j]["tried"] * slopes[j][arm]
        region.minimize(part, solver.rows[place], solver.work[0])
        for j in range(len(duals)):
            duals[j]["excess"] += part["weight"] * dot(slopes[j], shares, arms)


@jitable
def _worst_excess(duals: Records) -> float:
    """Among the multipliers that are free to mend it, which are marked. 0 at the optimum."""
    worst, largest = 0.0, 0.0
    for dual in duals:
        free = dual["in_use"] > 0 and not _leaves_range(dual["multiplier"], dual["excess"])
        dual["free"] = 1.0 if free else 0.0
        worst = max(worst, abs(dual["excess"]) * dual["free"])
        largest = max(largest, dual["multiplier"] * dual["free"])
    return 0.0 if worst <= _TOLERANCE + 1e-17 * largest else worst


@jitable
def _leaves_range(multiplier: float, direction: float) -> bool:
    return (multiplier <= 0 and direction <= 0) or (multiplier >= CAP and direction >= 0)


@jitable
def _set_hessian(strata: int, solver: Solver) -> None:
    """Among the free multipliers."""
    duals, work = solver.duals, solver.work[0]
    for j in range(len(duals)):
        hessian = duals[j]["hessian"]
        for k in range(len(duals)):
            hessian[k] = 0.0
        for part in solver.parts[: strata if duals[j]["free"] else 0]:
            region.set_step(part, part["slopes"][j], work)
            for k in range(len(duals)):
                if duals[k]["free"]:
                    hessian[k] -= part["weight"] * dot(
                        work["step"], part["slopes"][k], part["arms"]
                    )


@jitable
def _choose_direction(duals: Records, work: Record) -> None:
    """Newton's, Hessian × direction = excess, among those that it keeps in their range."""
    system, direction, blocked = work["system"], work["vector"], True
    while blocked:
        for j in range(len(duals)):
            direction[j] = duals[j]["excess"] * duals[j]["free"]
            for k in range(len(duals)):
                system[j][k] = duals[j]["hessian"][k] * duals[j]["free"] * duals[k]["free"]
            # Constraints may be parallel, and every stratum may be in a corner of its region.
            system[j][j] = system[j][j] * (1 + 1e-10) + 1e-20
        solve_system(system, direction, len(duals))
        blocked = False
        for j in range(len(duals)):
            duals[j]["direction"] = direction[j]
            if duals[j]["free"] > 0 and _leaves_range(duals[j]["multiplier"], direction[j]):
                duals[j]["free"], blocked = 0.0, True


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
def _line_search(strata: int, solver: Solver, grain: float) -> float:
    """Move the multipliers to near the dual's peak along the direction. Returns how far."""
    duals = solver.duals
    first, furthest, longest, largest = _rise(duals), 1e300, 0.0, 1.0
    if first <= 0:
        return 0.0
    for dual in duals:
        if dual["direction"] != 0:
            furthest = min(furthest, _room(dual["multiplier"], dual["direction"]))
            longest = max(longest, abs(dual["direction"]))
            largest = max(largest, dual["multiplier"])
    # Where the dual is flat Newton's step is huge, so start near and widen.
    step, short, far = min(1.0, furthest, 16 * largest / longest), 0.0, -1.0
    blind, widening = 0, 8.0
    for _ in range(100):
        _allocate(strata, solver, step)
        rise = _rise(duals)
        if -0.1 * first <= rise <= 0.5 * first or (rise > 0 and step >= furthest):
            break
        if rise > 0:
            short = step
        else:
            far = step
        blind += int(far > 0 and (far - short) * longest < grain)
        if blind > _BLIND_STEPS:
            break
        if far < 0:
            step, widening = min(widening * step, furthest), 8 * widening
        else:
            step = math.sqrt(short * far) if far > 9 * short > 0 else (short + far) / 2
    moved = 0.0
    for dual in duals:
        old, direction = dual["multiplier"], dual["direction"]
        if direction != 0 and step >= _room(old, direction):
            dual["multiplier"] = CAP if direction > 0 else 0.0
        else:
            dual["multiplier"] = old + step * direction
        moved = max(moved, abs(dual["multiplier"] - old))
    return moved
