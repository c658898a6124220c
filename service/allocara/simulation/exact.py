"""What a design does in a large trial, computed without simulation."""

from dataclasses import replace

import numpy as np

from allocara.inference import bound, warnings
from allocara.models import Notice
from allocara.schemas.planning import Bound, BoundRequest, StratumTarget
from allocara.simulation.study import Population, Study


def compute_bound(request: BoundRequest) -> Bound:
    study = Study(Population(request.scenario), request.design)
    moments, rule, n = study.moments, study.rule, request.n
    # A missing response costs as much precision as a larger variance would.
    observed = replace(moments, variance=moments.variance / (1 - study.population.missing))
    shares, met = bound.targets(rule, moments)
    optimal = bound.optimal_targets(rule, observed)
    design = bound.variance_per_participant(observed, shares)
    equal = bound.variance_per_participant(observed, np.full(len(shares), 0.5))
    outcomes = moments.mean[:, 0] + shares * moments.effects
    names = [study.plan.named(stratum) for stratum in study.strata]

    notices = warnings.about_targets(rule, names, shares, met and optimal is not None)
    if request.scenario.drift:
        message = "The bound, variances and targets leave the drift out; a simulation includes it."
        notices.append(Notice(code="drift_ignored", message=message))
    if study.population.mixed:
        message = "Only some outcomes are yes or no, so the outcome is treated as continuous."
        notices.append(Notice(code="mixed_outcomes", message=message))
    return Bound(
        true_effect=study.population.groups.effect,
        n=n,
        bound=None if optimal is None else bound.variance_per_participant(observed, optimal) / n,
        unconstrained_bound=bound.variance_per_participant(observed, bound.neyman(rule, observed))
        / n,
        design_variance=design / n,
        equal_allocation_variance=equal / n,
        mean_outcome=float(moments.weight @ outcomes),
        strata=[
            StratumTarget(
                factors=name,
                weight=moments.weight[x],
                target=shares[x],
                optimal_target=None if optimal is None else optimal[x],
                mean_outcome=outcomes[x],
            )
            for x, name in enumerate(names)
        ],
        power=request.power,
        alpha=request.alpha,
        sample_size=bound.sample_size(design, moments.effect, request.power, request.alpha),
        equal_allocation_sample_size=bound.sample_size(
            equal, moments.effect, request.power, request.alpha
        ),
        warnings=notices,
    )
