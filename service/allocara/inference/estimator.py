"""The stratified difference in means, with its test, interval and confidence sequence.

`/estimate`, the simulator and the re-randomization test all use these functions.
NaN stands for what cannot be computed yet.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from allocara.design.jitable import Record, Records, jitable, jitable_apart
from allocara.design.rule import clip, size

# A sequence that starts on a handful of responses misses too often, however short the burn-in.
_EARLIEST_START = 10


class Analysis(NamedTuple):
    """How a trial is analysed."""

    binary: bool
    alpha: float
    z: float  # the normal quantile for the interval
    tuning: float  # the confidence sequence's k, per response
    start: int  # the responses that each arm needs before the sequence starts


class Fit(NamedTuple):
    estimate: float
    within: float
    between: float
    size: float  # participants randomized in the strata that count


def new_analysis(binary: bool, level: float, planned_size: int, burn_in: int) -> Analysis:
    """The sequence is tuned to be narrowest at `planned_size`: k* = −W₋₁(−α²/e) − 1."""
    from scipy.special import lambertw  # slow to load, and /assign has no use for it

    alpha = 1 - level
    best = -float(lambertw(-(alpha**2) / math.e, -1).real) - 1
    z = NormalDist().inv_cdf(1 - alpha / 2)
    return Analysis(binary, alpha, z, best / planned_size, max(burn_in, _EARLIEST_START))


def p_value(statistic: float) -> float:
    """Two-sided, from the normal distribution."""
    return math.erfc(abs(statistic) / math.sqrt(2))


@jitable
def counts(stratum: Record) -> bool:
    """A stratum counts once each arm has a response."""
    return bool(stratum["responded"][0] > 0 and stratum["responded"][1] > 0)


@jitable
def pooled_variance(strata: Records, arm: int) -> float:
    """The arm's variance within strata, which a cell with one response borrows."""
    squares, freedom = 0.0, 0.0
    for stratum in strata:
        if counts(stratum):
            squares += stratum["squares"][arm]
            freedom += stratum["responded"][arm] - 1
    return squares / freedom if freedom > 0 else math.nan


@jitable
def cell_variance(stratum: Record, arm: int, pooled: float) -> float:
    m = stratum["responded"][arm]
    return float(stratum["squares"][arm] / (m - 1)) if m > 1 else pooled


@jitable_apart
def fit(strata: Records) -> Fit:
    """The estimate Σ wₓτₓ and its variance: the plug-in form of Xin and Ma's Theorem 2.

    wₓ is the stratum's share of participants and τₓ its difference in means.
    within = Σ wₓ² (σ²(x,1)/m(x,1) + σ²(x,0)/m(x,0)); between = Σ wₓ (τₓ − estimate)²/N.
    """
    total, estimate = 0.0, 0.0
    for stratum in strata:
        if counts(stratum):
            total += size(stratum)
            effect = stratum["mean"][1] - stratum["mean"][0]
            estimate += (effect - estimate) * (size(stratum) / total)
    if total == 0:
        return Fit(math.nan, math.nan, math.nan, 0.0)
    pooled = (pooled_variance(strata, 0), pooled_variance(strata, 1))
    within, between = 0.0, 0.0
    for stratum in strata:
        if counts(stratum):
            weight = size(stratum) / total
            for arm in range(2):
                variance = cell_variance(stratum, arm, pooled[arm])
                within += weight * weight * variance / stratum["responded"][arm]
            between += weight * (stratum["mean"][1] - stratum["mean"][0] - estimate) ** 2 / total
    return Fit(estimate, within, between, total)


@jitable
def std_error(fitted: Fit) -> float:
    return math.sqrt(fitted.within + fitted.between)


@jitable_apart
def unstratified(strata: Records) -> float:
    """The plain difference in means. It is biased where the strata's shares differ."""
    m0, m1, mean0, mean1 = 0.0, 0.0, 0.0, 0.0
    for stratum in strata:
        m0 += stratum["responded"][0]
        m1 += stratum["responded"][1]
        mean0 += (stratum["mean"][0] - mean0) * (stratum["responded"][0] / max(m0, 1.0))
        mean1 += (stratum["mean"][1] - mean1) * (stratum["responded"][1] / max(m1, 1.0))
    return mean1 - mean0 if m0 > 0 and m1 > 0 else math.nan


