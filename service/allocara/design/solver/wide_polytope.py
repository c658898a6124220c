"""`polytope` for many strata at once: the same active-set method, each stratum on its own face.

Arrays end in [open arm, stratum], and have rows first.
"""

from typing import NamedTuple, Self

import numpy as np

from allocara.design.jitable import Flags, Floats, Numbers
from allocara.design.solver import polytope
from allocara.design.solver.workspace import BROKEN, ROUNDING

_STEPS = 400
_VAST = 1e3


class Face:
    """Where the shares keep their sum and these rows' sides, and those with no `give` stay.

    `give` is 1/curvature. Gram and Schmidt's method makes the rows orthogonal under it.
    """

    def __init__(self, give: Floats, rows: Floats | None = None) -> None:
        self.give, self._rows = give, 0 if rows is None else len(rows)
        self._basis: list[tuple[Floats, Floats]] = []
        for place, row in enumerate([np.ones_like(give), *(() if rows is None else rows)]):
            vector = self._without_rows(row, place - 1)
            weighted = vector[: len(give)] * give
            length = (weighted * vector[: len(give)]).sum(axis=0)
            self._basis.append((vector, weighted / np.maximum(length, 1e-300)))

    def _without_rows(self, vector: Floats, own: int = -1) -> Floats:
        """After the arms come the multiples of the rows that it is made with."""
        arms = len(vector)
        vector = np.concatenate([vector, np.zeros((self._rows, vector.shape[1]))])
        if own >= 0:
            vector[arms + own] = 1.0
        for earlier, weighted in 2 * self._basis:  # twice, for accuracy
            vector -= earlier * (weighted * vector[:arms]).sum(axis=0)
        return vector

    def split(self, gradient: Floats) -> tuple[Floats, Floats]:
        """What the sum and the rows leave of a gradient, and the rows' multipliers."""
        vector = self._without_rows(gradient)
        return vector[: len(gradient)], vector[len(gradient) :]


class Polytopes(NamedTuple):
    """Shares from `low` to `high` that sum to 1, with Σ slopes × shares ≤ slack in each row."""

    low: float
    high: float
    slopes: Floats
    slack: Floats

    def part(self, rows: int | None, strata: Flags) -> Self:
        slopes, slack = (own[:rows].compress(strata, axis=-1) for own in (self.slopes, self.slack))
        return self._replace(slopes=slopes, slack=slack)

    def rates(self, step: Floats) -> Floats:
        """Of each arm's lower limit, each one's upper limit, and then the rows."""
        return np.concatenate([-step, step, (self.slopes * step).sum(axis=1)])

    def room(self, shares: Floats) -> Floats:
        rows = self.slack - (self.slopes * shares).sum(axis=1)
        return np.concatenate([shares - self.low, self.high - shares, rows])

    def face(self, binding: Flags, give: Floats) -> Face:
        arms = len(give)
        rows = binding[2 * arms :]
        used = rows.any(axis=1)
        free = ~(binding[:arms] | binding[arms : 2 * arms])
        return Face(give * free, self.slopes[used] * rows[used][:, None])


class Point(NamedTuple):
    shares: Floats
    binding: Flags  # in the order of `Polytopes.rates`


def point_at(shares: Floats, region: Polytopes) -> Point:
    return Point(shares, np.zeros((2 * len(shares) + len(region.slack), shares.shape[1]), bool))


def minimize(region: Polytopes, terms: Floats | None, price: Floats, start: Point) -> Point:
    """Σ terms/share + price × share; with no terms it is linear. NaN where it does not settle."""
    point, going = start, np.ones(price.shape[1], bool)
    places = np.arange(len(going))
    shares, binding = np.full_like(start.shares, np.nan), start.binding.copy()
    for _ in range(_STEPS):
        point, going = _step(region, terms, price, point)
        if not going.all():
            done = places[~going]
            shares[:, done], binding[:, done] = (own.compress(~going, axis=1) for own in point)
            if not going.any():
                break
            places, region = places[going], region.part(None, going)
            price = price.compress(going, 1)
            point = Point(point.shares.compress(going, 1), point.binding.compress(going, 1))
            terms = None if terms is None else terms.compress(going, 1)
    return Point(shares, binding)


