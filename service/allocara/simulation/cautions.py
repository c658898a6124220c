"""Warnings about a design in a population, from its moments alone."""

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference import advice
from allocara.inference.estimator import quietly
from allocara.models import Notice, notices_due
from allocara.outcomes.base import Planned
from allocara.simulation.study import Study


@quietly
def cautions(study: Study, shares: Floats, n: int) -> list[Notice]:
    plan, population = study.plan, study.population
    weights = np.bincount(study.analysis_groups, study.moments.weight).astype(float)
    return [
        *advice.about_design(plan, n, weights),
        *population.kind.cautions(Planned(plan, study.settings(), study.cells, shares, n)),
        *notices_due(
            (
                population.scenario.drift,
                "drift_ignored",
                "The bound, variances and targets leave drift out. A simulation includes it.",
            ),
            (
                population.mixed,
                "mixed_outcomes",
                "Only some outcomes are yes or no, so the outcome is treated as continuous.",
            ),
        ),
    ]
