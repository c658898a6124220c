"""Trial-wide constraints over many strata, solved with arrays.

The rule's own solver visits the strata one by one, which is slow when it is not compiled. This is
a short cut to the same optimum, for two arms and at most one constraint that binds. Whatever else
comes goes to the rule's solver.
"""

import numpy as np

from allocara.design.jitable import Flags, Floats, Records
from allocara.design.rule import Aim
from allocara.design.solver import constrained
from allocara.design.solver.workspace import EDGE, Solver

_MANY = 20  # strata; with fewer, the rule's solver is as quick
_STEPS = 60
_TOLERANCE = 1e-14  # of a constraint, scaled to about 1


def solve(
    aim: Aim,
    open_arms: Flags,
    views: Records,
    notes: Records,
    multipliers: Floats,
    own: int,
    solver: Solver,
) -> bool:
    """As `constrained.solve`."""
    used = notes["weight"] > 0
    if len(open_arms) == 2 and not aim.local and used.sum() >= _MANY:
        shares = _optimum(aim, views[used], notes["weight"][used], aim.applies[used])
        if shares is not None:
            views["target"][used] = np.column_stack([1 - shares, shares])
            return True
    return constrained.solve(aim, open_arms, views, notes, multipliers, own, solver)


def _optimum(aim: Aim, views: Records, sizes: Floats, applies: Flags) -> Floats | None:
    """Treatment's shares. What meets every constraint and is best under one of them is best."""
    weight, variance = sizes / sizes.sum(), views["variance"].T
    low, high = max(aim.low, EDGE), min(aim.high, 1 - EDGE)
    if not (variance.sum(axis=0) > 0).all():
        return None
    terms, rows = variance / (weight * variance).sum(), []
    for constraint, within in zip(aim.constraints, applies.T, strict=True):
        on_cost = constraint["on_cost"] > 0
        control, treated = constraint["costs"][:2, None] if on_cost else views["mean"].T
        differs = abs(treated - control) > 1e-14 * (abs(control) + abs(treated))
        slope = constraint["sign"] * (treated - control) * differs * within
        slack = (weight * within * constraint["sign"] * (constraint["limit"] - control)).sum()
        reach = (weight * abs(slope)).sum()
        if reach <= 1e-200:
            return None
        rows.append((slope / reach, slack / reach))

    def broken(shares: Floats) -> list[tuple[Floats, float]]:
        return [row for row in rows if weight @ (row[0] * shares) - row[1] > 100 * _TOLERANCE]

    free = np.clip(np.sqrt(terms[1]) / np.sqrt(terms).sum(axis=0), low, high)
    if not broken(free):
        return np.asarray(free)
    for slope, slack in broken(free):
        shares = _on_the_edge(terms, weight, slope, slack, (low, high), free)
        if shares is not None and not broken(shares):
            return shares
    return None


def _on_the_edge(
    terms: Floats,
    weight: Floats,
    slope: Floats,
    slack: float,
    limits: tuple[float, float],
    shares: Floats,
) -> Floats | None:
    """Find the multiplier at which the constraint just holds: Newton's method, in a bracket."""
    if weight @ (slope * np.where(slope > 0, *limits)) > slack - 1e-6:
        return None  # it cannot be met, or barely
    multiplier, short, far = 0.0, 0.0, np.inf
    for _ in range(_STEPS):
        shares, give = _at_prices(terms, multiplier * slope, limits, shares)
        excess = float(weight @ (slope * shares)) - slack
        if abs(excess) <= _TOLERANCE:
            return shares
        short, far = (multiplier, far) if excess > 0 else (short, multiplier)
        step = multiplier + excess / (float(weight @ (slope * slope * give)) + 1e-20)
        furthest = min(far, 16 * max(multiplier, 1.0))
        multiplier = step if short < step < furthest else (short + furthest) / 2
    return None


def _at_prices(
    terms: Floats, price: Floats, limits: tuple[float, float], start: Floats
) -> tuple[Floats, Floats]:
    """`segment.best_share` for every stratum at once."""

    def gap(share: Floats | float) -> Floats:
        return np.asarray(terms[1] / share**2 - terms[0] / (1 - share) ** 2 - price)

    at_low, at_high = gap(limits[0]) <= 0, gap(limits[1]) >= 0
    low = np.where(at_high & ~at_low, limits[1], limits[0])
    high = np.where(at_low, *limits)
    inside, share = low < high, np.clip(start, low, high)
    for _ in range(200):
        give = 0.5 * inside / (terms[1] / share**3 + terms[0] / (1 - share) ** 3)
        step = gap(share) * give
        settled = abs(step) <= 1e-8 * share * (1 - share)  # what Newton leaves is this, squared
        if settled.all():
            break
        low, high = np.where(step > 0, share, low), np.where(step < 0, share, high)
        safe = settled | ((low < share + step) & (share + step < high))
        share = np.where(safe, share + step, (low + high) / 2)
    return share + step, give
