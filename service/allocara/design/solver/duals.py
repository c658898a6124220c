"""The multipliers of trial-wide constraints.

Minimize Σ wₓ Σₖ termₓₖ/πₓₖ, with each stratum's shares πₓ in its own region and Σ wₓ dₓⱼ·πₓ ≤ sⱼ
for each constraint j. For multipliers η ≥ 0 each stratum is solved alone, at the prices Σⱼ ηⱼ dₓⱼ.
The dual is concave and its gradient is the constraints' excess, so Newton's method with a line
search finds η. Capping η makes a constraint that cannot be met a heavy penalty: the result is then
the allocation with the least total excess. The caller scales terms and slopes to about 1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from allocara.design.jitable import Record, Records, jitable, jitable_apart
from allocara.design.solver.workspace import BROKEN, ROUNDING, solve_system
from allocara.interruption import checkpoint

CAP = 1e9
_BLIND_STEPS = 10  # of one line search, below the resolution


class Search(NamedTuple):
    tolerance: float  # of a constraint
    # Where constraints conflict, vast multipliers cancel in the prices, and rounding hides a move
    # of less than this part of the largest. A search among such moves would go on for minutes.
    resolution: float = ROUNDING
    haste: float = 8.0  # each widening of a search is so many times the last


# Given its problem and the duals, it solves every stratum at their `tried` multipliers, and adds
# the strata's parts to their `excess` and `give`.
Allocate = Callable[[Any, Records], None]


@jitable_apart
def _try(allocate: Allocate, problem: Any, duals: Records, step: float) -> None:
    """Allocate at the multipliers, moved by `step` along the direction."""
    checkpoint()
    for dual in duals:
        dual["tried"] = dual["multiplier"] + step * dual["direction"]
        dual["excess"] = -dual["slack"]
        for k in range(len(duals)):
            dual["give"][k] = 0.0
    allocate(problem, duals)


@jitable
def _newton_direction(duals: Records, work: Record) -> None:
    """Solve Hessian × direction = excess for the free multipliers."""
    hessian, direction = work["system"], work["vector"]
    for j in range(len(duals)):
        direction[j] = duals[j]["excess"] * duals[j]["free"]
        for k in range(len(duals)):
            hessian[j, k] = duals[j]["give"][k] * duals[j]["free"] * duals[k]["free"]
        # Constraints may be parallel, and every stratum may be in a corner of its region.
        hessian[j, j] = hessian[j, j] * (1 + 1e-10) + 1e-20
    solve_system(hessian, direction, len(duals))
    for j in range(len(duals)):
        duals[j]["direction"] = direction[j]


@jitable
def _leaves_range(multiplier: float, direction: float) -> bool:
    return (multiplier <= 0 and direction <= 0) or (multiplier >= CAP and direction >= 0)


@jitable
def _worst_excess(duals: Records, tolerance: float) -> float:
    """Among the multipliers that are free to mend it, which are marked. 0 at the optimum."""
    worst, largest = 0.0, 0.0
    for dual in duals:
        free = dual["in_use"] > 0 and not _leaves_range(dual["multiplier"], dual["excess"])
        dual["free"] = 1.0 if free else 0.0
        worst = max(worst, abs(dual["excess"]) * dual["free"])
        largest = max(largest, dual["multiplier"] * dual["free"])
    return 0.0 if worst <= tolerance + 1e-17 * largest else worst


@jitable
def _choose_direction(duals: Records, work: Record) -> None:
    """Set a direction in which the dual rises."""
    blocked = True
    while blocked:
        _newton_direction(duals, work)
        blocked = False
        for dual in duals:
            if dual["free"] > 0 and _leaves_range(dual["multiplier"], dual["direction"]):
                dual["free"] = 0.0
                blocked = True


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
def _line_search(
    allocate: Allocate, problem: Any, duals: Records, grain: float, haste: float
) -> float:
    """Move the multipliers to near the dual's peak along the direction. Returns how far."""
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
        _try(allocate, problem, duals, step)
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
            step, widening = min(widening * step, furthest), widening * haste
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


@jitable
def _climb(allocate: Allocate, problem: Any, duals: Records, work: Record, search: Search) -> None:
    least, stalls = math.inf, 0
    for _ in range(200):
        worst, grain = _worst_excess(duals, search.tolerance), 0.0
        least, stalls = (worst, 0) if worst < 0.9 * least else (least, stalls + 1)
        # A tiny move may also be one that ends at 0, which each multiplier may need.
        if worst == 0 or stalls > len(duals) + 1:
            return
        for dual in duals:
            grain = max(grain, search.resolution * dual["multiplier"])
        _choose_direction(duals, work)
        moved = _line_search(allocate, problem, duals, grain, search.haste)
        if moved == 0:
            return
        if moved >= grain:
            least = math.inf


@jitable
def is_unmet(dual: Record) -> bool:
    return bool(dual["in_use"] > 0 and dual["excess"] > BROKEN)


@jitable_apart
def solve(allocate: Allocate, problem: Any, duals: Records, work: Record, search: Search) -> bool:
    """The last allocation is the best. Returns whether it meets all constraints."""
    warm = True
    for dual in duals:
        warm = warm and dual["multiplier"] < 1e4
    for dual in duals:
        if not warm or dual["in_use"] == 0:
            dual["multiplier"] = 0.0
    _try(allocate, problem, duals, 0.0)
    _climb(allocate, problem, duals, work, search)
    capped, met = False, True
    for dual in duals:
        capped = capped or dual["multiplier"] == CAP
    for dual in duals:
        if capped and search.resolution > 0 and dual["multiplier"] < CAP:
            dual["excess"] = 0.0  # rounding: its multiplier would have mended anything more
        met = met and not is_unmet(dual)
    return met
