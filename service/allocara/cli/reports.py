"""A trial's results as tables."""

from allocara.cli.output import number, percent, say, table, warn
from allocara.schemas.looks import AfterStopping, Look, LookArm, StageWise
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


def side_by_side(columns: dict[str, dict[str, str]]) -> None:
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
    side_by_side(
        {
            c.arm: {"Estimate at the look": number(c.look_estimate, 6)}
            | _stage_wise_figures(c, stopped.level)
            | {"Conclusion": in_words(c.conclusion)}
            for c in stopped.comparisons
        }
    )
    if overrun := stopped.overrun:
        say(f"\nAllowing for the looks, with all {overrun.responded} responses of today\n")
        side_by_side(
            {
                c.arm: _stage_wise_figures(c, stopped.level)
                | {"Conclusion": in_words(c.conclusion)}
                for c in overrun.comparisons
            }
        )


def in_words(conclusion: str | None) -> str:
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
        "Conclusion": in_words(arm.conclusion),
    } | {f"P({what})": f"{chance:.4f}" for what, chance in chances.items() if chance is not None}


def show_look(look: Look) -> None:
    say(
        f"Look {look.number}{' (final)' * look.final}: {look.responded} responses, "
        f"{percent(look.information_fraction)} of those planned\n"
        f"Conclusion: {in_words(look.conclusion)}\n"
    )
    if look.arms:
        say(f"Superiority above {look.superiority:.7g}; inferiority below {look.inferiority:.7g}\n")
        side_by_side({own.arm: _posterior_figures(own) for own in look.arms})
        return
    side_by_side(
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
                "Conclusion": in_words(c.conclusion),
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
        say(f"Conclusion: {in_words(result.to_report.conclusion)}")
        say(f"To report: {result.to_report.sentence}\n")
    if result.after_stopping:
        say("Without allowing for the looks, and not for reporting\n")
    level, efficiency = f"{100 * result.level:g}%", result.efficiency
    side_by_side({c.arm: _comparison_figures(c, level, several) for c in result.comparisons})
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
