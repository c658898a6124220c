"""The figures to report of a trial that has ended, and a sentence for its paper."""

from collections.abc import Iterator, Sequence

from allocara.design.plan import Plan
from allocara.schemas.looks import AfterStopping, OverrunComparison, StoppedComparison
from allocara.schemas.results import Comparison, Estimate, Finding, ReportedComparison, ToReport

_STRONGEST_FIRST: tuple[Finding, ...] = ("efficacy", "harm", "difference", "not_shown")


def of_single_analysis(plan: Plan, result: Estimate) -> ToReport | None:
    """`result` is at the design's own level."""
    if all(c.adjusted_p_value is None for c in result.comparisons):
        return None
    comparisons = [
        ReportedComparison(
            arm=c.arm,
            conclusion=_finding(plan, c),
            estimate=c.estimate,
            confidence_interval=c.simultaneous_interval,
            p_value=c.adjusted_p_value,
            risk_ratio=c.risk_ratio,
            odds_ratio=c.odds_ratio,
        )
        for c in result.comparisons
    ]
    found = [c.conclusion for c in comparisons]
    report = ToReport(
        conclusion=next(own for own in _STRONGEST_FIRST if own in found),
        basis="single_analysis",
        responded=result.responded,
        level=result.level,
        sides=result.comparisons[0].test.sides,
        comparisons=comparisons,
    )
    return _worded(plan, report, f"The analysis had {result.analysed} responses.")


def _finding(plan: Plan, c: Comparison) -> Finding:
    analysis = plan.design.analysis
    if c.adjusted_p_value is None or c.estimate is None:
        return "not_shown"
    if c.adjusted_p_value >= analysis.alpha * c.test.sides / 2:
        return "not_shown"
    if analysis.better is None:
        return "difference"
    return "efficacy" if (c.estimate > c.test.null) == (analysis.better == "higher") else "harm"


def of_stopped_trial(plan: Plan, stopped: AfterStopping, final: bool) -> ToReport | None:
    """None if its last look concluded nothing, so that the final one is still to be taken."""
    if stopped.conclusion in (None, "continue"):
        return None
    overrun = stopped.overrun if stopped.overrun and stopped.overrun.reverses else None
    basis = overrun or stopped
    rows: Sequence[StoppedComparison | OverrunComparison] = basis.comparisons
    report = ToReport(
        conclusion=_ended(basis.conclusion),
        basis="overrun" if overrun else "after_stopping",
        responded=basis.responded,
        level=stopped.level,
        sides=1,
        comparisons=[
            ReportedComparison(
                **dict(c) | {"conclusion": _ended(c.conclusion), "p_value": c.adjusted_p_value}
            )
            for c in rows
        ],
    )
    return _worded(plan, report, " ".join(_course(stopped, final)))


def _ended(conclusion: Finding | str | None) -> Finding:
    findings: tuple[Finding, ...] = ("efficacy", "harm", "futility")
    return next((own for own in findings if own == conclusion), "not_shown")


def _course(stopped: AfterStopping, final: bool) -> Iterator[str]:
    if final:
        yield f"The final analysis (look {stopped.look}) had {stopped.responded} responses."
    else:
        yield f"The trial met its rule to stop for {stopped.conclusion} at look {stopped.look},"
        yield f"with {stopped.responded} responses."
    if (overrun := stopped.overrun) and overrun.reverses:
        yield f"With all {overrun.responded} responses as they now stand, that look's conclusion"
        yield "does not hold, and the figures here are from those."
    elif overrun:
        yield f"With all {overrun.responded} responses as they now stand, the conclusion holds."


def _worded(plan: Plan, report: ToReport, course: str) -> ToReport:
    sentences = [course, *(_about_arm(plan, report, c) for c in report.comparisons)]
    several = len(plan.layout.arms) > 2
    if report.basis != "single_analysis":
        sentences.append("Estimates, intervals and p-values allow for the interim looks.")
        sentences += ["Only the p-values allow for the several comparisons."] * several
    elif several:
        sentences.append("Intervals and p-values allow for the several comparisons (Dunnett).")
    return report.model_copy(update={"sentence": " ".join(sentences)})


def _about_arm(plan: Plan, report: ToReport, c: ReportedComparison) -> str:
    control, margin = plan.layout.arms.names[0], plan.design.analysis.margin
    aim = f"non-inferior to {control}, within a margin of {margin:g}"
    aim = aim if margin else f"better than {control}"
    aim = aim if plan.design.analysis.better else f"different from {control}"
    verdict = {
        "efficacy": f"was {aim}",
        "difference": f"was {aim}",
        "harm": f"did worse than {control}",
    }
    said = f"{c.arm} {verdict.get(c.conclusion, f'was not shown to be {aim}')}"
    if c.estimate is None or c.p_value is None:
        return f"The arm {said}."
    mean = "rates" if plan.outcome.is_proportion else "means"
    figures = [f"difference in {mean} {_number(c.estimate)}"]
    if ends := c.confidence_interval:
        figures[0] += f", {100 * report.level:.6g}% CI {_number(ends[0])} to {_number(ends[1])}"
    if (
        (ratio := c.risk_ratio)
        and ratio.estimate is not None
        and (ends := ratio.confidence_interval)
    ):
        figures.append(
            f"risk ratio {_number(ratio.estimate)}, {_number(ends[0])} to {_number(ends[1])}"
        )
    if not (c.conclusion == "harm" and report.sides == 1):  # that p-value is for benefit
        p = "p < 0.001" if c.p_value < 0.001 else f"p = {c.p_value:.3f}"
        figures.append(f"{'one' if report.sides == 1 else 'two'}-sided {p}")
    return f"The arm {said} ({'; '.join(figures)})."


def _number(value: float) -> str:
    """To three digits, as the console writes it."""
    text = f"{value:.0f}" if abs(value) >= 99.95 or not value else f"{value:#.3g}"
    return text.replace("-", "−", int(value < 0))
