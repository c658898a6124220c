"""The means and variances from which a stratum's target is computed."""

import numpy as np

from allocara.design import evidence
from allocara.design.cells import pool_weights
from allocara.design.jitable import Flags, Floats, Numbers, Record, Records, jitable
from allocara.design.regression import residual_squares, sweep
from allocara.design.rule import Rule, State, borrows, is_coupled
from allocara.design.strata import Strata, larger, of, some

# A stratum's scale leans on the trial's, as if that were so many of its own responses.
_BORROWED_FREEDOM = 4.0


@jitable
def _fit_arm(pool: Record, products: Floats, swept: Floats, fit: Record) -> None:
    squares, rank = pool["squares"], 0.0
    if len(swept):
        for i in range(len(swept)):
            for j in range(len(swept)):
                swept[i, j] = products[i, j]
        rank = sweep(swept, products, pool["freedom"])
        squares = residual_squares(products, swept)
    fit["freedom"] = pool["freedom"] - rank
    fit["variance"] = squares / max(fit["freedom"], 1.0)
    fit["inflation"] = pool["freedom"] / max(fit["freedom"], 1.0)
    fit["kurtosis"] = evidence.kurtosis(
        pool["squares"], pool["quartics"], pool["freedom"], pool["tails"], pool["body"]
    )
    fit["current"] = 1


@jitable
def fit_pools(rule: Rule, state: State) -> None:
    """Each arm's slopes and pooled variance, and as much of log(σ/σ₀) as stands out."""
    if not borrows(rule.aim):
        return
    fits, swept, changed = state.targets.fits, state.targets.swept, False
    for arm in range(len(fits)):
        if not fits[arm]["current"]:
            _fit_arm(state.pool[arm], state.pool_joint[arm], swept[arm], fits[arm])
            changed = True
    heaviest = 0.0
    for arm in range(len(fits) if changed else 0):
        if fits[arm]["freedom"] >= evidence.TRIAL_FREEDOM:
            heaviest = max(heaviest, fits[arm]["kurtosis"])
    for arm in range(1, len(fits) if changed else 0):
        own, control = fits[arm], fits[0]
        own["log_ratio"] = 0.0
        if min(own["freedom"], control["freedom"]) >= evidence.TRIAL_FREEDOM:
            d = evidence.log_ratio(control["variance"], own["variance"])
            doubt = evidence.doubt(d, heaviest, control["freedom"], own["freedom"], len(fits))
            own["log_ratio"] = d * (1 - doubt)


@jitable
def _cell_kurtosis(cell: Record) -> Numbers:
    freedom, tails, body = pool_weights(cell["responded"])
    return evidence.kurtosis(cell["squares"], cell["quartics"], freedom, tails, body)


@jitable
def _pool_variances(
    cells: Records, fits: Records, open_arms: Flags, views: Records, scaled: Numbers
) -> None:
    """The trial's ratios, plus what stands out of the stratum's own; if `scaled`, at its scale."""
    control, own_control = cells[0]["responded"] - 1, 1.0 * views[0]["variance"]  # a copy
    squares, freedom = _BORROWED_FREEDOM * fits[0]["variance"], _BORROWED_FREEDOM
    for arm in range(len(cells)):
        if open_arms[arm]:
            own, d = cells[arm]["responded"] - 1, fits[arm]["log_ratio"]
            enough = (own >= evidence.STRATUM_FREEDOM) & (control >= evidence.STRATUM_FREEDOM)
            if arm > 0 and some(enough):
                rest = evidence.log_ratio(own_control, views[arm]["variance"]) - d
                heaviest = larger(_cell_kurtosis(cells[0]), _cell_kurtosis(cells[arm]))
                d += rest * (1 - evidence.doubt(rest, heaviest, control, own, len(cells))) * enough
            ratio = np.exp(2 * d) if some(d != 0) else 1.0
            squares += larger(own, 0.0) * views[arm]["variance"] / ratio
            freedom += larger(own, 0.0)
            views[arm]["variance"] = ratio
    if some(scaled):
        scale = squares / freedom * scaled
        for arm in range(len(cells)):
            views[arm]["variance"] *= scale + (scale <= 0)


@jitable
def estimate_stratum(rule: Rule, state: State, x: Strata) -> Numbers:
    """False while an open arm waits for responses. `fit_pools` comes first."""
    cells, views, fits = of(state.cells, x), of(state.targets.views, x), state.targets.fits
    ready: Numbers = True
    for arm in range(len(cells)):
        m, mean = cells[arm]["responded"], cells[arm]["mean"]
        ready &= (m >= rule.aim.waits[x]) | (not state.open[arm])
        if not some(ready):
            return ready
        if rule.binary:  # (events + ½)/(m + 1), so that a run of equal responses starves no arm
            mean = (np.floor(mean * m + 0.5) + 0.5) / (m + 1)
            variance = mean * (1 - mean)
            if rule.aim.adjusted and state.pool[arm]["squares"] > 0:
                variance *= fits[arm]["variance"] * state.pool[arm]["freedom"]
                variance /= state.pool[arm]["squares"]
        elif rule.aim.adjusted:
            squares = residual_squares(of(state.joint, x)[arm], state.targets.swept[arm])
            variance = squares * fits[arm]["inflation"] / larger(m - 1, 1.0)
        else:
            variance = cells[arm]["squares"] / larger(m - 1, 1.0)
        views[arm]["mean"], views[arm]["variance"] = mean, variance
    if rule.aim.pooled:
        # The scale matters only beside means, or beside other strata.
        scaled = (rule.aim.waits[x] > 0) | is_coupled(rule.aim)
        _pool_variances(cells, fits, state.open, views, scaled)
    return ready
