"""A trial's full analysis, from its cells' sums."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from allocara.design.allocation import weigh_strata
from allocara.design.jitable import Records
from allocara.design.moments import CellSums, fill_strata
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import is_adaptive, new_state, size
from allocara.design.targets import set_targets
from allocara.inference import bound, estimator, warnings
from allocara.inference.estimator import Analysis, Fit
from allocara.schemas import results


def report(
    plan: Plan, sums: Mapping[Stratum, Sequence[CellSums]], level: float, planned_size: int
) -> results.Estimate:
    strata = sorted(s for s, pair in sums.items() if any(cell.randomized for cell in pair))
    rule = plan.rule(strata)
    state = new_state(rule)
    records = state.strata
    fill_strata(records, [sums[stratum] for stratum in strata])
    feasible = True
    if is_adaptive(rule):
        weigh_strata(rule, records)
        feasible = set_targets(rule, state)
    else:
        records["target"] = rule.share

    analysis = estimator.new_analysis(plan.binary, level, planned_size, plan.burn_in)
    fitted = estimator.fit(records)
    statistic = estimator.statistic(records, fitted, plan.binary)
    names = [plan.named(stratum) for stratum in strata]
    efficiency = _efficiency(plan, strata, records, fitted)
    control, treatment = plan.layout.arms.names
    estimate = results.Estimate(
        arm=treatment,
        versus=control,
        randomized=int(records["randomized"].sum()),
        responded=int(records["responded"].sum()),
        estimate=known(fitted.estimate),
        std_error=known(estimator.std_error(fitted)),
        variance=results.Variance(within=known(fitted.within), between=known(fitted.between)),
        level=level,
        confidence_interval=_known_pair(estimator.interval(records, fitted, analysis)),
        confidence_sequence=_known_pair(estimator.sequence(records, fitted, analysis)),
        test=results.Significance(
            method="score" if plan.binary else "wald",
            statistic=known(statistic),
            p_value=known(estimator.p_value(statistic)),
        ),
        unstratified_estimate=known(estimator.unstratified(records)),
        efficiency=efficiency,
        strata=[
            _stratum(plan, name, records[x : x + 1], fitted, analysis)
            for x, name in enumerate(names)
        ],
        warnings=[],
    )
    feasible &= efficiency.bound is not None or efficiency.unconstrained_bound is None
    estimate.warnings = [
        *warnings.about_nulls(estimate),
        *warnings.about_strata(names, records),
        *warnings.about_missing(records),
        *warnings.about_targets(rule, names, records["target"], feasible),
        *warnings.about_burn_in(rule, names, records),
        *warnings.about_drift(cell for stratum in strata for cell in sums[stratum]),
    ]
    return estimate


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _known_pair(pair: tuple[float, float]) -> results.Interval | None:
    return pair if all(map(math.isfinite, pair)) else None


def _stratum(
    plan: Plan, name: dict[str, str], alone: Records, whole: Fit, analysis: Analysis
) -> results.StratumEstimate:
    """One stratum, analysed as a trial of its own."""
    stratum, fitted = alone[0], estimator.fit(alone)
    return results.StratumEstimate(
        factors=name,
        weight=fitted.size / whole.size if fitted.size else 0.0,
        effect=known(fitted.estimate),
        std_error=known(estimator.std_error(fitted)),
        confidence_interval=_known_pair(estimator.interval(alone, fitted, analysis)),
        target=stratum["target"],
        share=stratum["randomized"][1] / size(stratum),
        arms={
            label: results.ArmSummary(
                randomized=int(stratum["randomized"][arm]),
                responded=int(stratum["responded"][arm]),
                mean=stratum["mean"][arm] if stratum["responded"][arm] else None,
                sd=known(math.sqrt(estimator.cell_variance(stratum, arm, math.nan))),
            )
            for arm, label in enumerate(plan.layout.arms.names)
        },
    )


def _efficiency(
    plan: Plan, strata: Sequence[Stratum], records: Records, fitted: Fit
) -> results.Efficiency:
    if math.isnan(fitted.within):
        return results.Efficiency()
    used = [x for x in range(len(strata)) if estimator.counts(records[x])]
    pooled = [estimator.pooled_variance(records, arm) for arm in (0, 1)]
    moments = bound.Moments(
        weight=records["randomized"][used].sum(axis=1) / fitted.size,
        mean=records["mean"][used],
        variance=np.array(
            [
                [estimator.cell_variance(records[x], arm, pooled[arm]) for arm in (0, 1)]
                for x in used
            ]
        ),
    )
    rule = plan.rule([strata[x] for x in used])
    responses = records["responded"][used].sum(axis=1)
    least, free = (
        None
        if shares is None
        else bound.within_variance(moments, shares, responses) + fitted.between
        for shares in (bound.optimal_targets(rule, moments), bound.neyman(rule, moments))
    )
    achieved = fitted.within + fitted.between
    ratio = least / achieved if least is not None and achieved > 0 else None
    return results.Efficiency(bound=least, unconstrained_bound=free, achieved=achieved, ratio=ratio)
