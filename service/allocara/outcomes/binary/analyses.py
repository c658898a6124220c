"""The two analyses of a binary outcome. Both test by the variance under the null hypothesis."""

from functools import cached_property

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference.cells import weighted_mean
from allocara.inference.contrast import Contrast
from allocara.inference.estimator import DIFFERENCE, Fit, Variance, quietly
from allocara.outcomes.binary.score import Score


class _OfRates(Fit):
    test_name = "score"
    limits = (-1.0, 1.0)

    @cached_property
    def score(self) -> Score:
        raise NotImplementedError

    def smoothed(self, extra: Floats | float) -> Floats:
        """The cells' rates, with `extra` events and as many non-events added."""
        m = self.contrast.responded
        return (self.contrast.raw_mean * m + extra) / (m + 2 * extra)

    def with_smoothed_rates(self, variance: Variance, unknown: Floats | float) -> Variance:
        """Those of (events + 1)/(m + 2), whose variance is never 0 and needs no second response."""
        c, rate = self.contrast, self.smoothed(1.0)
        cells = c.weight**2 * c.unexplained[:, None] * rate * (1 - rate) / c.responded
        rest = np.where(np.isfinite(variance.rest), np.maximum(variance.rest, 0.0), unknown)
        return variance._replace(cells=cells, rest=rest)

    @quietly
    def test_error(self, null: float) -> Floats:
        variance = self.score.variance(null)
        return np.where(variance > 0, np.sqrt(variance), np.nan)

    @quietly
    def ratios(self) -> dict[str, tuple[Floats, Floats]]:
        """Of the two stratified rates, with intervals by the delta method on the log scale."""
        rates = weighted_mean(self.contrast.mean, self.contrast.weight)
        rates = np.where((rates >= 0) & (rates <= 1), rates, np.nan)  # adjusting can pass them
        found = {}
        for name, rest in (("risk_ratio", np.ones_like(rates)), ("odds_ratio", 1 - rates)):
            error = np.sqrt(sum(self.theorem_2(DIFFERENCE / (rates * rest))))
            control, other = rates / rest
            ends = np.exp(DIFFERENCE * self.settings.z * np.where(error > 0, error, np.nan))
            found[name] = other / control, other / control * ends
        return found


class PooledScore(_OfRates):
    """For large strata: a score test, and Wald's interval about smoothed rates."""

    def tested_variance(self) -> Variance:
        return self.with_smoothed_rates(self.plug_in_variance(), self.between)

    @cached_property
    def score(self) -> Score:
        return Score(self.contrast, np.zeros_like(self.estimate), unbiased=False)

    @quietly
    def interval(self, z: Floats | float) -> Floats:
        c = self.contrast
        # Half an event in each of many small cells would pull the centre far toward 0.
        moved = self.smoothed(1 / np.maximum((c.weight > 0).sum(axis=0), 2)) - c.raw_mean
        centre = self.estimate + (c.weight * (moved[1] - moved[0])).sum(axis=0)
        return self.around(centre, z * self.error)

    def planned_tests(self, c: Contrast, rest: Floats) -> list[tuple[Floats, Floats | float]]:
        return [(Score(c, 0 * rest, unbiased=False).variance(self.settings.null), np.inf)]


class MiettinenNurminen(_OfRates):
    """Their score test, and the interval of the differences that it does not reject."""

    def tested_variance(self) -> Variance:
        return self.with_smoothed_rates(self.small_sample_variance(), 0.0)

    @cached_property
    def score(self) -> Score:
        return Score(self.contrast, self.variance.rest, unbiased=True)

    @quietly
    def interval(self, z: Floats | float) -> Floats:
        return self.score.interval(self.estimate, z)

    def planned_tests(self, c: Contrast, rest: Floats) -> list[tuple[Floats, Floats | float]]:
        return [(Score(c, rest, unbiased=False).variance(self.settings.null), np.inf)]
