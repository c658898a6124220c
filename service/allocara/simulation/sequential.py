"""What a design's interim looks do to its power and its size, computed without simulation."""

import math

import numpy as np
from scipy import special

from allocara.design.interim import Interim
from allocara.inference.crossing import exits, root
from allocara.inference.timetable import Timetable


class Sequential:
    """One comparison, where no other stops the trial and advice to stop for futility is taken.

    A drift is the mean of its statistic at the final analysis. `answering` is the share of the
    participants who respond: the last look comes at that fraction of the planned information.
    """

    def __init__(self, interim: Interim, count: int, correlation: float, answering: float) -> None:
        timetable, self.lows = Timetable((), (), count, correlation), []
        for time in (time for time in interim.looks if time < answering):
            timetable = timetable.then(interim, time)
            self.lows.append(timetable.futility_boundary(interim))
        self.timetable = timetable.then(interim, answering, final=True)
        self.highs = self.timetable.boundaries
        self.times = np.array(self.timetable.times) / answering

    def power(self, drift: float) -> float:
        return min(float(exits(self.times.tolist(), self.highs, self.lows, drift)[1].sum()), 1.0)

    def drift_for(self, power: float) -> float:
        return root(lambda drift: self.power(drift) - power, 0.0, 40.0)

    def inflation(self, power: float, z: float) -> float:
        """Over a trial with one analysis, at the critical deviate z."""
        return math.pow(self.drift_for(power) / (z + special.ndtri(power)), 2)

    def expected_fraction(self, drift: float, overrun: float = 0.0) -> float:
        """Of the largest size. `overrun` is the part that is enrolled while responses are due."""
        reached = exits(self.times.tolist(), self.highs, self.lows, drift)[0]
        return float(reached @ np.diff(np.minimum(self.times + overrun, 1), prepend=0))
