"""The least variance over many strata, solved with arrays.

The rule's own solver visits the strata one by one, which is slow when it is not compiled. This is a
short cut to the same optimum, where at most one constraint binds. With two arms, the strata's own
only narrow their ranges, and do not count. Arrays are [open arm, stratum], and scaled as in
`constrained`. A multiplier is one number if the strata are coupled, and otherwise one for each.
"""

from typing import NamedTuple

import numpy as np

from allocara.design.jitable import Flags, Floats, Numbers, Record, Records
from allocara.design.rule import Aim, Targets, is_coupled
from allocara.design.solver import duals, free, segment, stratum
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.wide_box import Problem, at_prices
from allocara.design.solver.workspace import BROKEN, EDGE

_STEPS = 200
_TOLERANCE = 1e-14  # of a constraint, or of a sum of shares
_TINY = 1e-60


class _Row(NamedTuple):
    slope: Floats
    slack: Numbers
    weight: Floats | None  # [stratum], in a trial-wide constraint

    def total(self, by_stratum: Floats) -> Numbers:
        return by_stratum if self.weight is None else self.weight @ by_stratum

    def excess(self, shares: Floats) -> Numbers:
        return self.total((self.slope * shares).sum(axis=0)) - self.slack


def solve(aim: Aim, open_arms: Flags, kept: Targets) -> Flags:
    """Set the targets of strata with a weight. Returns those left to the rule's solver."""
    used: Flags = kept.notes["weight"] > 0
    first = aim.local if len(open_arms) == 2 else 0
    if not used.any() or (is_coupled(aim) and first < aim.local):
        return used
    aim, views = aim._replace(applies=aim.applies[used]), kept.views[used].T
    weight = kept.notes["weight"][used] / kept.notes["weight"].sum() if is_coupled(aim) else None
    rows = [
        _row(constraint, open_arms, views, weight, applies)
        for constraint, applies in zip(aim.constraints[first:], aim.applies.T[first:], strict=True)
    ]
    shares = _optimum(_problem(aim, open_arms, views, weight), rows, aim.ignore_infeasible)
    left = used.copy()
    left[used] = unsettled = np.isnan(shares).any(axis=0)
    kept.views["target"][np.ix_(used & ~left, open_arms)] = shares.T[~unsettled]
    kept.views["target"][:, ~open_arms] = 0.0
    return left


def _places(open_arms: Flags) -> list[int]:
    return [arm for arm, is_open in enumerate(open_arms) if is_open]


def _problem(aim: Aim, open_arms: Flags, views: Records, weight: Floats | None) -> Problem:
    terms = np.array([stratum.term(views, open_arms, arm) for arm in _places(open_arms)])
    total = terms.sum(axis=0)
    spread = total if weight is None else weight @ total
    terms = np.maximum(stratum.scaled(terms, total, spread, len(open_arms)), _TINY)
    low, high = max(aim.low, EDGE), min(aim.high, 1 - EDGE)
    if len(open_arms) == 2:  # the limits are on treatment's share
        ends = segment.allowed_range(aim, views, slice(None))[:2]
        least, most = (np.atleast_1d(np.clip(end, low, high)) for end in ends)
        return Problem(terms, np.array([1 - most, least]), np.array([1 - least, most]))
    each = np.ones((len(terms), 1))
    return Problem(terms, low * each, free.highest(high, open_arms) * each)


def _row(
    constraint: Record, open_arms: Flags, views: Records, weight: Floats | None, applies: Flags
) -> _Row:
    slope = np.array([slope_of(constraint, views, a)[0] * applies for a in _places(open_arms)])
    row = _Row(slope, applies * slack_of(constraint, views), weight)
    reach = row.total(np.ptp(slope, axis=0))
    reach = np.where(reach > 1e-200, reach, 1.0)
    return _Row(slope / reach, row.total(row.slack) / reach, weight)


def _optimum(problem: Problem, rows: list[_Row], ignore_infeasible: bool) -> Floats:
    """What meets every constraint, and is best under one of them, is best. NaN if none is found."""

    def breaks(shares: Floats, by: float = 100 * _TOLERANCE) -> Numbers:
        return np.any([row.excess(shares) > by for row in rows], axis=0)

    unconstrained, _ = at_prices(problem, np.zeros_like(problem.terms))
    best = np.where(breaks(unconstrained), np.nan, unconstrained)
    for row in rows:
        wanted = np.isnan(row.total(best[0])) & (row.excess(unconstrained) > 100 * _TOLERANCE)
        if wanted.any():
            shares = _on_the_edge(problem, row, wanted)
            nearest = breaks(shares, BROKEN) & (len(rows) == 1 and not ignore_infeasible)
            best = np.where(wanted & (nearest | ~breaks(shares)), shares, best)
    return best


def _on_the_edge(problem: Problem, row: _Row, wanted: Numbers) -> Floats:
    """Find the multiplier at which the constraint just holds: Newton's method, in a bracket."""
    multiplier, short, far = (np.full(np.shape(wanted), start) for start in (0.0, 0.0, np.inf))
    for _ in range(_STEPS):
        shares, give = at_prices(problem, multiplier * row.slope)
        excess = row.excess(shares)
        going = wanted & (abs(excess) > _TOLERANCE) & ((excess < 0) | (multiplier < duals.CAP))
        if not going.any():
            break
        short, far = np.where(excess > 0, multiplier, short), np.where(excess > 0, far, multiplier)
        yielding = row.total((give * (row.slope - _mean(row.slope, give)) ** 2).sum(axis=0))
        step = multiplier + excess / (yielding + 1e-20)
        widened = np.minimum(step, np.minimum(16 * np.maximum(multiplier, 1.0) ** 2, duals.CAP))
        within = np.where((short < step) & (step < far), step, (short + far) / 2)
        multiplier = np.where(going, np.where(far == np.inf, widened, within), multiplier)
    return np.where(going, np.nan, shares)


def _mean(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300))
