"""The chance that statistics cross boundaries, by Armitage, McPherson and Rowe's recursion.

A comparison's score is λW + σU, with W a Brownian motion that all comparisons share and U its own.
The density of the paths that have not crossed is kept on a lattice of W and U. Given W at the last
look, the comparisons are taken as independent: that is exact for two looks, and errs high after.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.interruption import checkpoint

_REACH = 8.5  # standard deviations
# The lattice's step, in those of the narrowest move. Sinc weights then err by about 1e-11.
_STEP = 0.3
# Looks that are nearer than this part of their information are taken as so far apart, which keeps
# the lattice small and can only raise a boundary. With W too, the lattice is a plane.
_NEAREST, _NEAREST_IN_A_PLANE = 1e-5, 2e-3
# Below this, a look's own tail is as near to its chance of crossing as the lattice is.
_TINY = 1e-9
_LEAST_LOG = -150.0  # of a move's chance
_BLOCK = 64  # points of a lattice


class Statistics(NamedTuple):
    """So many comparisons, with one correlation. `least_gap` is a coarser `_NEAREST`."""

    comparisons: int = 1
    correlation: float = 0.0
    least_gap: float = 0.0

    @property
    def alone(self) -> "Statistics":
        return Statistics(least_gap=self.least_gap)


ONE = Statistics()


def _lattice(time: float, step: float) -> Floats:
    count = math.ceil(_REACH * math.sqrt(time) / step)
    return np.linspace(-count * step, count * step, 2 * count + 1)


def _moves(start: Floats, end: Floats, sd: float, step: float) -> Floats:
    """In place, as much of the time goes here. exp is slow where it underflows."""
    unit = sd * math.sqrt(2)
    moves: Floats = end / unit - start[:, None] / unit
    np.square(moves, out=moves)
    np.subtract(math.log(step / (unit * math.sqrt(math.pi))), moves, out=moves)
    return np.exp(np.maximum(moves, _LEAST_LOG, out=moves), out=moves)


def _moved(mass: Floats, start: Floats, end: Floats, sd: float) -> Floats:
    """mass @ _moves, a block at a time, and only from the points that are within reach."""
    blocks, step = [], end[1] - end[0]
    for first in range(0, len(end), _BLOCK):
        own = end[first : first + _BLOCK]
        near = slice(*start.searchsorted([own[0] - _REACH * sd, own[-1] + _REACH * sd]))
        blocks.append(mass[:, near] @ _moves(start[near], own, sd, step))
    return np.hstack(blocks)


class Paths:
    """Those that are still under way, and bound for a look at this information time."""

    def __init__(
        self,
        statistics: Statistics,
        time: float,
        since: float = 0.0,
        density: tuple[Floats, Floats, Floats] | None = None,
    ) -> None:
        self._statistics, self._time, self._sd = statistics, time, math.sqrt(time - since)
        self._shared = math.sqrt(statistics.correlation) if statistics.comparisons > 1 else 0.0
        self._own = math.sqrt(1 - self._shared**2)
        self._w, self._u, self._mass = density or (np.zeros(1), np.zeros(1), np.ones((1, 1)))
        self._alive = np.maximum(self._mass.sum(axis=1, keepdims=True), 1e-30)

    def _next_w(self, step: float) -> tuple[Floats, Floats]:
        """Its lattice at the look, and the moves to that."""
        checkpoint()
        if not self._shared:
            return np.zeros(1), np.ones((1, 1))
        step *= 1.6 * min(1, self._own / self._shared)
        w = _lattice(self._time, step)
        return w, _moves(self._w, w, self._sd, step)

    def _edge(self, z: float, w: Floats) -> Floats:
        """For each W, the U at which the statistic is z."""
        return (z * math.sqrt(self._time) - self._shared * w) / self._own

    def _one_above(self, z: float, w: Floats) -> Floats:
        above = self._mass @ special.ndtr((self._u[:, None] - self._edge(z, w)) / self._sd)
        return np.asarray(np.clip(above / self._alive, 0, 1))

    @property
    def reaching(self) -> float:
        """The chance of coming to this look."""
        return float(self._alive.sum())

    def above(self, z: float) -> float:
        """The chance of coming to this look, with some statistic above z."""
        w, moves = self._next_w(_STEP * self._sd)
        some = 1 - (1 - self._one_above(z, w)) ** self._statistics.comparisons
        return float((self._alive * moves * some).sum())

    def going_on(self, time: float, high: float, low: float = -math.inf) -> "Paths":
        """Those between these limits at this look. Several comparisons take no lower one."""
        gap = max(self._statistics.least_gap, _NEAREST_IN_A_PLANE if self._shared else _NEAREST)
        time = max(time, self._time * (1 + gap))
        step = _STEP * min(self._sd, math.sqrt(time - self._time))
        (w, moves), u = self._next_w(step), _lattice(self._time, step)
        if others := self._statistics.comparisons - 1:
            moves = moves * (1 - self._one_above(high, w)) ** others
        lower, upper = (self._below(z, w, u) for z in (low, high))
        mass = _moved(moves.T @ self._mass, self._u, u, self._sd) * (upper - lower)
        return Paths(self._statistics, time, self._time, (w, u, mass))

    def _below(self, z: float, w: Floats, u: Floats) -> Floats | float:
        """The sinc weights of an integral up to z, less ½."""
        if math.isinf(z):
            return math.copysign(0.5, z)
        steps = (self._edge(z, w)[:, None] - u) / (u[1] - u[0])
        return np.asarray(special.sici(np.pi * steps)[0] / np.pi)


def root(
    function: Callable[[float], float], low: float, high: float, within: float = 1e-9
) -> float:
    """Of a function that rises. It is an end of the range if it lies beyond."""
    from scipy.optimize import brentq  # slow to load

    cached = functools.cache(function)
    if cached(low) >= 0:
        return low
    return high if cached(high) <= 0 else float(brentq(cached, low, high, xtol=within))


@functools.lru_cache(maxsize=64)
def _without_effect(
    times: tuple[float, ...], highs: tuple[float, ...], statistics: Statistics
) -> Paths:
    """Bound for the last of these times, past the earlier ones' boundaries."""
    if not highs:
        return Paths(statistics, times[0])
    return _without_effect(times[:-1], highs[:-1], statistics).going_on(times[-1], highs[-1])


