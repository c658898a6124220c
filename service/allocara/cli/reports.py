"""Results as tables."""

from collections.abc import Sequence

from allocara.cli.output import number, percent, say, table, warn
from allocara.schemas.calibration import Calibration
from allocara.schemas.looks import AfterStopping, Look, LookArm, StageWise
from allocara.schemas.planning import (
    Bound,
    ComparisonBound,
    ComparisonSummary,
    DesignSummary,
    MonteCarlo,
    Simulation,
)
from allocara.schemas.results import Comparison, Estimate, Interval
from allocara.text import stratum


def mark_test(test_trial: bool) -> None:
    if test_trial:
        say("TEST TRIAL: not for real participants.")


def _interval(pair: Interval | None) -> str:
    return "–" if pair is None else f"{number(pair[0])} to {number(pair[1])}"


def _comparison_figures(comparison: Comparison, level: str, several: bool) -> dict[str, str]:
    test = comparison.test
    name = "z" if test.df is None else f"t({test.df:.0f})"
    at = f" at {test.null:g}, one-sided" if test.sides == 1 else ""
    found = f"{name} = {number(test.statistic)}, p = {number(test.p_value)}"
    figures = {
        "Estimate": number(comparison.estimate, 6),
        "Standard error": number(comparison.std_error, 6),
        f"{level} interval (one look)": _interval(comparison.confidence_interval),
        f"{level} sequence (any look)": _interval(comparison.confidence_sequence),
        f"{test.method.title()} test{at}": found,
    }
    if several:
        figures["Dunnett's p"] = number(comparison.adjusted_p_value)
        figures[f"{level} simultaneous interval"] = _interval(comparison.simultaneous_interval)
    return figures | _ratios(comparison)


def _ratios(c: Comparison | StageWise) -> dict[str, str]:
    return {
        f"{label} ratio": f"{number(ratio.estimate)} ({_interval(ratio.confidence_interval)})"
        for label, ratio in (("Risk", c.risk_ratio), ("Odds", c.odds_ratio))
        if ratio
    }


def _side_by_side(columns: dict[str, dict[str, str]]) -> None:
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    table(["", *columns], ([row, *(c.get(row, "") for c in columns.values())] for row in rows))


def _stage_wise_figures(c: StageWise, level: float) -> dict[str, str]:
    return {
        "Median-unbiased estimate": number(c.estimate, 6),
        f"{100 * level:g}% interval": _interval(c.confidence_interval),
        "One-sided p, for all arms": number(c.adjusted_p_value),
    } | _ratios(c)


def _show_stopped(stopped: AfterStopping) -> None:
    say(
        f"\nAllowing for the looks: stopped at look {stopped.look} with {stopped.responded} "
        f"responses; {stopped.responses_since} more have come since\n"
    )
    _side_by_side(
        {
            c.arm: {"Estimate at the look": number(c.look_estimate, 6)}
            | _stage_wise_figures(c, stopped.level)
            | {"Conclusion": _in_words(c.conclusion)}
            for c in stopped.comparisons
        }
    )
    if overrun := stopped.overrun:
        say(f"\nAllowing for the looks, with all {overrun.responded} responses of today\n")
        _side_by_side(
            {
                c.arm: _stage_wise_figures(c, stopped.level)
                | {"Conclusion": _in_words(c.conclusion)}
                for c in overrun.comparisons
            }
        )


def _in_words(conclusion: str | None) -> str:
    return (conclusion or "–").replace("_", " ")


def _posterior_figures(arm: LookArm) -> dict[str, str]:
    chances = {
        "best": arm.probability_best,
        "better than the first arm": arm.probability_better,
        "equivalent": arm.probability_equivalent,
        "futile": arm.probability_futile,
    }
    return {
        "Responses": str(arm.responded),
        "Posterior mean": number(arm.posterior_mean),
        "95% credible interval": _interval(arm.credible_interval),
        "Conclusion": _in_words(arm.conclusion),
    } | {f"P({what})": f"{chance:.4f}" for what, chance in chances.items() if chance is not None}


