"""What a staged design adds to a design's words."""

from collections.abc import Iterator

from allocara.design.methods.staged import StageCounts, Staged
from allocara.design.plan import Plan
from allocara.design.targets.probability_best import ProbabilityBest
from allocara.protocol.numerals import count, given, percent, series
from allocara.simulation.study import Study

BLOCKS = (
    "Within a stage, each stratum has its own permuted blocks. A block has 2u or 3u places, with "
    "equal chance. u is the number of arms that have a share; it rises, to at most three times "
    "that, until the shorter block holds one place for the smallest share. An arm's places are "
    "its share of the block, with what earlier blocks left over, rounded at random. Each stage "
    "begins new blocks."
)


def stages(plan: Plan, design: Staged) -> Iterator[str]:
    if design.stages == "looks":
        yield "The shares are worked out anew at each interim look, from the responses so far."
    elif isinstance(when := design.stages, StageCounts):
        yield f"The shares are worked out anew when {count(when.first)} participants have been"
        yield f"randomized, and after every {count(when.every)} more, from the responses so far."
    elif when:
        yield f"The shares are worked out anew when {series(map(count, when))} participants have"
        yield "been randomized, from the responses so far."
    else:
        yield "No change of the shares is planned, and the simulations make none but to close arms."
    yield "A stage also begins when an arm is closed, or when a statistician sets the shares, with"
    yield "a recorded reason."
    late = [arm for arm, part in zip(plan.layout.arms.names, plan.ratio, strict=True) if not part]
    if late:
        yield f"The first stage leaves out {series(late)}. Such an arm opens when a statistician"
        yield "gives it a share."
        yield "In the simulations it opens with the second stage, in which all open arms have"
        yield "equal shares."


def probability_best(target: ProbabilityBest) -> Iterator[str]:
    def raised(base: str, power: float) -> str:
        return base if power == 1 else f"{base}^{given(power)}"

    factors = [raised("P", target.power)]
    factors += [raised("(V / (m + 1))", target.variance_power)] * bool(target.variance_power)
    yield f"Each open arm's share is in proportion to {' × '.join(factors)}, where P is the"
    yield f"posterior probability that it is the best open arm, with {target.better} outcomes"
    if target.variance_power:
        yield "better, V is its posterior variance, and m the number of its responses."
    else:
        yield "better."


def adaptation(study: Study, design: Staged) -> Iterator[str]:
    plan = study.plan
    if plan.stratify_by and design.estimates == "stratum":
        yield "Each stratum has its own shares, from its own responses."
    elif plan.stratify_by and design.differs_by_stratum:
        yield "Each stratum has its own shares, since the constraints apply by stratum."
    elif plan.stratify_by:
        yield "All strata have the same shares, from the responses of the whole trial."
    if design.target.uses_variances and plan.rule_between_stages(study.strata).target.pooled:
        yield "The arms' variances are taken to differ only as far as the evidence warrants."
    yield "While an arm has too few responses, or none vary, the shares stay as they were."
    control = plan.layout.arms.names[0]
    if design.control_share == "best":
        yield f"Before the limits apply, {control} is given as much as the largest other arm."
    elif design.control_share:
        yield f"Whenever shares are worked out, {control} gets {percent(design.control_share)},"
        yield "and the target divides the rest."
    yield from _limits(plan, design)


def _limits(plan: Plan, design: Staged) -> Iterator[str]:
    arms, fixed = plan.layout.arms.names, isinstance(design.control_share, float)
    ends = design.limits_by_arm(plan.layout)
    spans: dict[str, list[str]] = {}
    for arm, (low, high) in zip(arms[fixed:], ends[fixed:], strict=True):
        span = f"between {percent(low)} and {percent(high)}"
        spans.setdefault(span if high < 1 else f"at {percent(low)} or more", []).append(arm)
    each = "each other arm" if fixed else "each arm"
    listed = (
        f"{span} for {series(own) if len(spans) > 1 else each}" for span, own in spans.items()
    )
    yield f"A share that is worked out stays {'; '.join(listed)}."
    if arms[2:]:
        yield "An arm that would break a limit is held at it, and the others share the rest in"
        yield "proportion."
        if (ends[fixed:, 1] < 1).any():
            yield "Upper limits rise if the open arms could not otherwise fill the trial."


def analysis(plan: Plan, factors: str, reference: str) -> Iterator[str]:
    """It goes on from "the difference in means,". `factors` are those of the strata, if any."""
    if factors:
        yield f"taken within each stage of each stratum by {factors},"
    else:
        yield "taken within each stage,"
    yield "and averaged over those, each weighted by its participants. So a drift over time"
    yield "does not bias it when the shares change."
    yield f"An arm is compared with {reference} only in the stages in which both were open"
    yield "(concurrent controls)." if plan.design.has_control else "to randomization."
