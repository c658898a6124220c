"""What a design's interim looks do to its power and its size, computed without simulation."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from allocara.design.interim import Interim
from allocara.design.jitable import Floats
from allocara.inference.crossing import exits, root
from allocara.inference.look_schedule import LookSchedule


class Sequential:
    """One comparison, where no other stops the trial and advice to stop for futility is taken.

    A drift is the mean of its statistic at the final analysis. `answering` is the share of the
    participants who respond: the last look comes at that fraction of the planned information.
    """

    def __init__(self, interim: Interim, count: int, correlation: float, answering: float) -> None:
        schedule, self.lows = LookSchedule((), (), count, correlation), []
        for time in (time for time in interim.looks if time < answering):
            schedule = schedule.then(interim, time)
            self.lows.append(schedule.futility_boundary(interim))
        self.schedule = schedule.then(interim, answering, final=True)
        self.highs = self.schedule.boundaries
        self.times = np.array(self.schedule.times) / answering

    def power(self, drift: float) -> float:
        return min(float(exits(self.times.tolist(), self.highs, self.lows, drift)[1].sum()), 1.0)

    def power_with(self, mean: Callable[[Floats, Floats], Floats]) -> float:
        """For a statistic whose mean, at these times, depends on the limit that it must pass."""

        def relative(limits: Sequence[float]) -> list[float]:
            own = np.array(limits)
            means = mean(self.times[: len(own)], np.clip(own, -8, 8))
            return [float(limit) for limit in own - np.clip(np.nan_to_num(means), -40, 40)]

        crossed = exits(self.times.tolist(), relative(self.highs), relative(self.lows))[1]
        return min(float(crossed.sum()), 1.0)

    def drift_for(self, power: float) -> float:
        return root(lambda drift: self.power(drift) - power, 0.0, 40.0)

    def inflation(self, power: float, z: float) -> float:
        """Over a trial with one analysis, at the critical deviate z."""
        return math.pow(self.drift_for(power) / (z + special.ndtri(power)), 2)

    def expected_fraction(self, drift: float, overrun: float = 0.0) -> float:
        """Of the largest size. `overrun` is the part that is enrolled while responses are due."""
        reached = exits(self.times.tolist(), self.highs, self.lows, drift)[0]
        return float(reached @ np.diff(np.minimum(self.times + overrun, 1), prepend=0))
