"""A stratum of more than two arms under its own constraints, which make a polytope of shares.

Σ terms/share + price × share is minimized over it by a primal active-set method (Nocedal and
Wright, chapter 16), with Newton's steps along the current face. The shares never leave it. A row
reads row·shares ≤ its last entry: first each arm's lower and upper limit, then the constraints.
"""

import math

from allocara.design.jitable import Floats, Record, jitable, jitable_apart
from allocara.design.solver.workspace import BROKEN, ROUNDING, dot, solve_system
from allocara.interruption import checkpoint


@jitable_apart
def admit(rows: Floats, ignore: bool, part: Record, work: Record) -> bool:
    """From shares within the limits, move into each constraint in turn. False if one is unmet.

    That one is then dropped if `ignore`, and else loosened to the nearest that the earlier allow.
    """
    arms, shares, start, all_met = part["arms"], part["shares"], work["start"], True
    for arm in range(arms):
        for k in range(arms):
            rows[2 * arm][k], rows[2 * arm + 1][k] = -1.0 * (k == arm), 1.0 * (k == arm)
        rows[2 * arm][arms], rows[2 * arm + 1][arms] = -part["low"][arm], part["high"][arm]
    for place in range(2 * arms, len(rows)):
        row, part["count"] = rows[place], 0
        excess = dot(row, shares, arms) - row[arms]
        if excess > 0:
            for arm in range(arms):
                start[arm], part["price"][arm] = shares[arm], row[arm]
            minimize(rows[:place], False, part, work)
            left = dot(row, shares, arms) - row[arms]
            way = 1.0 if left >= 0 else excess / (excess - left)  # no further than is needed
            row[arms] += max(left, 0.0)
            if left > BROKEN:
                all_met = False
                if ignore:
                    way, row[arms] = 0.0, math.inf
            for arm in range(arms):
                shares[arm] = way * shares[arm] + (1 - way) * start[arm]
    part["count"] = 0
    return all_met


@jitable_apart
def minimize(rows: Floats, curved: bool, part: Record, work: Record) -> None:
    """From the last face. If not `curved`, the terms are left out and the problem is linear."""
    checkpoint()
    arms, shares, marginal, step = part["arms"], part["shares"], work["marginal"], work["step"]
    if part["count"] == 0:
        _set_face(rows, part)
    for _ in range(400):
        for arm in range(arms):
            marginal[arm], part["sensitivity"][arm] = 0.0, 1.0
            if curved and part["high"][arm] > 0:
                marginal[arm] = part["terms"][arm] / (shares[arm] * shares[arm])
                part["sensitivity"][arm] = 0.5 * shares[arm] / marginal[arm]
        set_step(part, part["price"], 1.0, work)
        fall, moved = 0.0, 0.0
        for arm in range(arms):
            relative = step[arm] / (shares[arm] if marginal[arm] else 1e-3)
            moved, fall = max(moved, abs(relative)), max(fall, -relative)
        settled = moved <= 1e-7  # what Newton's last step leaves is this, squared
        # So much of the step surely goes downhill: to where the share that falls most is best.
        ratio = math.sqrt(1 + 2 * fall)
        length = 2 / (ratio * (ratio + 1)) if curved else 1e12 * (not settled)
        if _advance(rows, part, step, length) or (settled and _release(rows, part, work)):
            _set_face(rows, part)
        elif settled:
            return


