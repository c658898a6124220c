"""Takes the planned looks in simulated trials, and follows what they recommend.

A futile arm is closed, and the others share its places. The trial stops when an arm crosses its
boundary, or when none is left.
"""

import numpy as np

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints
from allocara.inference import stopping_rule
from allocara.inference.estimator import Fit


def look_sizes(interim: Interim, n: int) -> list[int]:
    """The responses at each planned look. One more than n stands for all that will come."""
    return [*(max(round(time * n), 1) for time in interim.looks), n + 1]


class Committee:
    def __init__(self, interim: Interim, n: int, comparisons: int, trials: int) -> None:
        self._interim, self._n, shape = interim, n, (len(interim.looks) + 1, trials)
        self._times, self._spent = np.zeros(shape), np.zeros(shape)
        self._correlation = np.zeros(trials)
        self.open = np.ones((comparisons, trials), dtype=np.bool_)
        self.crossed = np.zeros_like(self.open)
        self.for_efficacy, self.for_futility = np.zeros(shape), np.zeros(shape)

    def look(
        self, number: int, trials: Ints, fits: list[Fit], responded: Floats, final: Flags
    ) -> Flags:
        """Returns these trials' comparisons that end here. Too little data skips the look."""
        was_open, time = self.open[:, trials], responded / self._n
        taken = stopping_rule.has_enough(fits, was_open, final) & (
            time > self._times[:, trials].max(axis=0)
        )
        correlation = stopping_rule.common_correlation(fits, was_open, self._correlation[trials])
        earlier = self._times[:number, trials], self._spent[:number, trials]
        verdict = stopping_rule.judge(
            self._interim, fits, earlier, np.maximum(time, 1e-9), final, correlation
        )
        self._times[number, trials] = time * taken
        self._spent[number, trials] = np.array([t.spent[-1] for t in verdict.schedules])[
            verdict.which
        ]
        self._correlation[trials] = correlation
        crossed = verdict.efficacy & was_open & taken
        self.crossed[:, trials] |= crossed
        ended = was_open & ((verdict.futility & taken) | crossed.any(axis=0) | final)
        self.open[:, trials] = was_open & ~ended
        place, stopped = np.where(final, -1, number), ~self.open[:, trials].any(axis=0)
        self.for_efficacy[place, trials] = crossed.any(axis=0)
        self.for_futility[place, trials] = stopped & ~crossed.any(axis=0)
        return np.asarray(ended)
