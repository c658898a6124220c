"""The two analyses of a binary outcome. Both test by the variance under the null hypothesis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference.cells import weighted_mean
from allocara.inference.contrast import Contrast
from allocara.inference.estimator import DIFFERENCE, Fit, Variance, quietly
from allocara.outcomes.binary.ratios import effective_sizes, ratio_at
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

    def statistic(self, null: float) -> Floats:
        return self._if_replicated(super().statistic(null))

    def _if_replicated(self, figures: Floats) -> Floats:
        """With one response in an arm, the normal approximation is far off."""
        return np.where(self.contrast.analysed.min(axis=0) > 1, figures, np.nan)

    @cached_property
    def rates(self) -> Floats:
        """The two stratified rates."""
        rates = weighted_mean(self.contrast.mean, self.contrast.weight)
        return np.where((rates >= 0) & (rates <= 1), rates, np.nan)  # adjusting can pass them

    @quietly
    def ratios(self, deviates: Sequence[float]) -> dict[str, Floats]:
        found, at_estimate = {}, np.abs(deviates)[:, None] < 1e-7
        for name, rest in (("risk_ratio", 1.0), ("odds_ratio", 1 - self.rates)):
            control, other = self.rates / rest
            ends = self._ratio_at(name, other / control, DIFFERENCE / (self.rates * rest), deviates)
            found[name] = np.where(at_estimate, other / control, self._if_replicated(ends))
        return found

    def _ratio_at(
        self, name: str, ratio: Floats, gradient: Floats, deviates: Sequence[float]
    ) -> Floats:
        """`gradient` is of the ratio's logarithm, by the two rates."""
        raise NotImplementedError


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
        return self._if_replicated(self.around(centre, z * self.error))

    def _ratio_at(
        self, name: str, ratio: Floats, gradient: Floats, deviates: Sequence[float]
    ) -> Floats:
        """By the delta method on the log scale, as other software does."""
        error = np.sqrt(sum(self.theorem_2(gradient)))
        return np.asarray(ratio * np.exp(-np.outer(deviates, np.where(error > 0, error, np.nan))))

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
        return self._if_replicated(self.score.interval(self.estimate, z))

    def _ratio_at(
        self, name: str, ratio: Floats, gradient: Floats, deviates: Sequence[float]
    ) -> Floats:
        c = self.contrast
        precision = 1 / (c.weight**2 * c.unexplained[:, None] / c.responded).sum(axis=1)
        precision = np.where(np.isfinite(precision).all(axis=0), precision, c.analysed)
        sizes = effective_sizes(self.rates, precision, self.test_error(0.0) ** 2)
        return ratio_at(name, self.rates, sizes, deviates)

    def planned_tests(self, c: Contrast, rest: Floats) -> list[tuple[Floats, Floats | float]]:
        return [(Score(c, rest, unbiased=False).variance(self.settings.null), np.inf)]
