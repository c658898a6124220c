"""The best shares of many strata at once, where each share has only a range. See `wide`."""

import numpy as np

from allocara.design.jitable import Floats
from allocara.design.solver.wide_polytope import Face
from allocara.design.solver.workspace import EDGE

_STEPS = 200
_TOLERANCE = 1e-14  # of a sum of shares
_TINY = 1e-60


class Box:
    """A `wide_region.Region`."""

    def __init__(self, terms: Floats, low: Floats, high: Floats) -> None:
        self._terms, self.low, self.high = np.maximum(terms, _TINY), low, high

    def best(self, price: Floats) -> Floats:
        shares, self._give = _at_prices(self._terms, self.low, self.high, price)
        return shares

    def face(self) -> Face:
        return Face(self._give)


def _at_prices(terms: Floats, low: Floats, high: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Each stratum's best shares, and −d(share)/d(price) of those that are within their limits.

    A share is √(term/(price + level)) within its limits, at the level where they sum to 1.
    """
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
        if (settled := abs(ratio - 1) <= _TOLERANCE).all():
            break
        level = level + 0.5 * total * (ratio**2 - 1) / np.maximum(give.sum(axis=0), 1e-300)
    return np.where(settled, fixed + shares / ratio, np.nan), give
