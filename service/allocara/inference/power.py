"""The power of the test that will really be used, and the size that gives a wanted power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.inference.estimator import Fit, quietly

# A population is analysed as a trial of this size, at which no correction is left.
VAST = 1e18
_LARGEST = 1e15
# Uneven cells cost at most this much: past it, the strata that lack an arm are merged.
_MOST_UNEVEN = 1.15
_DEVIATES = special.ndtri((np.arange(24) + 0.5) / 24)[:, None]


class PowerFunction:
    """One comparison in trials of any size, from its `Fit` to a vast trial.

    `unevenness` is, for a stratum of each size, a cell's variance of count over a binomial's.
    """

    def __init__(self, fit: Fit, rank: float, unevenness: Callable[[Floats], Floats]) -> None:
        self._fit, self._rank, self._unevenness = fit, rank, unevenness
        settings, gap = fit.settings, fit.estimate - fit.settings.null
        self.distance = float(settings.evidence(gap)[0])  # from the null, toward rejecting it
        self.variance = float((fit.within + fit.between)[0] * VAST)  # per participant

    @quietly
    def errors(self, sizes: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """The estimate's standard error, and each that its test may use, with its df."""
        fit, settings, vast = self._fit, self._fit.settings, self._fit.contrast
        m, rest = vast.responded * (sizes / VAST), fit.variance.rest * VAST / sizes
        plain = (vast.weight**2 * vast.variance / m).sum(axis=(0, 1))
        if settings.finite:
            stratum = np.where(vast.weight > 0, vast.weight * sizes, m)
            spread = self._unevenness(stratum) * (1 - m / stratum)
            m = m / np.minimum(1 + spread / m, _MOST_UNEVEN)
            by_arm = (vast.weight**2 * vast.variance / m).sum(axis=1)
            counts, df = m.sum(axis=1), np.maximum(m - 1, m / 2)
            left = np.maximum(df.sum(axis=1) - self._rank - 1, self._rank + 1)
            plain = by_arm.sum(axis=0)
            rest = rest + (by_arm * (1 - counts / sizes) * self._rank / left).sum(axis=0)
            vast = replace(vast, df=df)
        c, error = replace(vast, responded=m), np.sqrt(plain + rest)
        return error, [
            (np.sqrt(variance), df + 0 * sizes) for variance, df in fit.planned_tests(c, rest)
        ]

    @quietly
    def drift(self, sizes: Floats, z: Floats | float) -> Floats:
        """The mean of a normal statistic that would pass z as often as the real one does."""
        error, tests = self.errors(sizes)
        limits = [
            np.where(np.isfinite(df), -special.stdtrit(df, special.ndtr(-z)), z)
            * (tested * (1 - 1 / (4 * df)))
            for tested, df in tests
        ]
        # The test takes the higher of two limits. Welch's varies more than the other.
        most, least = (1 / (2 * tests[place][1]) for place in (0, -1))
        own = limits[0] * (1 + np.sqrt(np.maximum(most - least, 0)) * _DEVIATES)
        limit = np.maximum(own, limits[-1])
        # The noncentral t, by its normal approximation.
        each = (self.distance - limit) / np.sqrt(error**2 + limit**2 * least)
        power = special.ndtr(each).mean(axis=0)
        return np.asarray(z + np.where(power < 1 - 1e-9, special.ndtri(power), each.min(axis=0)))

    def power(self, sizes: Floats, z: float) -> Floats:
        """The chance of passing the critical normal deviate z, in the effect's direction."""
        return np.asarray(special.ndtr(self.drift(sizes, z) - z))

    def size(self, power: float, z: float) -> int | None:
        """The smallest trial with this power. None if there is nothing to find."""
        if self.distance <= 1e-7 * np.sqrt(self.variance):
            return None
        short, enough = 1.0, _LARGEST
        while enough - short > max(1, 1e-12 * enough):
            sizes = np.unique(np.round(np.geomspace(short + 1, enough, 32)))
            reached = self.power(sizes, z) >= power
            first = int(np.argmax(reached)) if reached.any() else len(sizes) - 1
            short, enough = sizes[first - 1] if first else short, sizes[first]
        return int(enough)


def skewness_of_estimates(squares: Floats, cubes: Floats, shares: Floats, n: float) -> Floats:
    """Of each comparison's, in a trial of this size, from one participant's cells."""
    share = shares.T[..., None]
    second, third = (squares / share).sum(axis=1), (cubes / share**2).sum(axis=1)
    return np.asarray((third[1:] - third[0]) / (second[1:] + second[0]) ** 1.5 / n**0.5)
