"""The means and variances from which a stratum's target is computed."""

import math

from allocara.design import shrinkage
from allocara.design.cells import pool_weights
from allocara.design.jitable import Flags, Floats, Numbers, Record, Records, jitable
from allocara.design.regression import residual_squares, sweep
from allocara.design.rule import Rule, State, has_trial_wide_constraint, uses_pools

# A stratum's scale leans on the trial's, as if that were so many of its own responses.
_BORROWED_DF = 4.0


@jitable
def _fit_arm(pool: Record, products: Floats, swept: Floats, fit: Record) -> None:
    squares, rank = pool["squares"], 0.0
    if len(swept):
        for i in range(len(swept)):
            for j in range(len(swept)):
                swept[i, j] = products[i, j]
        rank = sweep(swept, products, pool["df"])
        squares = residual_squares(products, swept)
    fit["df"] = pool["df"] - rank
    fit["variance"] = squares / max(fit["df"], 1.0)
    fit["inflation"] = pool["df"] / max(fit["df"], 1.0)
    fit["kurtosis"] = shrinkage.kurtosis(
        pool["squares"], pool["quartics"], pool["df"], pool["tails"], pool["body"]
    )
    fit["up_to_date"] = 1


@jitable
def fit_pools(rule: Rule, state: State) -> None:
    """Each arm's slopes and pooled variance, and as much of log(σ/σ₀) as stands out."""
    if not uses_pools(rule.target):
        return
    arm_fits, swept, changed = state.targets.arm_fits, state.targets.swept, False
    for arm in range(len(arm_fits)):
        if not arm_fits[arm]["up_to_date"]:
            _fit_arm(state.pool[arm], state.pool_joint[arm], swept[arm], arm_fits[arm])
            changed = True
    heaviest = 0.0
    for arm in range(len(arm_fits) if changed else 0):
        if arm_fits[arm]["df"] >= shrinkage.TRIAL_DF:
            heaviest = max(heaviest, arm_fits[arm]["kurtosis"])
    for arm in range(1, len(arm_fits) if changed else 0):
        own, control = arm_fits[arm], arm_fits[0]
        own["log_ratio"] = 0.0
        if min(own["df"], control["df"]) >= shrinkage.TRIAL_DF:
            d = shrinkage.log_ratio(control["variance"], own["variance"])
            lost = shrinkage.factor(d, heaviest, control["df"], own["df"], len(arm_fits))
            own["log_ratio"] = d * (1 - lost)


@jitable
def _cell_kurtosis(cell: Record) -> Numbers:
    df, tails, body = pool_weights(cell["responded"])
    return shrinkage.kurtosis(cell["squares"], cell["quartics"], df, tails, body)


@jitable
def _pool_variances(
    cells: Records, arm_fits: Records, open_arms: Flags, estimates: Records, scaled: bool
) -> None:
    """The trial's ratios, plus what stands out of the stratum's own; if `scaled`, at its scale."""
    control_df, control = cells[0]["responded"] - 1, estimates[0]["variance"]
    squares, df = _BORROWED_DF * arm_fits[0]["variance"], _BORROWED_DF
    for arm in range(len(cells)):
        if open_arms[arm]:
            own_df, d = max(cells[arm]["responded"] - 1, 0.0), arm_fits[arm]["log_ratio"]
            if arm > 0 and min(own_df, control_df) >= shrinkage.STRATUM_DF:
                rest = shrinkage.log_ratio(control, estimates[arm]["variance"]) - d
                # Mostly nothing would stand out even with normal tails.
                if shrinkage.factor(rest, 3.0, control_df, own_df, len(cells)) < 1:
                    heaviest = max(_cell_kurtosis(cells[0]), _cell_kurtosis(cells[arm]))
                    lost = shrinkage.factor(rest, heaviest, control_df, own_df, len(cells))
                    d += rest * (1 - lost)
            ratio = math.exp(2 * d) if d else 1.0
            squares, df = squares + own_df * estimates[arm]["variance"] / ratio, df + own_df
            estimates[arm]["variance"] = ratio
    for arm in range(len(cells) if scaled and squares > 0 else 0):
        estimates[arm]["variance"] *= squares / df


@jitable
def estimate_stratum(rule: Rule, state: State, x: int) -> bool:
    """Set θ̂ for each arm. False while an open one waits for responses. `fit_pools` comes first."""
    cells, estimates, target = state.cells[x], state.targets.estimates[x], rule.target
    arm_fits = state.targets.arm_fits
    for arm in range(len(cells)):
        m, mean = cells[arm]["responded"], cells[arm]["mean"]
        if m < target.min_responses[x] and state.open[arm]:
            return False
        if rule.proportions:  # (events + ½)/(m + 1): a run of equal responses starves no arm
            mean = (math.floor(mean * m + 0.5) + 0.5) / (m + 1)
            variance = mean * (1 - mean)
            if target.adjusted and state.pool[arm]["squares"] > 0:
                variance *= arm_fits[arm]["variance"] * state.pool[arm]["df"]
                variance /= state.pool[arm]["squares"]
        elif target.adjusted:
            squares = residual_squares(state.joint[x, arm], state.targets.swept[arm])
            variance = squares * arm_fits[arm]["inflation"] / max(m - 1, 1.0)
        else:
            variance = cells[arm]["squares"] / max(m - 1, 1.0)
        estimates[arm]["mean"], estimates[arm]["variance"] = mean, variance
    if target.pooled:
        # The scale matters only beside means, or beside other strata.
        scaled = target.min_responses[x] > 0 or has_trial_wide_constraint(target)
        _pool_variances(cells, arm_fits, state.open, estimates, scaled)
    return True
