"""What a look concludes. Live trials, simulated ones and sample sizes all decide here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints
from allocara.inference import multiplicity
from allocara.inference.estimator import Fit, quietly
from allocara.inference.look_schedule import LookSchedule
from allocara.schemas.looks import Conclusion

# The responses that each open arm needs for a look, and for the final one.
FEWEST, FEWEST_AT_THE_END = 5, 2

CONCLUSIONS: tuple[Conclusion, ...] = get_args(Conclusion)
CONTINUE, EFFICACY, FUTILITY, HARM, NOT_SHOWN, SUPERIORITY, INFERIORITY, EQUIVALENCE = range(
    len(CONCLUSIONS)
)


def _enough(fits: Sequence[Fit], final: Flags) -> Flags:
    fewest = np.array([fit.contrast.analysed.min(axis=0) for fit in fits])
    return np.asarray(fewest >= np.where(final, FEWEST_AT_THE_END, FEWEST))


def has_enough(fits: Sequence[Fit], is_open: Flags, final: Flags) -> Flags:
    """An arm that opens late holds no look up: it is judged once it has as many responses."""
    enough = _enough(fits, final)
    if fits[0].settings.stages is not None:
        return np.asarray((enough & is_open).any(axis=0))
    return np.asarray((enough | ~is_open).all(axis=0))


@quietly
def common_correlation(fits: Sequence[Fit], is_open: Flags, otherwise: Floats) -> Floats:
    """The mean over the open pairs, to one decimal: the boundaries are then those of the plan."""
    pairs = (is_open[:, None] & is_open) & ~np.eye(len(fits), dtype=np.bool_)[..., None]
    if not pairs.any():
        return otherwise
    mean = (multiplicity.correlations(fits) * pairs).sum(axis=(0, 1)) / pairs.sum(axis=(0, 1))
    return np.where(np.isnan(mean), otherwise, rounded_correlation(mean))


def rounded_correlation(mean: Floats) -> Floats:
    return np.asarray(np.clip(np.round(mean, 1), 0, 0.8) + 0.0)


def in_open_arms(by_arm: Floats, is_open: Flags) -> Floats:
    """The sum of [arm, …] over control and the open [comparison, trial]."""
    return np.asarray(by_arm[0] + (by_arm[1:] * is_open).sum(axis=0))


def information(interim: Interim, responded: Floats, is_open: Flags, ratio: Floats) -> Floats:
    """In responses. Where closed arms' places stay unused, those count as they would have come."""
    if interim.dropped_places == "shared":
        return np.asarray(responded.sum(axis=0))
    share = in_open_arms(ratio[:, None], is_open) / ratio.sum()
    return np.asarray(np.round(in_open_arms(responded, is_open) / share, 6))


def information_gain(interim: Interim, everyone: Floats, in_open: Floats) -> Floats:
    """How much faster an open comparison learns than so far, by the closed arms' places."""
    if interim.dropped_places == "unused":
        return np.ones_like(in_open)
    return np.round(everyone / np.where(in_open > 0, in_open, np.maximum(everyone, 1)), 1)


def conclude(statistic: Floats, high: Floats, low: Floats, harm: Floats, final: Flags) -> Ints:
    """Each comparison's."""
    cases = [statistic >= high, statistic <= harm, final, statistic < low]
    return np.select(np.broadcast_arrays(*cases), [EFFICACY, HARM, NOT_SHOWN, FUTILITY], CONTINUE)


def of_trial(interim: Interim, conclusions: Ints, is_open: Flags, selected: Flags) -> Ints:
    """The look's own, from [comparison, trial]. `selected` were shown to work at earlier ones."""
    some = [((conclusions == kind) & is_open).any(axis=0) for kind in range(len(CONCLUSIONS))]
    worked = some[EFFICACY] | selected.any(axis=0)
    goes_on = some[CONTINUE] & ~(worked & (interim.stop == "first"))
    cases = [goes_on, worked, some[HARM], some[NOT_SHOWN]]
    return np.select(cases, [CONTINUE, EFFICACY, HARM, NOT_SHOWN], FUTILITY)


@dataclass(frozen=True)
class Moment:
    """Where each trial stands at a look."""

    time: Floats
    final: Flags
    correlation: Floats
    gain: Floats


@dataclass(frozen=True)
class Verdict:
    """Arrays are [comparison, trial], or [trial]."""

    statistic: Floats  # positive for benefit
    schedules: list[LookSchedule]
    which: Ints  # each trial's schedule
    high: Floats
    low: Floats  # [comparison, trial]
    harm: Floats
    conclusions: Ints


def judge(
    fits: Sequence[Fit], earlier: Sequence[LookSchedule], whose: Ints, now: Moment
) -> Verdict:
    """`whose` is each trial's place in `earlier`."""
    rows = np.vstack([whose, now.time, now.final, now.correlation, now.gain])
    kinds, which = rows[:, :1], np.zeros(len(whose), dtype=np.int64)
    if (rows != kinds).any():
        kinds, which = np.unique(rows, axis=1, return_inverse=True)
    schedules, limits = [], []
    for place, time, final, correlation, gain in kinds.T.tolist():
        before = earlier[int(place)]
        statistics = before.statistics._replace(correlation=correlation)
        schedules.append(own := replace(before, statistics=statistics).then(time, bool(final)))
        futility = -np.inf if final else own.futility_boundary(gain)
        limits.append((own.boundaries[-1], futility, own.harm_boundaries[-1]))
    statistic = np.array([fit.settings.benefit * fit.z for fit in fits])
    if fits[0].settings.stages is not None:
        statistic[~_enough(fits, now.final)] = np.nan
    high, low, harm = np.array(limits)[which.ravel()].T
    # A trend that lacks its covariates as yet says too little to give up on.
    lows = np.where([fit.contrast.unadjusted for fit in fits], -np.inf, low)
    conclusions = conclude(statistic, high, lows, harm, now.final)
    return Verdict(statistic, schedules, which.ravel(), high, lows, harm, conclusions)