@functools.lru_cache(maxsize=8192)
def boundaries(
    times: tuple[float, ...], spent: tuple[float, ...], statistics: Statistics
) -> tuple[float, ...]:
    """With no effect, some statistic has passed one by each look with the chance that is `spent`.

    A look with nothing to spend has an infinite one.
    """
    earlier = boundaries(times[:-1], spent[:-1], statistics) if times[1:] else ()
    part = spent[-1] - (spent[-2] if earlier else 0.0)
    highest = -float(special.ndtri(max(part, 0) / statistics.comparisons))
    if part < _TINY:
        return (*earlier, highest)
    paths, lowest = _without_effect(times, earlier, statistics), -float(special.ndtri(spent[-1]))
    found = root(lambda z: math.log(part / max(paths.above(z), 1e-300)), lowest, highest)
    return (*earlier, found)


@functools.lru_cache(maxsize=8192)
def alpha_spent(
    times: tuple[float, ...], highs: tuple[float, ...], statistics: Statistics
) -> tuple[float, ...]:
    """The inverse of `boundaries`."""
    earlier = alpha_spent(times[:-1], highs[:-1], statistics) if times[1:] else ()
    part = _without_effect(times, highs[:-1], statistics).above(highs[-1])
    return (*earlier, min(part + (earlier[-1] if earlier else 0.0), 1.0))


def exits(
    times: Sequence[float],
    highs: Sequence[float],
    lows: Sequence[float] = (),
    drift: float = 0.0,
    statistics: Statistics = ONE,
) -> tuple[Floats, Floats]:
    """At each look, the chance of getting there, and of first passing its upper boundary there.

    A statistic's mean is drift × √time.
    """
    paths, reached, crossed = Paths(statistics, times[0]), [], []
    for look, mean in enumerate((drift * np.sqrt(times)).tolist()):
        reached.append(paths.reaching)
        crossed.append(paths.above(highs[look] - mean))
        if look < len(times) - 1:
            low = lows[look] - mean if lows else -math.inf
            paths = paths.going_on(times[look + 1], highs[look] - mean, low)
    return np.array(reached), np.array(crossed)
