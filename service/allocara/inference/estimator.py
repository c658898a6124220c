"""The stratified difference in means, with its test, intervals and ratios.

`/estimate`, the simulator and the re-randomization test all use these.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.design.plan import Plan
from allocara.inference import moderation
from allocara.inference.adjustment import Slopes
from allocara.inference.cells import Cells, weighted_mean
from allocara.inference.contrast import Contrast, contrast
from allocara.inference.score import Score
from allocara.interruption import checkpoint

# A sequence that starts on a handful of responses misses too often, however short the burn-in.
_EARLIEST_START = 10
_DIFFERENCE = np.array([[-1.0], [1.0]])

# An empty cell divides by zero on its way to NaN. Entry points run under this.
quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


@dataclass(frozen=True)
class AnalysisSettings:
    """How a trial is analysed."""

    binary: bool
    finite: bool
    flagged: bool  # the covariates' columns include flags for missing
    benefit: int  # the sign of a good difference; 0 if not given
    null: float  # the difference that is tested. Other than 0, the test is one-sided.
    alpha: float
    tuning: float  # the confidence sequence's k, per response
    start: int  # the responses that each arm needs before the sequence starts
    directed: bool = False  # only benefit counts, as at interim looks

    @classmethod
    def of(
        cls, plan: Plan, level: float = 0.95, size: int = 1, flagged: bool = True
    ) -> "AnalysisSettings":
        """The sequence is tuned to be narrowest at `size`: k* = −W₋₁(−α²/e) − 1."""
        analysis, alpha = plan.design.analysis, 1 - level
        benefit = {"higher": 1, "lower": -1, None: 0}[analysis.better]
        best = -float(special.lambertw(-(alpha**2) / math.e, -1).real) - 1
        finite, start = analysis.method == "finite_sample", max(plan.burn_in, _EARLIEST_START)
        null = -benefit * analysis.margin + 0.0
        return cls(plan.binary, finite, flagged, benefit, null, alpha, best / size, start)

    @property
    def z(self) -> float:
        return -NormalDist().inv_cdf(self.alpha / 2)

    @property
    def sides(self) -> int:
        return 1 if self.null or self.directed else 2

    def evidence(self, z: Floats) -> Floats:
        """A statistic as evidence against the null: the larger, the more."""
        return np.abs(z) if self.sides == 2 else self.benefit * z


class Fit:
    """One arm against control: Σ wₓτₓ, with wₓ the stratum's share and τₓ its difference."""

    @quietly
    def __init__(self, c: Contrast, settings: AnalysisSettings) -> None:
        checkpoint()
        self.contrast, self.settings = c, settings
        effects = c.mean[1] - c.mean[0]
        self.estimate = weighted_mean(effects, c.weight)
        self.within, self.between = self._plug_in(_DIFFERENCE)
        self.parts = c.weight**2 * c.variance / c.responded
        allowance = (self.parts * (1 - c.plug_in)).sum(axis=(0, 1))
        self.plug_in_within = np.maximum(self.within - allowance, 0.0)
        self.deviations = np.where(c.weight > 0, effects - self.estimate, 0.0)
        self.deviations *= np.sqrt(c.weight / np.maximum(c.size, 1))
        plain, self.df = self.parts.sum(axis=(0, 1)), np.full_like(self.estimate, np.inf)
        if settings.finite:  # the strata's differences scatter by their own noise too
            scatter = (self.deviations**2).sum(axis=0)
            noise = (c.weight * (1 - c.weight) * c.variance / c.responded).sum(axis=(0, 1)) / c.size
            spurious = np.minimum(noise, scatter)
            self.deviations *= np.sqrt(np.where(scatter > 0, 1 - spurious / scatter, 0.0))
            self.rest = self.within - plain + self.between - spurious + c.shifts.slope_error
            self.between = np.where(c.paired, self.between - spurious, self.between)
            if not settings.binary:
                self.parts, self.df = moderation.tested(c)
        else:
            self.rest = self.within - plain + self.between
        self.std_error = np.sqrt(self.plug_in_within + self.between)
        if settings.binary:  # rates of (events + 1)/(m + 2), whose variance is never 0
            rate = self._smoothed(1.0)
            self.parts = c.weight**2 * c.unexplained[:, None] * rate * (1 - rate) / c.responded
            known = np.isfinite(self.rest)  # a rate needs no second response to have a variance
            self.rest = np.where(
                known, np.maximum(self.rest, 0.0), 0.0 if settings.finite else self.between
            )
        varies = (c.size > 0) & (settings.binary | (self.within > 0))
        self.error = np.where(varies, np.sqrt(self.parts.sum(axis=(0, 1)) + self.rest), np.nan)

    def _plug_in(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Xin and Ma's Theorem 2, for gradient·(the two arms' means).

        within = Σ wₓ² Σₖ σ²(x,k)/m(x,k), and between = Σ wₓ (τₓ − estimate)²/N.
        """
        c, square = self.contrast, gradient[:, None] * gradient
        within = (gradient**2 * (c.weight**2 * c.variance / c.responded).sum(axis=1)).sum(axis=0)
        cross = 2 * (square * c.shifts.cross).sum(axis=(0, 1))
        within = within + np.maximum(cross, -within / 2) - square[0, 1] * c.clusters
        effects = (gradient[:, None] * c.mean).sum(axis=0)
        gaps = np.where(c.weight > 0, effects - weighted_mean(effects, c.weight), 0.0)
        spread = np.maximum((square * c.shifts.spread).sum(axis=(0, 1)), 0.0)
        between = (c.weight * gaps**2).sum(axis=0) / c.size + spread
        return np.where(c.size > 0, within, np.nan), between

    def _smoothed(self, extra: Floats | float) -> Floats:
        """The cells' rates, with `extra` events and as many non-events added."""
        m = self.contrast.responded
        return (self.contrast.raw_mean * m + extra) / (m + 2 * extra)

    @cached_property
    def _score(self) -> Score:
        finite = self.settings.finite
        return Score(self.contrast, self.rest if finite else np.zeros_like(self.rest), finite)

    @quietly
    def test_error(self, null: float) -> Floats:
        """The standard error that the test of this difference uses."""
        if not self.settings.binary:
            return self.error
        variance = self._score.variance(null)
        return np.where(variance > 0, np.sqrt(variance), np.nan)

    def statistic(self, null: float) -> Floats:
        return (self.estimate - null) / self.test_error(null)

    @cached_property
    def z(self) -> Floats:
        """The test's statistic, as the normal deviate with the same p-value."""
        t = self.statistic(self.settings.null)
        if self.settings.binary or not self.settings.finite:
            return t
        tail = np.maximum(special.stdtr(self.df, -np.abs(t)), 1e-300)
        return np.asarray(-np.sign(t) * special.ndtri(tail))

    @property
    def p_value(self) -> Floats:
        return np.asarray(self.settings.sides * special.ndtr(-self.settings.evidence(self.z)))

    @quietly
    def interval(self, z: Floats | float) -> Floats:
        """[end, trial], with the coverage of ±z normal deviates."""
        settings, c = self.settings, self.contrast
        if settings.binary and settings.finite:
            return self._score.interval(self.estimate, z)
        centre = self.estimate
        if settings.binary:
            # Half an event in each of many small cells would pull the centre far toward 0.
            moved = self._smoothed(1 / np.maximum((c.weight > 0).sum(axis=0), 2)) - c.raw_mean
            centre = centre + (c.weight * (moved[1] - moved[0])).sum(axis=0)
        elif settings.finite:
            z = -special.stdtrit(self.df, special.ndtr(-z))
        return self._around(centre, z * self.error)

    @quietly
    def sequence(self, responses: Floats) -> Floats:
        """Waudby-Smith et al.'s asymptotic confidence sequence.

        estimate ± error × √((1 + 1/k)·ln((k + 1)/α²)), with k in proportion to the responses in.
        """
        k = self.settings.tuning * responses
        margin = self.error * np.sqrt((1 + 1 / k) * np.log((k + 1) / self.settings.alpha**2))
        started = self.contrast.analysed.min(axis=0) >= self.settings.start
        return self._around(self.estimate, np.where(started, margin, np.nan))

    def _around(self, centre: Floats, margin: Floats) -> Floats:
        ends = centre + _DIFFERENCE * margin
        return np.asarray(np.clip(ends, -1.0, 1.0) if self.settings.binary else ends)

    @quietly
    def ratio(self, of_odds: bool) -> tuple[Floats, Floats]:
        """The ratio of risks or odds, and its interval by the delta method on the log scale."""
        rates = weighted_mean(self.contrast.mean, self.contrast.weight)
        rates = np.where((rates >= 0) & (rates <= 1), rates, np.nan)  # adjusting can pass them
        values = rates / (1 - rates) if of_odds else rates
        error = np.sqrt(sum(self._plug_in(_DIFFERENCE / (rates * (1 - rates * of_odds)))))
        ratio = values[1] / values[0]
        return ratio, ratio * np.exp(
            _DIFFERENCE * self.settings.z * np.where(error > 0, error, np.nan)
        )

    def extremeness(self) -> Floats:
        """|T| for the re-randomization test: the size of the statistic for no effect.

        Where there is none, a difference between arms that have no spread is infinitely extreme,
        and anything else is not extreme at all.
        """
        size = np.abs(self.statistic(0.0))
        certain = (self.within == 0) & (self.estimate != 0)
        return np.where(np.isnan(size), np.where(certain, np.inf, 0.0), size)


@quietly
def compare(
    cells: Cells, settings: AnalysisSettings, closed: Mapping[int, Cells] | None = None
) -> list[Fit]:
    """Each arm against control. `closed` has each closed arm's own time's participants."""
    everyone = Slopes.of(cells, settings.flagged)
    own = {arm: Slopes.of(window, settings.flagged) for arm, window in (closed or {}).items()}
    arms = range(1, len(cells.mean))
    return [Fit(contrast(own.get(arm, everyone), arm, settings.finite), settings) for arm in arms]


@quietly
def unstratified(cells: Cells) -> Floats:
    """Each plain difference in means. It is biased where the strata's shares differ."""
    means = weighted_mean(cells.mean, cells.responded / cells.responded.sum(axis=1, keepdims=True))
    return np.asarray(means[1:] - means[0])
