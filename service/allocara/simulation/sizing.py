"""Sample sizes: for the design as it behaves at that size, and for the test that it will use."""

import numpy as np

from allocara.design.aiming import new_scratch, update_targets
from allocara.design.cells import count_in_pool, pool_weights
from allocara.design.jitable import Floats
from allocara.design.rule import COMPLETE, MINIMIZATION, new_state
from allocara.inference import multiplicity
from allocara.inference.power import Outlook
from allocara.simulation.study import Study


def shares_by(study: Study, size: float, limit: Floats) -> Floats:
    """About the shares that a trial of this size ends with, on its way to `limit`.

    Every stratum spends its burn-in at equal shares, and pooled targets wait for evidence.
    """
    design, rule, moments = study.plan.adaptive, study.rule, study.moments
    if design is None or not study.setup().finite:
        return limit
    shares, stratum = limit, moments.weight[:, None] * size
    if rule.aim.pooled:
        rule = rule._replace(aim=rule.aim._replace(adjusted=False, waits=0 * rule.aim.waits))
        state, m = new_state(rule), stratum * limit * (1 - study.population.missing)
        freedom, tails, body = pool_weights(m)
        raw = study.cells.squares[..., 0].T / moments.weight[:, None]
        kurtosis = (
            study.cells.quartics[..., 0].T / moments.weight[:, None] / np.maximum(raw**2, 1e-300)
        )
        cells = state.cells
        cells["randomized"], cells["responded"], cells["mean"] = stratum * limit, m, moments.mean
        cells["squares"] = freedom * moments.variance
        cells["quartics"] = (tails * kurtosis + body) * moments.variance**2
        for own in cells:
            for pool, cell in zip(state.pool, own, strict=True):
                count_in_pool(pool, cell, 1.0)
        update_targets(rule, state, new_scratch(rule), 0, len(cells))
        shares = state.targets.views["target"]
    least = np.minimum(design.burn_in / stratum, 1 / shares.shape[1])
    above = np.maximum(shares - least, 1e-12)
    return np.asarray(
        least + above / above.sum(axis=1, keepdims=True) * (1 - least * shares.shape[1])
    )


class Sizer:
    """A design's comparisons at some shares. Their tests are adjusted for their number."""

    def __init__(self, study: Study, shares: Floats, alpha: float) -> None:
        self.fits = study.vast_fits(shares)
        self.shared = multiplicity.loadings(self.fits)
        self.z = multiplicity.critical(alpha, self.shared)
        plan, rank = study.plan, len(study.plan.adjust_for)
        # Minimization balances each factor's levels, but not their combinations.
        loose = study.rule.method == COMPLETE or (
            study.rule.method == MINIMIZATION and len(plan.analyse_by) > 1
        )

        def unevenness(stratum: Floats) -> Floats:
            return np.maximum(
                1 / np.maximum(stratum, 1), 1.0 if loose else 0.2 * bool(plan.adaptive)
            )

        self.outlooks = [Outlook(fit, rank, unevenness) for fit in self.fits]

    def sizes(self, power: float) -> list[int | None]:
        return [outlook.size(power, self.z) for outlook in self.outlooks]


def sample_sizes(study: Study, limit: Floats, power: float, alpha: float) -> list[int | None]:
    """For each comparison, the size of the whole trial that gives it this power."""
    sizes = Sizer(study, limit, alpha).sizes(power)
    if not (study.plan.adaptive and study.setup().finite):
        return sizes

    def needed(comparison: int, size: int) -> int:
        sizer = Sizer(study, shares_by(study, size, limit), alpha)
        return sizer.outlooks[comparison].size(power, sizer.z) or size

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
