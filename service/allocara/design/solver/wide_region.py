"""The shares that the limits and their own constraints allow to many strata. See `wide`."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from allocara.design.jitable import Flags, Floats, Numbers, Record, Records
from allocara.design.rule import TargetRule
from allocara.design.solver import free, segment, wide_polytope
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.wide_box import Box
from allocara.design.solver.wide_polytope import Face, Polytopes
from allocara.design.solver.workspace import EDGE


class Region(Protocol):
    def best(self, price: Floats) -> Floats:
        """The shares with the least Σ terms/share + price × share. NaN where none is found."""

    def face(self) -> Face:
        """Where the last best shares are free to move."""


Regions = Callable[[float, float], Region]  # by the limits


def by_arm(value: Callable[[int], Numbers], open_arms: Flags, estimates: Records) -> Floats:
    values = np.empty((open_arms.sum(), estimates.shape[1]))
    for place, arm in enumerate(np.flatnonzero(open_arms).tolist()):
        values[place] = value(arm)
    return values


def rows_of(
    target_rule: TargetRule, open_arms: Flags, estimates: Records, which: slice
) -> tuple[Floats, Floats]:
    """These constraints' slopes and slack. Both are 0 where one does not apply."""

    def slopes(row: Record) -> Floats:
        return by_arm(lambda arm: slope_of(row, estimates, arm)[0], open_arms, estimates)

    rows, applies = target_rule.constraints[which], target_rule.applies.T[which]
    slack = [slack_of(row, estimates) * own for row, own in zip(rows, applies, strict=True)]
    return np.array([slopes(row) for row in rows]) * applies[:, None], np.array(slack)


def regions_of(
    target_rule: TargetRule, open_arms: Flags, estimates: Records, terms: Floats
) -> Regions:
    if len(open_arms) == 2:
        return partial(
            _ranges, terms, segment.allowed_range(target_rule, estimates, slice(None))[:2]
        )
    if not target_rule.per_stratum:
        return partial(_limits, terms, open_arms)
    slopes, slack = _own_rows(target_rule, open_arms, estimates)
    if target_rule.ignore_infeasible:
        even = np.full_like(terms, 1 / len(terms))
        slack = wide_polytope.admit(Polytopes(EDGE, 1 - EDGE, slopes, slack), even, True)[0].slack
    return partial(_Polytopes, terms, open_arms, slopes, slack)


def _ranges(terms: Floats, ends: tuple[Numbers, Numbers], low: float, high: float) -> Box:
    """With two arms, the limits and the constraints give treatment's share a range."""
    low, high = max(low, EDGE), min(high, 1 - EDGE)
    least, most = (np.atleast_1d(np.clip(end, low, high)) for end in ends)
    return Box(terms, np.array([1 - most, least]), np.array([1 - least, most]))


def _limits(terms: Floats, open_arms: Flags, low: float, high: float) -> Box:
    each, high = np.ones((len(terms), 1)), free.highest(min(high, 1 - EDGE), open_arms)
    return Box(terms, max(low, EDGE) * each, high * each)


def _own_rows(
    target_rule: TargetRule, open_arms: Flags, estimates: Records
) -> tuple[Floats, Floats]:
    """Scaled to slopes of at most 1. Each stratum has, in order, those that its shares can move."""
    slopes, slack = rows_of(target_rule, open_arms, estimates, slice(target_rule.per_stratum))
    largest = abs(slopes).max(axis=1)
    moves, largest = largest > 1e-200, np.maximum(largest, 1e-200)
    slopes = slopes / largest[:, None]
    slack = np.where(moves, np.clip(slack / largest, -2.0, 2.0), np.inf)
    order = np.argsort(~moves, axis=0, kind="stable")[: moves.sum(axis=0).max()]
    return np.take_along_axis(slopes, order[:, None], 0), np.take_along_axis(slack, order, 0)


class _Polytopes:
    """Each search starts from where the last one ended."""

    def __init__(
        self,
        terms: Floats,
        open_arms: Flags,
        slopes: Floats,
        slack: Floats,
        low: float,
        high: float,
    ) -> None:
        box = _limits(terms, open_arms, low, high)
        wanted = Polytopes(box.low.item(0), box.high.item(0), slopes, slack)
        self._region, shares = wide_polytope.admit(wanted, box.best(np.zeros_like(terms)), False)
        self._terms, self._point = terms, wide_polytope.point_at(shares, wanted)

    def best(self, price: Floats) -> Floats:
        self._point = wide_polytope.minimize(self._region, self._terms, price, self._point)
        return self._point.shares

    def face(self) -> Face:
        shares, binding = self._point
        return self._region.face(binding, wide_polytope.give_at(self._terms, shares))
