"""Results as tables."""

from allocara.cli.output import number, percent, say, stratum, table, warn
from allocara.schemas import views
from allocara.schemas.planning import Bound, DesignSummary, MonteCarlo, Simulation
from allocara.schemas.results import Estimate, Interval


def mark_test(test_trial: bool) -> None:
    if test_trial:
        say("TEST TRIAL: not for real participants.")


def _interval(pair: Interval | None) -> str:
    return "–" if pair is None else f"{number(pair[0])} to {number(pair[1])}"


def show_estimate(result: Estimate) -> None:
    mark_test(result.test_trial)
    say(
        f"{result.arm} against {result.versus}: "
        f"{result.randomized} randomized, {result.responded} responded\n"
    )
    level, test = f"{100 * result.level:g}%", result.test
    table(
        ["", ""],
        [
            ("Estimate", number(result.estimate, 6)),
            ("Standard error", number(result.std_error, 6)),
            (f"{level} interval (one look)", _interval(result.confidence_interval)),
            (f"{level} sequence (any look)", _interval(result.confidence_sequence)),
            (
                f"{test.method.title()} test",
                f"z = {number(test.statistic)}, p = {number(test.p_value)}",
            ),
            ("Variance", number(result.efficiency.achieved)),
            ("Bound", number(result.efficiency.bound)),
        ],
    )
    say("")
    table(
        ["Stratum", "Weight", "Effect", "Share", "Target", result.versus, result.arm],
        (
            [
                stratum(s.factors),
                percent(s.weight),
                number(s.effect),
                percent(s.share),
                percent(s.target),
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


def _figures(design: DesignSummary) -> dict[str, str]:
    stratified = design.stratified
    figures = {
        "Variance": _with_error(stratified.variance),
        "Variance in theory": number(design.design_variance),
        "Bound": number(design.bound),
        "Patients saved against 1:1, in theory": saved(
            design.design_variance, design.equal_allocation_variance
        ),
        "Bias": _with_error(stratified.bias),
        "Rejection rate (power)": _with_error(stratified.rejection_rate, True),
        "Coverage": _with_error(stratified.coverage, True),
        "Mean outcome": _with_error(design.mean_outcome),
        "Share on treatment": _with_error(design.share, True),
    }
    if stratified.sequence_miss_rate:
        figures["Sequence ever misses"] = _with_error(stratified.sequence_miss_rate, True)
    return figures


def show_simulation(result: Simulation) -> None:
    say(
        f"{result.replicates} trials of {result.n}; true effect {number(result.true_effect, 6)}; "
        f"seed {result.seed}; ± is the Monte Carlo error\n"
    )
    columns = [_figures(design) for design in result.designs.values()]
    table(["", *result.designs], ([row, *(c[row] for c in columns)] for row in columns[0]))
    for name, design in result.designs.items():
        warn(design.warnings, f" for {name}")


def show_bounds(results: dict[str, Bound]) -> None:
    first = next(iter(results.values()))
    say(f"n = {first.n}; true effect {number(first.true_effect, 6)}\n")
    size = f"n for {100 * first.power:g}% power"
    columns = [
        {
            "Bound": number(r.bound, 7),
            "Bound without constraints": number(r.unconstrained_bound, 7),
            "Design's variance": number(r.design_variance, 7),
            "Variance at 1:1": number(r.equal_allocation_variance, 7),
            "Patients saved against 1:1": saved(r.design_variance, r.equal_allocation_variance),
            "Mean outcome": number(r.mean_outcome),
            size: number(r.sample_size),
            f"{size} at 1:1": number(r.equal_allocation_sample_size),
        }
        | {f"Target, {stratum(s.factors)}": f"{s.target:.4f}" for s in r.strata}
        for r in results.values()
    ]
    rows = dict.fromkeys(row for column in columns for row in column)
    table(["", *results], ([row, *(c.get(row, "") for c in columns)] for row in rows))
    for name, result in results.items():
        warn(result.warnings, f" for {name}")


def show_trials(trials: list[views.Trial]) -> None:
    table(
        ["Trial", "Status", "Randomized", "Outstanding", "Blinded", "Title"],
        (
            [
                t.id + " (TEST)" * t.test_trial,
                t.status,
                t.randomized,
                t.outstanding,
                "yes" if t.blinded else "no",
                t.title,
            ]
            for t in trials
        ),
    )


def show_tokens(tokens: list[views.Token]) -> None:
    table(
        ["Id", "Name", "Roles", "Trial", "Site", "Expires", "Revoked"],
        (
            [t.id, t.name, " ".join(t.roles), t.trial, t.site, t.expires_at, t.revoked_at]
            for t in tokens
        ),
    )


def show_batch(report: views.BatchReport) -> None:
    mark_test(report.test_trial)
    counts = {
        "imported": report.imported,
        "recovered": report.recovered,
        "responses recorded": report.recorded,
        "corrected": report.corrected,
        "withdrawn": report.withdrawn,
        "unchanged": report.unchanged,
        "without a value": report.missing,
    }
    summary = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    say(f"{report.rows} rows: {summary}." + " Dry run: nothing was stored." * report.dry_run)
    warn(report.warnings)


def show_verifications(results: dict[str, views.Verification]) -> None:
    for name, result in results.items():
        verdict = "ok" if result.ok else "FAILED"
        say(f"{name}: {verdict}, to event {result.events}, head {result.head}")
        for problem in result.problems:
            say(f"  {problem.message}")