@jitable_apart
def set_step(part: Record, price: Floats, pulled: float, work: Record) -> None:
    """Newton's step along the face, for the gradient price − pulled × the marginal variances.

    A vast price may be square to the face. What rounding leaves of it must not move the shares.
    """
    arms, first, basis = part["arms"], part["count"], part["basis"]
    system, vector, noise = work["system"], work["vector"], ROUNDING**2 * dot(price, price, arms)
    for i in range(arms - first):
        one, along = basis[first + i], dot(basis[first + i], price, arms)
        vector[i] = pulled * dot(one, work["marginal"], arms) - along * (along * along > noise)
        for j in range(i + 1):
            total = 0.0
            for arm in range(arms):
                total += one[arm] * basis[first + j][arm] / part["sensitivity"][arm]
            system[i][j] = system[j][i] = total * (1 + 1e-13 * (i == j))
    solve_system(system, vector, arms - first)
    for arm in range(arms):
        work["step"][arm] = 0.0
        for i in range(arms - first):
            work["step"][arm] += vector[i] * basis[first + i][arm]


@jitable
def _advance(rows: Floats, part: Record, step: Floats, length: float) -> bool:
    """Go this far along the step, or up to the first row in the way. True if that now binds."""
    arms, shares, found = part["arms"], part["shares"], -1
    least = 1e-10 * math.sqrt(dot(step, step, arms))
    for place in range(len(rows)):
        rate = dot(rows[place], step, arms)
        if rate > least:
            room = rows[place][arms] - dot(rows[place], shares, arms)
            if room < length * rate:
                length, found = max(room, 0.0) / rate, place
    for arm in range(arms):
        shares[arm] += length * step[arm] * (part["high"][arm] > 0)
    if found >= 0:
        part["binding"][part["count"]] = found
        part["count"] += 1
    return found >= 0


@jitable
def _release(rows: Floats, part: Record, work: Record) -> bool:
    """Let go of the binding row with the most negative multiplier. False at the optimum."""
    arms, binding, multipliers = part["arms"], part["binding"], work["vector"]
    price, marginal = part["price"], work["marginal"]
    # A multiplier that is nearer to 0 may be rounding.
    worst = -100 * ROUNDING * math.sqrt(dot(price, price, arms))
    worst, found = worst - 1e-11 * math.sqrt(dot(marginal, marginal, arms)), -1
    for i in range(part["count"] - 1, part["fixed"] - 1, -1):
        across = part["basis"][i]
        force = dot(across, price, arms) - dot(across, marginal, arms)
        for later in range(i + 1, part["count"]):
            force += multipliers[later] * dot(across, rows[binding[later]], arms)
        multipliers[i] = -force / dot(across, rows[binding[i]], arms)
        if multipliers[i] < worst:
            worst, found = multipliers[i], i
    if found >= 0:
        part["count"] -= 1
        binding[found] = binding[part["count"]]
    return found >= 0


@jitable_apart
def _set_face(rows: Floats, part: Record) -> None:
    """Closed arms stay at 0, the shares sum to 1, and the binding rows hold as equations."""
    arms, basis, place = part["arms"], part["basis"], 0
    for arm in range(arms):
        if part["high"][arm] == 0:
            for k in range(arms):
                basis[place][k] = 1.0 * (k == arm)
            place += 1
    part["fixed"], part["count"] = place + 1, max(part["count"], place + 1)
    while place < part["count"]:
        for k in range(arms):
            basis[place][k] = 1.0 if place < part["fixed"] else rows[part["binding"][place]][k]
        _orthonormalize(basis, place, arms, 0.0)
        place += 1
    for arm in range(arms):
        if place < arms:
            for k in range(arms):
                basis[place][k] = 1.0 * (k == arm)
            place += int(_orthonormalize(basis, place, arms, math.sqrt(0.5 / arms)))


@jitable_apart
def _orthonormalize(basis: Floats, place: int, arms: int, least: float) -> bool:
    """Gram and Schmidt's step, done twice for accuracy. False if too little is left."""
    vector = basis[place]
    for turn in range(2 * place):
        other = basis[turn % place]
        overlap = dot(vector, other, arms)
        for arm in range(arms):
            vector[arm] -= overlap * other[arm]
    length = math.sqrt(dot(vector, vector, arms))
    for arm in range(arms if length > least else 0):
        vector[arm] /= length
    return length > least