@jitable_apart
def statistic(strata: Records, fitted: Fit, binary: bool) -> float:
    """Wald's z; for a binary outcome the score z, with each stratum's pooled rate as variance."""
    if not binary:
        return fitted.estimate / std_error(fitted) if fitted.within > 0 else math.nan
    variance = 0.0
    for stratum in strata:
        if counts(stratum):
            m0, m1 = stratum["responded"][0], stratum["responded"][1]
            rate = (stratum["mean"][0] * m0 + stratum["mean"][1] * m1) / (m0 + m1)
            weight = size(stratum) / fitted.size
            variance += weight * weight * rate * (1 - rate) * (1 / m0 + 1 / m1)
    return fitted.estimate / math.sqrt(variance) if variance > 0 else math.nan


@jitable
def _rate(stratum: Record, arm: int, extra: float) -> float:
    """The cell's rate of events, with `extra` events and as many non-events added."""
    m = stratum["responded"][arm]
    return float((stratum["mean"][arm] * m + extra) / (m + 2 * extra))


@jitable
def _binary_error(strata: Records, fitted: Fit) -> float:
    """A standard error from rates of (events + 1)/(m + 2), which is never 0."""
    variance = fitted.between
    for stratum in strata:
        if counts(stratum):
            weight = size(stratum) / fitted.size
            for arm in range(2):
                rate = _rate(stratum, arm, 1.0)
                variance += weight * weight * rate * (1 - rate) / stratum["responded"][arm]
    return math.sqrt(variance)


@jitable
def _around(centre: float, margin: float, binary: bool) -> tuple[float, float]:
    if binary:
        return clip(centre - margin, -1.0, 1.0), clip(centre + margin, -1.0, 1.0)
    return centre - margin, centre + margin


@jitable_apart
def interval(strata: Records, fitted: Fit, analysis: Analysis) -> tuple[float, float]:
    """Wald's interval; for a binary outcome, one centred on rates of (events + a)/(m + 2a).

    a is ½ for one or two strata and 1/K for K strata. Half an event in each of many small cells
    would pull the centre to 0 by more than the interval's width.
    """
    if fitted.size == 0 or not (analysis.binary or fitted.within > 0):
        return math.nan, math.nan
    if not analysis.binary:
        return _around(fitted.estimate, analysis.z * std_error(fitted), False)
    used, centre = 0, 0.0
    for stratum in strata:
        used += counts(stratum)
    extra = 1 / max(used, 2)
    for stratum in strata:
        if counts(stratum):
            weight = size(stratum) / fitted.size
            centre += weight * (_rate(stratum, 1, extra) - _rate(stratum, 0, extra))
    return _around(centre, analysis.z * _binary_error(strata, fitted), True)


@jitable_apart
def sequence(strata: Records, fitted: Fit, analysis: Analysis) -> tuple[float, float]:
    """Waudby-Smith et al.'s asymptotic confidence sequence.

    estimate ± std_error × √((1 + 1/k)·ln((k + 1)/α²)), with k in proportion to the responses in.
    """
    m0, m1, responses = 0.0, 0.0, 0.0
    for stratum in strata:
        responses += stratum["responded"][0] + stratum["responded"][1]
        if counts(stratum):
            m0 += stratum["responded"][0]
            m1 += stratum["responded"][1]
    if min(m0, m1) < analysis.start or not (analysis.binary or fitted.within > 0):
        return math.nan, math.nan
    error = _binary_error(strata, fitted) if analysis.binary else std_error(fitted)
    k = analysis.tuning * responses
    margin = error * math.sqrt((1 + 1 / k) * math.log((k + 1) / analysis.alpha**2))
    return _around(fitted.estimate, margin, analysis.binary)


@jitable_apart
def extremeness(strata: Records, binary: bool) -> float:
    """|T| for the re-randomization test: the size of the trial's own test statistic.

    Where there is none, a difference between arms that have no spread is infinitely extreme,
    and anything else is not extreme at all.
    """
    fitted = fit(strata)
    z = statistic(strata, fitted, binary)
    if not math.isnan(z):
        return abs(z)
    return math.inf if fitted.within == 0 and fitted.estimate != 0 else 0.0
