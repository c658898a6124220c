"""One stratum of more than two arms. Its limits and constraints make a polytope of shares.

Σ terms/share + price·shares is minimized over it by a primal active-set method (Nocedal and
Wright, chapter 16), with Newton's steps along the current face. The shares are the views' targets,
and never leave the polytope. A row reads row·shares ≤ its last entry: first each arm's lower and
upper limit, then the constraints.
"""

import math

import numpy as np

from allocara.design.jitable import Flags, Floats, Numbers, Record, Records, jitable, jitable_apart
from allocara.design.solver.workspace import BROKEN, ROUNDING, solve_system
from allocara.design.strata import larger
from allocara.interruption import checkpoint


@jitable
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += one[k] * other[k]
    return total


@jitable_apart
def _room(row: Floats, estimates: Records) -> float:
    room = float(row[len(estimates)])
    for arm in range(len(estimates)):
        room -= row[arm] * estimates[arm]["target"]
    return room


@jitable_apart
def _orthonormalize(basis: Floats, place: int, arms: int, least: float) -> bool:
    """Gram and Schmidt's step, done twice for accuracy. False if too little is left."""
    vector = basis[place]
    for turn in range(2 * place):
        overlap = _dot(vector, basis[turn % place], arms)
        for arm in range(arms):
            vector[arm] -= overlap * basis[turn % place, arm]
    length = math.sqrt(_dot(vector, vector, arms))
    for arm in range(arms if length > least else 0):
        vector[arm] /= length
    return length > least


@jitable_apart
def _set_face(rows: Floats, open_arms: Flags, work: Record) -> None:
    """Closed arms stay at 0, the shares sum to 1, and the binding rows hold as equations."""
    arms, basis, place = len(open_arms), work["basis"], 0
    for arm in range(arms):
        if not open_arms[arm]:
            for k in range(arms):
                basis[place, k] = k == arm
            place += 1
    work["fixed"] = place + 1
    work["count"] = max(work["count"], place + 1)
    while place < work["count"]:
        for k in range(arms):
            basis[place, k] = 1.0 if place < work["fixed"] else rows[work["binding"][place], k]
        _orthonormalize(basis, place, arms, 0.0)
        place += 1
    for arm in range(arms):
        if place < arms:
            for k in range(arms):
                basis[place, k] = k == arm
            place += int(_orthonormalize(basis, place, arms, math.sqrt(0.5 / arms)))


@jitable_apart
def set_step(work: Record, price: Floats, pulled: float, arms: int) -> None:
    """Newton's step along the face at the last curvature, for price − pulled × the terms' pull.

    A vast price may be square to the face. What rounding leaves of it must not move the shares.
    """
    first, system, vector = work["count"], work["system"], work["vector"]
    basis, free = work["basis"], arms - first
    noise = ROUNDING**2 * _dot(price, price, arms)
    for i in range(free):
        along = _dot(basis[first + i], price, arms)
        vector[i] = pulled * _dot(basis[first + i], work["pull"], arms) - along * (along**2 > noise)
        for j in range(free):
            total = 0.0
            for arm in range(arms):
                total += basis[first + i, arm] * work["curvature"][arm] * basis[first + j, arm]
            system[i, j] = total * (1 + 1e-13 * (i == j))
    solve_system(system, vector, free)
    for arm in range(arms):
        work["step"][arm] = 0.0
        for i in range(free):
            work["step"][arm] += vector[i] * basis[first + i, arm]


@jitable
def downhill(fall: Numbers) -> Numbers:
    """How much of Newton's step surely goes downhill, if no share falls by more than this part.

    That is up to where the share that falls most would itself be best.
    """
    ratio = np.sqrt(1 + 2 * larger(fall, 0.0))
    return 2 / (ratio * (ratio + 1))


@jitable
def least_force(price: Numbers, pull: Numbers) -> Numbers:
    """A smaller multiplier may be rounding, beside a price and a pull of these sizes."""
    return 100 * ROUNDING * price + 1e-11 * pull


