"""The chance that statistics cross boundaries, by Armitage, McPherson and Rowe's recursion.

A comparison's score is λW + σU, with W a Brownian motion that all comparisons share and U its own.
The density of the paths that have not crossed is kept on a lattice of W and U. Given W at the last
look, the comparisons are taken as independent: that is exact for two looks, and errs high after.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.interruption import checkpoint

_REACH = 8.5  # standard deviations
# The lattice's step, in those of the narrowest move. Sinc weights then err by about 1e-11.
_STEP = 0.3
# Looks that are nearer than this part of their information are taken as so far apart, which
# keeps the lattice small and can only raise a boundary.
_NEAREST = 0.01
# Below this, a look's own tail is as near to its chance of crossing as the lattice is.
_TINY = 1e-9


def _lattice(time: float, step: float) -> Floats:
    count = math.ceil(_REACH * math.sqrt(time) / step)
    return np.linspace(-count * step, count * step, 2 * count + 1)


def _moves(start: Floats, end: Floats, sd: float) -> Floats:
    if len(end) == 1:
        return np.ones((1, 1))
    density = np.exp(-(((end - start[:, None]) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
    return np.asarray(density * (end[1] - end[0]))


class Paths:
    """Those that are still under way, at each of these information times in turn."""

    def __init__(self, times: Sequence[float], count: int = 1, correlation: float = 0.0) -> None:
        least = 1 + _NEAREST
        self._times = [0.0, *itertools.accumulate(times, lambda old, new: max(new, old * least))]
        self._count = count
        self._shared = math.sqrt(correlation) if count > 1 else 0.0
        self._own = math.sqrt(1 - self._shared**2)
        self._w, self._u, self._mass = np.zeros(1), np.zeros(1), np.ones((1, 1))
        self._look = 0
        self._next()

    def _next(self) -> None:
        checkpoint()
        self._look += 1
        sds = np.sqrt(np.diff(self._times[self._look - 1 : self._look + 2]))
        self._time, self._sd, self._step = self._times[self._look], sds[0], _STEP * sds.min()
        self._next_w = np.zeros(1)
        if self._shared:
            step = 1.6 * self._step * min(1, self._own / self._shared)
            self._next_w = _lattice(self._time, step)
        self._w_moves = _moves(self._w, self._next_w, self._sd)
        self._alive = np.maximum(self._mass.sum(axis=1, keepdims=True), 1e-30)

    def _edge(self, z: float) -> Floats:
        """For each W, the U at which the statistic is z."""
        return (z * math.sqrt(self._time) - self._shared * self._next_w) / self._own

    def _one_above(self, z: float) -> Floats:
        above = self._mass @ special.ndtr((self._u[:, None] - self._edge(z)) / self._sd)
        return np.asarray(np.clip(above / self._alive, 0, 1))

    def above(self, z: float) -> float:
        """The chance of coming to this look, with some statistic above z."""
        some = 1 - (1 - self._one_above(z)) ** self._count
        return float((self._alive * self._w_moves * some).sum())

    def go_on(self, high: float, low: float = -math.inf) -> None:
        """Keep the paths between these limits. Several comparisons take no lower one."""
        u = _lattice(self._time, self._step)
        others = self._w_moves * (1 - self._one_above(high)) ** (self._count - 1)
        ends = (
            np.pi * (self._edge(np.clip(z, -1e9, 1e9))[:, None] - u) / self._step
            for z in (low, high)
        )
        lower, upper = (special.sici(end)[0] / np.pi for end in ends)
        self._mass = others.T @ self._mass @ _moves(self._u, u, self._sd) * (upper - lower)
        self._w, self._u = self._next_w, u
        self._next()


def root(
    function: Callable[[float], float], low: float, high: float, within: float = 1e-9
) -> float:
    """Of a function that rises. It is an end of the range if it lies beyond."""
    from scipy.optimize import brentq  # slow to load

    cached = functools.cache(function)
    if cached(low) >= 0:
        return low
    return high if cached(high) <= 0 else float(brentq(cached, low, high, xtol=within))


@functools.lru_cache(maxsize=4096)
def boundaries(
    times: tuple[float, ...], spent: tuple[float, ...], count: int = 1, correlation: float = 0.0
) -> tuple[float, ...]:
    """With no effect, some statistic has passed one by each look with the chance that is `spent`.

    A look with nothing to spend has an infinite one.
    """
    paths, found = Paths(times, count, correlation), list[float]()
    for before, total in itertools.pairwise((0.0, *spent)):
        if found:
            paths.go_on(found[-1])
        found.append(_spending(paths, total - before, total, count))
    return tuple(found)


def _spending(paths: Paths, part: float, total: float, count: int) -> float:
    highest = -float(special.ndtri(max(part, 0) / count))
    if part < _TINY:
        return highest
    lowest = -float(special.ndtri(total))
    return root(lambda z: math.log(part / max(paths.above(z), 1e-300)), lowest, highest)


def exits(
    times: Sequence[float],
    highs: Sequence[float],
    lows: Sequence[float] = (),
    drift: float = 0.0,
    count: int = 1,
    correlation: float = 0.0,
) -> tuple[Floats, Floats]:
    """At each look, the chance of getting there, and of first passing its upper boundary there.

    A statistic's mean is drift × √time.
    """
    paths, reached, crossed = Paths(times, count, correlation), [], []
    for look, mean in enumerate((drift * np.sqrt(times)).tolist()):
        reached.append(paths.above(-math.inf))
        crossed.append(paths.above(highs[look] - mean))
        if look < len(times) - 1:
            paths.go_on(highs[look] - mean, lows[look] - mean if lows else -math.inf)
    return np.array(reached), np.array(crossed)
