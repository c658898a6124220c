"""A trial's looks, taken and still planned: their boundaries, and what follows from those."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

from scipy import special

from allocara.design.interim import Interim
from allocara.inference.crossing import boundaries, exits, root

# A look that comes this little before a planned one takes its place.
_EARLY = 0.05
_FAR = 40.0  # a statistic past any boundary


@dataclass(frozen=True)
class LookSchedule:
    """Times are fractions of the planned information. The last is the look at hand."""

    times: tuple[float, ...]
    spent: tuple[float, ...]
    count: int  # of comparisons, closed ones too
    correlation: float

    def then(self, interim: Interim, time: float, final: bool = False) -> Self:
        """With one more look. Alpha that is spent stays spent, even if the planned size grows."""
        spent = max((interim.spent(1 if final else time), *self.spent))
        return replace(self, times=(*self.times, time), spent=(*self.spent, spent))

    def completed(self, interim: Interim) -> Self:
        """With the looks that are still planned, and the final analysis."""
        whole = self
        for time in (*(t for t in interim.looks if t > self.times[-1] + _EARLY), 1.0):
            whole = whole.then(interim, time)
        return whole

    @property
    def boundaries(self) -> tuple[float, ...]:
        return boundaries(self.times, self.spent, self.count, self.correlation)

    def conditional_power(self, interim: Interim, z: float) -> float:
        """The chance of crossing at a later look, if the trend so far goes on."""
        return _conditional_power(self.completed(interim), len(self.times), z)

    def futility_boundary(self, interim: Interim) -> float:
        """The statistic below which the conditional power is under the floor."""
        if interim.futility is None:
            return -math.inf
        floor = _futility(self.completed(interim), len(self.times), interim.futility)
        return min(floor, self.boundaries[-1])

    def as_extreme(self, z: float, mean: float = 0.0, of_any: bool = False) -> float:
        """The chance of an earlier crossing, or of a statistic above z now: stage-wise ordering.

        `mean` is the statistic's at this look.
        """
        highs, drift = (*self.boundaries[:-1], z), mean / math.sqrt(self.times[-1])
        count = self.count if of_any else 1
        return min(
            float(exits(self.times, highs, (), drift, count, self.correlation)[1].sum()), 1.0
        )

    def deviate(self, z: float, chance: float) -> float:
        """How far below z the statistic's mean is, when a result as extreme has this chance."""
        plain = -float(special.ndtri(chance))
        return root(lambda gap: chance - self.as_extreme(z, z - gap), plain, abs(z) + _FAR)


def _conditional_power(whole: LookSchedule, taken: int, z: float) -> float:
    now = whole.times[taken - 1]
    later = list(zip(whole.times[taken:], whole.boundaries[taken:], strict=True))
    highs = [(high * math.sqrt(t) - z * math.sqrt(now)) / math.sqrt(t - now) for t, high in later]
    crossed = exits([t - now for t, _ in later], highs, drift=z / math.sqrt(now))[1]
    return min(float(crossed.sum()), 1.0)


@functools.lru_cache(maxsize=4096)
def _futility(whole: LookSchedule, taken: int, floor: float) -> float:
    return root(lambda z: _conditional_power(whole, taken, z) - floor, -8.0, 8.0)
