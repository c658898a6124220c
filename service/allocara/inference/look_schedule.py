"""A trial's looks, taken and still planned: their boundaries, and what follows from those."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

from scipy import special

from allocara.design.interim import Interim
from allocara.inference.crossing import ONE, Statistics, alpha_spent, boundaries, exits, root

# A look that comes this little before a planned one takes its place.
_EARLY = 0.05
_FAR = 40.0  # a statistic past any boundary
# Of more looks to come than the first, conditional power counts the second, evenly spread.
_MANY_AHEAD, _COUNTED_AHEAD = 20, 10

Later = tuple[tuple[float, float], ...]  # each look's information time, and its boundary


@dataclass(frozen=True)
class LookSchedule:
    """Times are fractions of the planned information. The last is the look at hand."""

    interim: Interim
    planned: tuple[float, ...]
    statistics: Statistics = ONE  # closed arms' too
    times: tuple[float, ...] = ()
    allowed: tuple[float, ...] = ()  # the alpha that the spending function allows by each
    places: tuple[
        int, ...
    ] = ()  # the planned look that each stands for, from 1; 0 none, −1 the final

    def then(self, time: float, final: bool = False) -> Self:
        """With one more look. Alpha that is spent stays spent, even if the planned size grows."""
        if self.times and time < self.times[-1]:
            time = self.times[-1] ** 2 / time  # with fewer responses, it is as far from the last
        place = -1 if final else self.reached(time)
        return replace(
            self,
            times=(*self.times, time),
            allowed=(*self.allowed, max((self.interim.spent(1 if final else time), *self.allowed))),
            places=(*self.places, place if final or place > max((0, *self.places)) else 0),
        )

    def reached(self, time: float) -> int:
        """How many of the planned looks are due by this time, or all but due."""
        spans = itertools.pairwise((0.0, *self.planned))
        return sum(time >= due - min(_EARLY, (due - before) / 2) for before, due in spans)

    def completed(self) -> Self:
        """With the looks that are still planned, and the final analysis."""
        whole, ahead = self, [t for t in self.planned if t > self.times[-1] + _EARLY]
        every = math.ceil(len(ahead) / _COUNTED_AHEAD) if len(ahead) > _MANY_AHEAD else 1
        for time in ahead[::every]:
            whole = whole.then(time)
        return whole.then(1.0, final=True)

    @functools.cached_property
    def boundaries(self) -> tuple[float, ...]:
        """For efficacy. A protocol's own are for its planned looks, and any other has none."""
        if (own := self.interim.boundaries) is None:
            return boundaries(self.times, self.allowed, self.statistics)
        return tuple((math.inf, *own.efficacy)[place] for place in self.places)

    @property
    def alpha_spent(self) -> tuple[float, ...]:
        if self.interim.boundaries is None:
            return self.allowed
        return alpha_spent(self.times, self.boundaries, self.statistics)

    @property
    def harm_boundaries(self) -> tuple[float, ...]:
        return tuple(map(self.interim.harm_boundary, self.boundaries))

    def conditional_power(self, z: float, gain: float = 1.0) -> float:
        """The chance of crossing at a later look, if the trend so far goes on.

        `gain` is how much faster its information grows from now on, as with a closed arm's places.
        """
        return _conditional_power(self.times[-1], self._later(gain), z, self.statistics.alone)

    def futility_boundary(self, gain: float = 1.0) -> float:
        """The protocol's own, or the statistic below which conditional power is under the floor."""
        own, floor = self.interim.boundaries, self.interim.futility
        if own and own.futility and self.places[-1] > 0:
            return own.futility[self.places[-1] - 1]
        if floor is None:
            return -math.inf
        found = _futility(self.times[-1], self._later(gain), floor, self.statistics.alone)
        return min(found, self.boundaries[-1])

    def _later(self, gain: float) -> Later:
        now = self.times[-1]
        return tuple((now + gain * (time - now), high) for time, high in self._planned_later)

    @functools.cached_property
    def _planned_later(self) -> Later:
        whole, taken = self.completed(), len(self.times)
        return tuple(zip(whole.times[taken:], whole.boundaries[taken:], strict=True))

    def as_extreme(
        self, z: float, mean: float = 0.0, of_any: bool = False, for_harm: bool = False
    ) -> float:
        """The chance of an earlier crossing, or of a statistic above z now: stage-wise ordering.

        `mean` is the statistic's at this look. `for_harm` counts the earlier stops for harm too.
        """
        highs, drift = (*self.boundaries[:-1], z), mean / math.sqrt(self.times[-1])
        lows = self.harm_boundaries if for_harm else ()
        statistics = self.statistics if of_any else self.statistics.alone
        return min(float(exits(self.times, highs, lows, drift, statistics)[1].sum()), 1.0)

    def deviate(self, z: float, chance: float, for_harm: bool = False) -> float:
        """How far below z the statistic's mean is, when a result as extreme has this chance."""
        least = -abs(z) - _FAR if for_harm else -float(special.ndtri(chance))
        return root(
            lambda gap: chance - self.as_extreme(z, z - gap, for_harm=for_harm),
            least,
            abs(z) + _FAR,
        )


def _conditional_power(now: float, later: Later, z: float, statistics: Statistics) -> float:
    highs = [(high * math.sqrt(t) - z * math.sqrt(now)) / math.sqrt(t - now) for t, high in later]
    crossed = exits([t - now for t, _ in later], highs, (), z / math.sqrt(now), statistics)[1]
    return min(float(crossed.sum()), 1.0)


@functools.lru_cache(maxsize=4096)
def _futility(now: float, later: Later, floor: float, statistics: Statistics) -> float:
    """Conditional power lies between the largest of the later looks' own chances and their sum.

    That gives a narrow range to search, in which its normal deviate is all but a straight line.
    """

    def first_to_have(chance: float) -> float:
        deviate = float(special.ndtri(chance))
        z = min((high + deviate * math.sqrt(1 - now / t)) * math.sqrt(now / t) for t, high in later)
        return min(max(z, -8.0), 8.0)

    def excess(z: float) -> float:
        power = min(max(_conditional_power(now, later, z, statistics), 1e-300), 1 - 1e-16)
        return float(special.ndtri(power) - special.ndtri(floor))

    return root(excess, first_to_have(floor / len(later)), first_to_have(floor))