def give_at(terms: Floats, shares: Floats) -> Floats:
    return 0.5 * shares * shares * shares / terms


def _less_what_is_square(
    region: Polytopes, binding: Flags, price: Floats
) -> tuple[Floats, Numbers]:
    """`Face.split`, if the price is vast. Its rounding must not move shares, nor hide terms."""
    size = abs(price).max(axis=0)
    if size.max() < _VAST:
        return price, 0.0
    face = region.face(binding, np.ones_like(price))
    left, multipliers = face.split(price)
    moves = (abs(left) * face.give).max(axis=0) > ROUNDING * size
    return left * (moves | (face.give == 0)), multipliers


def _step(
    region: Polytopes, terms: Floats | None, price: Floats, point: Point
) -> tuple[Point, Flags]:
    """Newton's step along each face, up to the first row in the way. True where more follow."""
    shares, binding = point
    arms, curved = len(shares), terms is not None
    pull = np.zeros_like(shares) if terms is None else terms / (shares * shares)
    face = region.face(binding, np.ones_like(shares) if terms is None else give_at(terms, shares))
    own, taken = _less_what_is_square(region, binding, price)
    left, multipliers = face.split(own - pull)
    step = -face.give * left * (binding.sum(axis=0) < arms - 1)
    relative = step / (shares if curved else 1e-3)
    settled = abs(relative).max(axis=0) <= 1e-7  # what Newton's last step leaves is this, squared
    length = polytope.downhill(-relative.min(axis=0)) if curved else 1e12 * ~settled

    rates = region.rates(step)
    toward = ~binding & (rates > 1e-10 * abs(step).max(axis=0) + 1e-18)
    reach = np.where(toward, np.maximum(region.room(shares), 0) / np.maximum(rates, 1e-18), np.inf)
    blocked = reach.min(axis=0) < length
    shares = shares + np.minimum(length, reach.min(axis=0)) * step

    forces = np.concatenate([left, -left, np.zeros_like(region.slack)])
    forces[2 * arms :][binding[2 * arms :].any(axis=1)] = multipliers + taken
    forces *= binding
    noise = polytope.least_force(abs(price).max(axis=0), pull.max(axis=0))
    released = settled & ~blocked & (forces.min(axis=0) < -noise)

    binding = binding.copy()
    binding[reach[:, blocked].argmin(axis=0), blocked] = True
    binding[forces[:, released].argmin(axis=0), released] = False
    return Point(shares, binding), ~settled | blocked | released


def admit(region: Polytopes, shares: Floats, ignore: bool) -> tuple[Polytopes, Floats]:
    """From shares within the limits, move into each row in turn.

    One that cannot be met is dropped if `ignore`, and else loosened to the nearest that the earlier
    allow.
    """
    region, shares = region._replace(slack=region.slack.copy()), shares.copy()
    for place, (slopes, slack) in enumerate(zip(region.slopes, region.slack, strict=True)):
        excess = (slopes * shares).sum(axis=0) - slack
        if (out := ~(excess <= 0)).any():  # a NaN must reach the shares
            earlier = region.part(place, out)
            start, price = shares.compress(out, axis=1), slopes.compress(out, axis=1)
            best = minimize(earlier, None, price, point_at(start, earlier)).shares
            left = (price * best).sum(axis=0) - slack[out]
            dropped = (left > BROKEN) & ignore
            part = excess[out] / (excess[out] - np.minimum(left, 0.0)) * ~dropped
            slack[out] += np.where(dropped, np.inf, np.maximum(left, 0.0))
            shares[:, out] = part * best + (1 - part) * start  # no further than is needed
    return region, shares