def show_look(look: Look) -> None:
    say(
        f"Look {look.number}{' (final)' * look.final}: {look.responded} responses, "
        f"{percent(look.information_fraction)} of those planned\n"
        f"Conclusion: {_in_words(look.conclusion)}\n"
    )
    if look.arms:
        say(f"Superiority above {look.superiority:.7g}; inferiority below {look.inferiority:.7g}\n")
        _side_by_side({own.arm: _posterior_figures(own) for own in look.arms})
        return
    _side_by_side(
        {
            c.arm: {
                "Estimate": number(c.estimate, 6),
                "Repeated interval": _interval(c.repeated_interval),
                "Statistic (positive is benefit)": number(c.statistic),
                "Efficacy boundary": number(c.efficacy_boundary),
                "Futility boundary": number(c.futility_boundary),
                "Harm boundary": number(c.harm_boundary),
                "Conditional power": percent(c.conditional_power),
                "Recommendation": c.recommendation,
                "Conclusion": _in_words(c.conclusion),
            }
            for c in look.comparisons
        }
    )


def show_estimate(result: Estimate) -> None:
    mark_test(result.test_trial)
    arms, several = [c.arm for c in result.comparisons], len(result.comparisons) > 1
    say(
        f"{', '.join(arms)} against {result.versus}: {result.randomized} randomized, "
        f"{result.responded} responded, {result.analysed} analysed\n"
    )
    if result.to_report:
        say(f"Conclusion: {_in_words(result.to_report.conclusion)}")
        say(f"To report: {result.to_report.sentence}\n")
    if result.after_stopping:
        say("Without allowing for the looks, and not for reporting\n")
    level, efficiency = f"{100 * result.level:g}%", result.efficiency
    _side_by_side({c.arm: _comparison_figures(c, level, several) for c in result.comparisons})
    if result.after_stopping:
        _show_stopped(result.after_stopping)
    what = "Mean variance" if several else "Variance"
    say(f"\n{what} {number(efficiency.achieved)}; bound {number(efficiency.bound)}\n")
    table(
        ["Stratum", "Weight", "Effect", "Share", "Target", result.versus, *arms],
        (
            [
                stratum(s.factors, s.stage),
                percent(s.weight),
                ", ".join(number(c.effect) for c in s.comparisons),
                ", ".join(percent(s.shares[arm]) for arm in arms),
                ", ".join(percent(s.targets[arm]) for arm in arms),
            ]
            + [f"{number(arm.mean)} (n = {arm.responded})" for arm in s.arms.values()]
            for s in result.strata
        ),
    )
    warn(result.warnings)


def _with_error(figure: MonteCarlo | None, as_percent: bool = False) -> str:
    if figure is None or figure.value is None:
        return "–"
    if as_percent:
        return f"{percent(figure.value)} ± {percent(figure.mc_error)}"
    return f"{number(figure.value)} ± {number(figure.mc_error, 2)}"


def saved(design: float, equal: float) -> str:
    return percent(round(1 - design / equal, 9) + 0.0) if equal else "–"


def _of(arm: str, several: bool) -> str:
    return f", {arm}" if several else ""


def _stage_figures(design: DesignSummary) -> dict[str, str]:
    figures = {
        f"Shares in stage {stage.number}": " : ".join(
            percent(own.value) for own in stage.shares.values()
        )
        for stage in design.stages
    }
    if equal := design.equal_shares:
        figures["On the best arm"] = _with_error(design.on_best_arm, True)
        figures["… at equal shares"] = _with_error(equal.on_best_arm, True)
        figures["Power for some arm"] = _with_error(design.power_any, True)
        figures["… with equal shares"] = _with_error(equal.power_any, True)
    return figures


def _figures(design: DesignSummary) -> dict[str, str]:
    several = len(design.comparisons) > 1
    figures = {
        "Variance in theory": number(design.design_variance),
        "Bound": number(design.bound),
        "Patients saved against equal shares, in theory": saved(
            design.design_variance, design.equal_allocation_variance
        ),
        "Mean outcome": _with_error(design.mean_outcome),
    }
    for c in design.comparisons:
        own = {
            "Variance": _with_error(c.variance),
            "Bias": _with_error(c.bias),
            "Rejection rate (power)": _with_error(c.rejection_rate, True),
            "After Dunnett's adjustment": several and _with_error(c.adjusted_rejection_rate, True),
            "Coverage": _with_error(c.coverage, True),
            "Sequence ever misses": c.sequence_miss_rate
            and _with_error(c.sequence_miss_rate, True),
        }
        figures |= {
            row + _of(c.arm, several): shown for row, shown in own.items() if isinstance(shown, str)
        }
        figures[f"Share on {c.arm}"] = _with_error(design.shares[c.arm], True)
    if several:
        figures["Power for some arm"] = _with_error(design.power_any, True)
        figures["Family-wise error"] = _with_error(design.familywise_error, True)
    figures |= _stage_figures(design)
    if design.design.decisions:
        for arm, chance in design.selected.items():
            figures[f"Chooses {arm}"] = _with_error(chance, True)
        figures["Outcomes in all"] = _with_error(design.total_outcome)
    if design.looks:
        figures["Participants on average"] = _with_error(design.size)
        figures["… quartiles"] = ", ".join(map(str, design.size_quartiles))
        for conclusion, chance in design.conclusions.items():
            figures[f"Ends with {_in_words(conclusion)}"] = _with_error(chance, True)
    for place, look in enumerate(design.looks[:-1], 1):
        if design.design.decisions:
            ends = (
                f"{_in_words(c)} {percent(p.value)}" for c, p in look.conclusions.items() if p.value
            )
            figures[f"Stops at look {place}"] = ", ".join(ends) or "–"
            continue
        figures[f"Stops at look {place} for efficacy"] = _with_error(look.efficacy, True)
        figures[f"Stops at look {place} for futility"] = _with_error(look.futility, True)
        if design.design.interim and design.design.interim.harm:
            figures[f"Stops at look {place} for harm"] = _with_error(look.harm, True)
    for point in design.power_curve:
        for arm, power in point.powers.items():
            figures[f"Power at n = {point.n}{_of(arm, several)}"] = _with_error(power, True)
    return figures


