"""What a look recommends. Live trials and simulated ones both decide here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints
from allocara.inference import multiplicity
from allocara.inference.estimator import Fit, quietly
from allocara.inference.look_schedule import LookSchedule

# The responses that each open arm needs for a look, and for the final one.
FEWEST, FEWEST_AT_THE_END = 5, 2


def has_enough(fits: Sequence[Fit], is_open: Flags, final: Flags) -> Flags:
    fewest = np.array([fit.contrast.analysed.min(axis=0) for fit in fits])
    return np.asarray(
        ((fewest >= np.where(final, FEWEST_AT_THE_END, FEWEST)) | ~is_open).all(axis=0)
    )


@quietly
def common_correlation(fits: Sequence[Fit], is_open: Flags, otherwise: Floats) -> Floats:
    """The mean over the open pairs, to one decimal: the boundaries are then those of the plan."""
    pairs = (is_open[:, None] & is_open) & ~np.eye(len(fits), dtype=np.bool_)[..., None]
    if not pairs.any():
        return otherwise
    mean = (multiplicity.correlations(fits) * pairs).sum(axis=(0, 1)) / pairs.sum(axis=(0, 1))
    return np.where(np.isnan(mean), otherwise, np.clip(np.round(mean, 1), 0, 0.8) + 0.0)


@dataclass(frozen=True)
class Verdict:
    """Arrays are [comparison, trial], or [trial]."""

    statistic: Floats  # positive for benefit
    schedules: list[LookSchedule]
    which: Ints  # each trial's timetable
    high: Floats
    low: Floats  # [comparison, trial]
    final: Flags

    @property
    def efficacy(self) -> Flags:
        return np.asarray(self.statistic >= self.high)

    @property
    def futility(self) -> Flags:
        return np.asarray((self.statistic < self.low) | (self.final & ~self.efficacy))


def judge(
    interim: Interim,
    fits: Sequence[Fit],
    earlier: tuple[Floats, Floats],
    time: Floats,
    final: Flags,
    correlation: Floats,
) -> Verdict:
    """`earlier` has the times and the spent alpha of [look, trial]. A time of 0 is no look."""
    rows = np.vstack([time, final, correlation, *earlier])
    kinds, which = rows[:, :1], np.zeros(len(time), dtype=np.int64)
    if (rows != kinds).any():
        kinds, which = np.unique(rows, axis=1, return_inverse=True)
    schedules, limits = [], []
    for now, last, common, *rest in kinds.T.tolist():
        times, spent = np.reshape(rest, (2, -1))
        before = (tuple(values[times > 0].tolist()) for values in (times, spent))
        own = LookSchedule(next(before), next(before), len(fits), common).then(interim, now, last)
        schedules.append(own)
        upper = own.boundaries[-1]
        limits.append((upper, upper if last else own.futility_boundary(interim)))
    statistic = np.array([fit.settings.benefit * fit.z for fit in fits])
    high, low = np.array(limits)[which.ravel()].T
    # A trend that lacks its covariates as yet says too little to give up on.
    lows = np.where([fit.contrast.unadjusted for fit in fits], -np.inf, low)
    return Verdict(statistic, schedules, which.ravel(), high, lows, final)