@jitable
def _release(rows: Floats, work: Record, arms: int) -> bool:
    """Let go of the binding row with the most negative multiplier. False at the optimum."""
    gradient, binding, multipliers = work["gradient"], work["binding"], work["vector"]
    price, pull = _dot(work["price"], work["price"], arms), _dot(work["pull"], work["pull"], arms)
    worst, found = -least_force(math.sqrt(price), math.sqrt(pull)), -1
    for i in range(work["count"] - 1, work["fixed"] - 1, -1):
        across = work["basis"][i]
        force = _dot(across, gradient, arms)
        for later in range(i + 1, work["count"]):
            force += multipliers[later] * _dot(across, rows[binding[later]], arms)
        multipliers[i] = -force / _dot(across, rows[binding[i]], arms)
        if multipliers[i] < worst:
            worst, found = multipliers[i], i
    if found >= 0:
        work["count"] -= 1
        binding[found] = binding[work["count"]]
    return found >= 0


@jitable
def _advance(rows: Floats, estimates: Records, work: Record, length: float) -> bool:
    """Go this far along the step, or up to the first row in the way. True if that now binds."""
    arms, step, found = len(estimates), work["step"], -1
    least = 1e-10 * math.sqrt(_dot(step, step, arms))
    for row in range(len(rows)):
        rate = _dot(rows[row], step, arms)
        if rate > least and _room(rows[row], estimates) < length * rate:
            length, found = max(_room(rows[row], estimates), 0.0) / rate, row
    for arm in range(arms):
        estimates[arm]["target"] += length * step[arm]
    if found >= 0:
        work["binding"][work["count"]] = found
        work["count"] += 1
    return found >= 0


@jitable_apart
def minimize(
    rows: Floats, curved: float, open_arms: Flags, estimates: Records, work: Record
) -> None:
    """`curved` is 1, or 0 to leave out the work's terms and make the problem linear."""
    checkpoint()
    arms, changed = len(estimates), True
    work["count"] = 0
    for _ in range(400):
        if changed:
            _set_face(rows, open_arms, work)
        for arm in range(arms):
            work["pull"][arm], work["curvature"][arm] = 0.0, 1.0
            if curved and open_arms[arm]:
                share = estimates[arm]["target"]
                work["pull"][arm] = work["terms"][arm] / (share * share)
                work["curvature"][arm] = 2 * work["terms"][arm] / (share * share * share)
            work["gradient"][arm] = work["price"][arm] - work["pull"][arm]
        set_step(work, work["price"], 1.0, arms)
        fall, moved = 0.0, 0.0
        for arm in range(arms):
            scale = estimates[arm]["target"] if curved and open_arms[arm] else 1e-3
            moved = max(moved, abs(work["step"][arm]) / scale)
            fall = max(fall, -work["step"][arm] / scale)
        settled = moved <= 1e-7  # what Newton's last step leaves is this, squared
        changed = _advance(
            rows, estimates, work, downhill(fall) if curved else 1e12 * (not settled)
        )
        if settled and not changed:
            changed = _release(rows, work, arms)
            if not changed:
                return
    _set_face(rows, open_arms, work)


@jitable_apart
def admit(rows: Floats, ignore: bool, open_arms: Flags, estimates: Records, work: Record) -> bool:
    """From shares within the limits, move into each constraint in turn. False if one is unmet.

    That one is then dropped if `ignore`, and else loosened to the nearest that the earlier allow.
    """
    arms, all_met = len(estimates), True
    for place in range(2 * arms, len(rows)):
        row = rows[place]
        excess = -_room(row, estimates)
        if excess > 0:
            for arm in range(arms):
                work["start"][arm], work["price"][arm] = estimates[arm]["target"], row[arm]
            minimize(rows[:place], 0.0, open_arms, estimates, work)
            left = -_room(row, estimates)
            part = 1.0 if left >= 0 else excess / (excess - left)  # no further than is needed
            row[arms] += max(left, 0.0)
            if left > BROKEN:
                all_met = False
                if ignore:
                    part, row[arms] = 0.0, math.inf
            for arm in range(arms):
                start = work["start"][arm]
                estimates[arm]["target"] = part * estimates[arm]["target"] + (1 - part) * start
    return all_met
