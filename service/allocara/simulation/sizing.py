"""Sample sizes: for the design as it behaves at that size, and for the test that it will use."""

import math

import numpy as np
from scipy import special

from allocara.design.cells import count_in_pool, pool_weights
from allocara.design.jitable import Floats
from allocara.design.rule import COMPLETE, MINIMIZATION, new_state
from allocara.design.shrinkage import TRIAL_DF
from allocara.design.target_allocation import new_workspace, update_targets
from allocara.inference import multiplicity, stopping_rule
from allocara.inference.crossing import root
from allocara.inference.power import PowerFunction
from allocara.simulation.sequential import Sequential
from allocara.simulation.study import Study


def shares_by(study: Study, size: float, limit: Floats) -> Floats:
    """About the shares that a trial of this size ends with, on its way to `limit`.

    Every stratum is at equal shares until its burn-in has responded, and pooled targets wait for
    evidence.
    """
    design, rule, moments = study.plan.adaptive, study.rule, study.moments
    if design is None or not study.settings().finite:
        return limit
    shares, stratum = limit, moments.weight[:, None] * size
    waiting = min(study.population.overrun / size, 1.0)
    if rule.target.pooled:
        rule = rule._replace(
            target=rule.target._replace(adjusted=False, min_responses=0 * rule.target.min_responses)
        )
        state, m = new_state(rule), stratum * limit * (1 - study.population.missing) * (1 - waiting)
        df, tails, body = pool_weights(m)
        raw = study.cells.squares[..., 0].T / moments.weight[:, None]
        kurtosis = (
            study.cells.quartics[..., 0].T / moments.weight[:, None] / np.maximum(raw**2, 1e-300)
        )
        cells = state.cells
        cells["randomized"], cells["responded"], cells["mean"] = stratum * limit, m, moments.mean
        cells["squares"] = df * moments.variance
        cells["quartics"] = (tails * kurtosis + body) * moments.variance**2
        for own in cells:
            for pool, cell in zip(state.pool, own, strict=True):
                count_in_pool(pool, cell, 1.0)
        update_targets(rule, state, new_workspace(rule), 0, len(cells))
        shares = state.targets.estimates["target"]
    # Late responses also put off the day on which each arm has enough for a pooled ratio.
    burn_in = (
        design.burn_in + rule.target.pooled * (waiting > 0) * TRIAL_DF * moments.weight[:, None]
    )
    least = np.minimum(burn_in / stratum + waiting / shares.shape[1], 1 / shares.shape[1])
    above = np.maximum(shares - least, 1e-12)
    return np.asarray(
        least + above / above.sum(axis=1, keepdims=True) * (1 - least * shares.shape[1])
    )


class Sizer:
    """A design's comparisons at some shares. Their tests are adjusted for their number."""

    def __init__(self, study: Study, shares: Floats, alpha: float) -> None:
        self.fits = study.vast_fits(shares)
        self.shared = multiplicity.loadings(self.fits)
        sides = self.fits[0].settings.sides
        self.z = multiplicity.critical(alpha * sides / 2, self.shared, sides)
        plan, rank = study.plan, len(study.plan.adjust_for)
        # Minimization balances each factor's levels, but not their combinations.
        loose = study.rule.method == COMPLETE or (
            study.rule.method == MINIMIZATION and len(plan.analyse_by) > 1
        )

        def unevenness(stratum: Floats) -> Floats:
            return np.maximum(
                1 / np.maximum(stratum, 1), 1.0 if loose else 0.2 * bool(plan.adaptive)
            )

        self.power_functions = [PowerFunction(fit, rank, unevenness) for fit in self.fits]

        self.sequential = None
        if interim := plan.design.interim:
            everyone = np.ones((len(self.fits), 1), dtype=np.bool_)
            correlation = stopping_rule.common_correlation(self.fits, everyone, np.zeros(1)).item()
            answering = 1 - float(study.moments.weight @ shares @ study.population.missing)
            self.sequential = Sequential(interim, len(self.fits), correlation, round(answering, 6))

    def size(self, comparison: int, power: float) -> int | None:
        """With looks, the largest."""
        power_function, looks = self.power_functions[comparison], self.sequential
        if looks is None:
            return power_function.size(power, self.z)
        z = looks.highs[-1]
        size = power_function.size(float(special.ndtr(looks.drift_for(power) - z)), z)
        if size is None:
            return None
        # In a small trial, the early looks have less than their share of the information.
        return math.ceil(
            root(lambda n: self.power(comparison, n) - power, 0.9 * size, 4 * size, 1e-3)
        )

    def sizes(self, power: float) -> list[int | None]:
        return [self.size(comparison, power) for comparison in range(len(self.power_functions))]

    def power(self, comparison: int, size: float) -> float:
        power_function, looks, z = self.power_functions[comparison], self.sequential, self.z
        if looks is None:
            drift = float(np.nan_to_num(power_function.drift(np.array([float(size)]), z).item()))
            return float(
                special.ndtr(drift - z)
                + (self.fits[0].settings.sides == 2) * special.ndtr(-drift - z)
            )
        return looks.power_with(lambda times, limits: power_function.drift(size * times, limits))

    def powers(self, size: int) -> list[float]:
        return [self.power(comparison, size) for comparison in range(len(self.power_functions))]


def sample_sizes(study: Study, limit: Floats, power: float, alpha: float) -> list[int | None]:
    """For each comparison, the size of the whole trial that gives it this power."""
    sizes = Sizer(study, limit, alpha).sizes(power)
    if not (study.plan.adaptive and study.settings().finite):
        return sizes

    def needed(comparison: int, size: int) -> int:
        return Sizer(study, shares_by(study, size, limit), alpha).size(comparison, power) or size

    for comparison, least in enumerate(sizes):
        if least is not None:  # the larger the trial, the better its shares: close in on the size
            short, enough = sorted((least, needed(comparison, least)))
            while enough - short > max(1, enough // 200):
                middle = (short + enough) // 2
                found = needed(comparison, middle)
                short, enough = (
                    (middle, min(enough, found))
                    if found > middle
                    else (max(short, found - 1), middle)
                )
            sizes[comparison] = enough
    return sizes