def _effects(comparisons: Sequence[ComparisonBound | ComparisonSummary]) -> str:
    return "true effect " + ", ".join(number(c.true_effect, 6) for c in comparisons)


def show_simulation(result: Simulation) -> None:
    effects = _effects(next(iter(result.designs.values())).comparisons)
    say(
        f"{result.replicates} trials of {result.n}; {effects}; "
        f"seed {result.seed}; ± is the Monte Carlo error\n"
    )
    _side_by_side({name: _figures(design) for name, design in result.designs.items()})
    for name, design in result.designs.items():
        warn(design.warnings, f" for {name}")


def show_calibration(result: Calibration) -> None:
    each = result.superiority if isinstance(result.superiority, list) else [result.superiority]
    say(f"Superiority: {', '.join(map(str, each))}")
    say(
        f"Error: {_with_error(result.error, True)}, for {percent(result.wanted)}, in "
        f"{result.replicates} fresh trials of at most {result.n}; seed {result.seed}"
    )
    warn(result.warnings)


def _exact_figures(r: Bound) -> dict[str, str]:
    figures = {
        "Bound": number(r.bound, 7),
        "Bound without constraints": number(r.unconstrained_bound, 7),
        "Design's variance": number(r.design_variance, 7),
        "Variance at equal shares": number(r.equal_allocation_variance, 7),
        "Variance saved against equal shares": saved(
            r.design_variance, r.equal_allocation_variance
        ),
        "Mean outcome": number(r.mean_outcome),
    }
    several, size = len(r.comparisons) > 1, f"n for {100 * r.power:g}% power"
    if several:
        figures[f"{size} for some arm"] = number(r.sample_size_any)
    for c in r.comparisons:
        own, equal, arm = c.sample_size, c.equal_allocation_sample_size, _of(c.arm, several)
        figures[f"{size}{arm}"] = number(own)
        figures[f"{size}{arm}, at equal shares"] = number(equal)
        figures[f"Patients saved against equal shares{arm}"] = (
            saved(own, equal) if own and equal else "–"
        )
    if looks := r.interim:
        average = (
            f"Participants on average, of at most {number(looks.largest_size)}"
            if several
            else "Participants on average"
        )
        figures[average] = number(looks.expected_size)
        figures["… with no effect"] = number(looks.expected_size_without_effect)
        for name, own_limits in (
            ("Boundaries", looks.boundaries),
            ("… for futility", looks.futility_boundaries),
            ("… for harm", looks.harm_boundaries),
        ):
            if any(z is not None for z in own_limits):
                figures[name] = ", ".join(number(z, 4) for z in own_limits)
        figures["One-sided alpha spent"] = number(looks.alpha_spent[-1])
    for stage in r.stages:
        figures[f"Shares in stage {stage.number}"] = " : ".join(map(percent, stage.shares.values()))
    for point in r.power_curve:
        for arm, power in point.powers.items():
            figures[f"Power at n = {point.n}{_of(arm, len(point.powers) > 1)}"] = percent(power)
    return figures | {f"Target, {row}": f"{share:.4f}" for row, share in r.targets_by_row().items()}


def show_bounds(results: dict[str, Bound]) -> None:
    first = next(iter(results.values()))
    say(f"n = {first.n}; {_effects(first.comparisons)}\n")
    _side_by_side({name: _exact_figures(result) for name, result in results.items()})
    for name, result in results.items():
        warn(result.warnings, f" for {name}")
