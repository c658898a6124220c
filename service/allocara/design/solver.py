"""Xin and Ma's problem (3) under trial-wide constraints.

Minimize Σ wₓ (aₓ/πₓ + bₓ/(1 − πₓ)), where a and b are the variances of arms 1 and 0, with each
πₓ in its own range and Σ wₓ dₓⱼ πₓ ≤ sⱼ for each constraint j.

For multipliers η ≥ 0, each stratum's best π solves a/π² − b/(1 − π)² = Σⱼ ηⱼ dₓⱼ. The dual is
concave and its gradient is the constraints' excess, so Newton's method with a line search finds η.
Capping η makes a constraint that cannot be met a heavy penalty: the result is then the allocation
with the least total excess. The caller scales variances and slopes to about 1.

A stratum's give is −dπ/d(Σηd), and 0 where π is at an end of its range.
"""

from allocara.design.jitable import Record, Records, jitable, jitable_apart
from allocara.design.rule import clip

# Ranges stop this short of 0 and 1, where the variance is infinite.
EDGE = 1e-9
_CAP = 1e9
_TOLERANCE = 1e-11


@jitable
def _best_share(stratum: Record, price: float) -> tuple[float, float]:
    """Solve a/π² − b/(1 − π)² = price within the stratum's range. Returns π and its give."""
    a, b, low, high = stratum["a"], stratum["b"], stratum["low"], stratum["high"]
    if a * (1 - low) ** 2 - b * low**2 <= price * (low * (1 - low)) ** 2:
        return low, 0.0
    if a * (1 - high) ** 2 - b * high**2 >= price * (high * (1 - high)) ** 2:
        return high, 0.0
    share, give = clip(stratum["target"], low, high), 0.0
    for _ in range(200):
        left, right = 1 / share, 1 / (1 - share)
        gap = a * left * left - b * right * right - price
        give = 0.5 / (a * left * left * left + b * right * right * right)
        step = gap * give
        if abs(step) <= 1e-7 * share * (1 - share):  # what Newton leaves is this, squared
            return share + step, give
        if gap > 0:
            low = share
        else:
            high = share
        share = share + step if low < share + step < high else (low + high) / 2
    return share, give


@jitable_apart
def _allocate(strata: Records, duals: Records, step: float) -> None:
    """Set the targets and excesses for the multipliers, moved by `step` along the direction."""
    for dual in duals:
        dual["excess"] = -dual["slack"]
    for stratum in strata:
        if stratum["weight"] > 0:
            slopes, price = stratum["slopes"], 0.0
            for j in range(len(duals)):
                price += (duals[j]["multiplier"] + step * duals[j]["direction"]) * slopes[j]
            stratum["target"], stratum["give"] = _best_share(stratum, price)
            for j in range(len(duals)):
                duals[j]["excess"] += stratum["weight"] * slopes[j] * stratum["target"]


@jitable_apart
def _newton_direction(strata: Records, duals: Records) -> None:
    """Solve Hessian × direction = excess for the free multipliers, by Gaussian elimination."""
    count = len(duals)
    for j in range(count):
        row = duals[j]["hessian"]
        duals[j]["direction"] = duals[j]["excess"] * duals[j]["free"]
        for k in range(count):
            total = 0.0
            for stratum in strata:
                slopes = stratum["slopes"]
                total += stratum["weight"] * stratum["give"] * slopes[j] * slopes[k]
            row[k] = total * duals[j]["free"] * duals[k]["free"]
        # Constraints may be parallel, and every stratum may be at an end of its range.
        row[j] = row[j] * (1 + 1e-10) + 1e-20
    for j in range(count):
        for k in range(j + 1, count):
            pivot, row = duals[j]["hessian"], duals[k]["hessian"]
            factor = row[j] / pivot[j]
            duals[k]["direction"] -= factor * duals[j]["direction"]
            for column in range(j, count):
                row[column] -= factor * pivot[column]
    for j in range(count - 1, -1, -1):
        row = duals[j]["hessian"]
        for k in range(j + 1, count):
            duals[j]["direction"] -= row[k] * duals[k]["direction"]
        duals[j]["direction"] /= row[j]


@jitable
def _leaves_range(multiplier: float, direction: float) -> bool:
    return (multiplier <= 0 and direction <= 0) or (multiplier >= _CAP and direction >= 0)


@jitable
def _choose_direction(strata: Records, duals: Records) -> bool:
    """Set a direction in which the dual rises. False at the optimum."""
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
        _newton_direction(strata, duals)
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
    return (_CAP - multiplier) / direction if direction > 0 else -multiplier / direction


@jitable
def _line_search(strata: Records, duals: Records) -> bool:
    """Move the multipliers to near the dual's peak along the direction. False if none moved."""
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
        _allocate(strata, duals, step)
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
            dual["multiplier"] = _CAP if direction > 0 else 0.0
        else:
            dual["multiplier"] = old + step * direction
        moved = moved or dual["multiplier"] != old
    return moved


@jitable
def is_unmet(dual: Record) -> bool:
    return bool(dual["in_use"] > 0 and dual["excess"] > 1e-7)


@jitable_apart
def solve(strata: Records, duals: Records) -> bool:
    """Set the target of every stratum with a weight. Returns whether all constraints are met."""
    warm = True
    for dual in duals:
        warm = warm and dual["multiplier"] < 1e4
    for dual in duals:
        if not warm or dual["in_use"] == 0:
            dual["multiplier"] = 0.0
    _allocate(strata, duals, 0.0)
    for _ in range(200):
        if not _choose_direction(strata, duals) or not _line_search(strata, duals):
            break
    met = True
    for dual in duals:
        met = met and not is_unmet(dual)
    return met
