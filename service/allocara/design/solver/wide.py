"""The least variance over many strata, solved with arrays.

The rule's own solver visits the strata one by one, which is slow when it is not compiled. This is a
short cut to the same optimum, where no stratum has a constraint of its own and at most one binds.
Arrays are [open arm, stratum], and scaled as in `constrained`.
"""

from typing import NamedTuple

import numpy as np

from allocara.design.jitable import Flags, Floats, Record, Records
from allocara.design.rule import Aim, Targets, is_coupled
from allocara.design.solver import duals, free, stratum
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import BROKEN, EDGE

_STEPS = 200
_TOLERANCE = 1e-14  # of a constraint, or of a sum of shares
_TINY = 1e-60


class _Problem(NamedTuple):
    terms: Floats  # a stratum's variance is Σ terms/share
    weight: Floats  # [stratum]
    low: Floats  # [open arm, 1]
    high: Floats


class _Row(NamedTuple):
    slope: Floats
    slack: float

    def excess(self, weight: Floats, shares: Floats) -> float:
        return float(weight @ (self.slope * shares).sum(axis=0)) - self.slack


class _UnsettledError(Exception):
    """The case is left to the rule's solver."""


def solve(aim: Aim, open_arms: Flags, kept: Targets) -> bool:
    """Set the targets of the strata with a weight. False if it has left them as they were."""
    used = kept.notes["weight"] > 0
    if aim.local or not used.any():
        return False
    views, weight = kept.views[used].T, kept.notes["weight"][used] / kept.notes["weight"].sum()
    try:
        rows = [
            _row(constraint, open_arms, views, weight, applies[used])
            for constraint, applies in zip(aim.constraints, aim.applies.T, strict=True)
        ]
        shares = _optimum(_problem(aim, open_arms, views, weight), rows, aim.ignore_infeasible)
    except _UnsettledError:
        return False
    kept.views["target"][np.ix_(used, open_arms)] = shares.T
    kept.views["target"][:, ~open_arms] = 0.0
    return True


def _places(open_arms: Flags) -> list[int]:
    return [arm for arm, is_open in enumerate(open_arms) if is_open]


def _problem(aim: Aim, open_arms: Flags, views: Records, weight: Floats) -> _Problem:
    terms = np.array([stratum.term(views, open_arms, arm) for arm in _places(open_arms)])
    total = terms.sum(axis=0)
    spread = weight @ total if is_coupled(aim) else total
    terms = np.maximum(stratum.scaled(terms, total, spread, len(open_arms)), _TINY)
    low, high = max(aim.low, EDGE), min(aim.high, 1 - EDGE)
    if len(open_arms) == 2:  # the limits are on treatment's share
        return _Problem(terms, weight, np.array([[1 - high], [low]]), np.array([[1 - low], [high]]))
    each = np.ones((len(terms), 1))
    return _Problem(terms, weight, low * each, free.highest(high, open_arms) * each)


def _row(
    constraint: Record, open_arms: Flags, views: Records, weight: Floats, applies: Flags
) -> _Row:
    slope = np.array([slope_of(constraint, views, a)[0] * applies for a in _places(open_arms)])
    reach = weight @ np.ptp(slope, axis=0)
    if reach <= 1e-200:
        raise _UnsettledError
    return _Row(slope / reach, weight @ (applies * slack_of(constraint, views)) / reach)


def _optimum(problem: _Problem, rows: list[_Row], ignore_infeasible: bool) -> Floats:
    """What meets every constraint, and is best under one of them, is best."""

    def broken(shares: Floats, by: float = 100 * _TOLERANCE) -> list[_Row]:
        return [row for row in rows if row.excess(problem.weight, shares) > by]

    unconstrained, _ = _at_prices(problem, np.zeros_like(problem.terms))
    if not broken(unconstrained):
        return unconstrained
    for row in broken(unconstrained):
        shares = _on_the_edge(problem, row)
        nearest = len(rows) == 1 and not ignore_infeasible and broken(shares, BROKEN)
        if nearest or not broken(shares):
            return shares
    raise _UnsettledError


def _on_the_edge(problem: _Problem, row: _Row) -> Floats:
    """Find the multiplier at which the constraint just holds: Newton's method, in a bracket."""
    multiplier, short, far = 0.0, 0.0, np.inf
    for _ in range(_STEPS):
        shares, give = _at_prices(problem, multiplier * row.slope)
        excess = row.excess(problem.weight, shares)
        if abs(excess) <= _TOLERANCE or (excess > 0 and multiplier == duals.CAP):
            return shares
        short, far = (multiplier, far) if excess > 0 else (short, multiplier)
        yielding = (give * (row.slope - _mean(row.slope, give)) ** 2).sum(axis=0)
        step = multiplier + excess / (float(problem.weight @ yielding) + 1e-20)
        if far == np.inf:
            multiplier = min(step, 16 * max(multiplier, 1.0) ** 2, duals.CAP)
        else:
            multiplier = step if short < step < far else (short + far) / 2
    raise _UnsettledError


def _mean(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300))


def _at_prices(problem: _Problem, price: Floats) -> tuple[Floats, Floats]:
    """Each stratum's best shares, and −d(share)/d(price) of those that are within their limits.

    A share is √(term/(price + level)) within its limits, at the level where they sum to 1.
    """
    terms, _, low, high = problem
    gaps = price[None] - price[:, None]  # prices may be vast beside these, whose digits count

    def sum_where_each_meets(limit: Floats) -> Floats:
        costs = np.maximum(gaps + (terms / limit**2)[:, None], _TINY**2)
        return np.asarray(np.clip(np.sqrt(terms / costs), low, high).sum(axis=1))

    at_high = sum_where_each_meets(high) <= 1 + _TOLERANCE
    inside = ~at_high & (sum_where_each_meets(low) < 1 - _TOLERANCE)
    fixed = np.where(at_high, high, low) * ~inside
    left = np.maximum(1 - fixed.sum(axis=0), EDGE)
    price = np.where(inside, price - np.where(inside, price, np.inf).min(axis=0), 0.0)
    # 1/sum² is concave in the level, so Newton's method rises to the root from any level below it.
    level = np.maximum((inside * (terms / left**2 - price)).max(axis=0), _TINY)
    for _ in range(_STEPS):
        shares = np.sqrt(terms / (price + level)) * inside
        give, total = 0.5 * shares / (price + level), shares.sum(axis=0)
        ratio = np.where(total > 0, total / left, 1.0)
        if (abs(ratio - 1) <= _TOLERANCE).all():
            return fixed + shares / ratio, give
        level = level + 0.5 * total * (ratio**2 - 1) / np.maximum(give.sum(axis=0), 1e-300)
    raise _UnsettledError
