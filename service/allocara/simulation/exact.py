"""The answer to `/bound`: variances, sample sizes, boundaries and a power curve."""

import math

from allocara.inference.report import known, repeated, the_one
from allocara.models import Notice, notices_due
from allocara.schemas.planning import Bound, BoundRequest, ComparisonBound, InterimBound, PowerPoint
from allocara.simulation.large_trial import Exact
from allocara.simulation.population import Population
from allocara.simulation.sizing import Sizer, sample_sizes, shares_by
from allocara.simulation.study import Study


def compute_bound(request: BoundRequest) -> Bound:
    study, n = Study(Population(request.scenario), request.design), request.n
    exact, interim = Exact(study), request.design.interim
    alpha = 2 * interim.alpha if interim else request.alpha
    sizes = sample_sizes(study, exact.shares, request.power, alpha)
    equal_sizes = Sizer(study, exact.equal_shares, alpha).sizes(request.power)
    comparisons = [
        ComparisonBound(
            arm=arm,
            true_effect=study.effects[k],
            design_variance=exact.design[k] / n,
            sample_size=sizes[k],
            equal_allocation_sample_size=equal_sizes[k],
        )
        for k, arm in enumerate(study.plan.layout.arms.names[1:])
    ]
    strata = exact.strata()
    return Bound(
        **repeated(comparisons, "true_effect", "sample_size", "equal_allocation_sample_size"),
        n=n,
        bound=None if exact.bound is None else exact.bound / n,
        unconstrained_bound=exact.free / n,
        design_variance=exact.design.mean() / n,
        equal_allocation_variance=exact.equal.mean() / n,
        mean_outcome=sum(stratum.weight * stratum.mean_outcome for stratum in strata),
        strata=strata,
        comparisons=comparisons,
        power=request.power,
        alpha=alpha,
        interim=_interim(exact, the_one(sizes), request.power, alpha) if interim else None,
        power_curve=[_power_point(exact, size, alpha) for size in request.sizes],
        warnings=exact.warnings(n) + _about_effects(study),
    )


def _power_point(exact: Exact, size: int, alpha: float) -> PowerPoint:
    study = exact.study
    powers = Sizer(study, shares_by(study, size, exact.shares), alpha).powers(size)
    by_arm = dict(zip(study.plan.layout.arms.names[1:], powers, strict=True))
    return PowerPoint(n=size, power=the_one(powers), powers=by_arm)


def _interim(exact: Exact, size: int | None, power: float, alpha: float) -> InterimBound | None:
    """`size` is the largest, if there are two arms and an effect to find."""
    study = exact.study
    sizer = Sizer(study, shares_by(study, size, exact.shares) if size else exact.shares, alpha)
    if (looks := sizer.sequential) is None:
        return None
    inflation, drift = looks.inflation(power, sizer.z), looks.drift_for(power)

    def expected(drift: float) -> float | None:
        return (
            size * looks.expected_fraction(drift, study.population.overrun / size) if size else None
        )

    return InterimBound(
        information_fractions=list(looks.schedule.times),
        boundaries=[known(z) for z in looks.highs],
        futility_boundaries=[known(z) for z in (*looks.lows, -math.inf)],
        alpha_spent=list(looks.schedule.spent),
        inflation=inflation,
        expected_inflation=inflation * looks.expected_fraction(drift),
        expected_size=expected(drift),
        expected_size_without_effect=expected(0.0),
    )


def _about_effects(study: Study) -> list[Notice]:
    settings = study.settings()
    adverse = settings.sides == 1 and (settings.evidence(study.effects - settings.null) < 0).all()
    message = (
        "No arm is better than control, or within the margin, in the direction that "
        "analysis.better names. So there is no sample size."
    )
    racing = study.plan.design.interim and (~study.true_nulls(settings)).sum() > 1
    return notices_due(
        (adverse, "no_benefit", message),
        (
            racing,
            "arms_stop_each_other",
            "Each comparison is sized as if no other arm stopped the trial first. Here several "
            "have an effect, so the weaker ones have less power than that. Simulate the design.",
        ),
    )
