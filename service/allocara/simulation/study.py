"""A design applied to a population."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from allocara.design.jitable import Flags, Floats
from allocara.design.plan import Plan, Stratum
from allocara.errors import Invalid
from allocara.inference.adjustment import Slopes
from allocara.inference.bound import Moments
from allocara.inference.cells import weighted_mean
from allocara.inference.estimator import AnalysisSettings, Fit, compare, quietly
from allocara.inference.power import VAST
from allocara.schemas.design import Design
from allocara.schemas.scenario import Scenario
from allocara.simulation.population import Population
from allocara.text import quoted


class Study:
    def __init__(self, population: Population, design: Design) -> None:
        self.population = population
        self.plan = plan = Plan(design, population.layout, population.kind)
        of_group = [plan.stratum(profile) for profile in population.profiles]
        self.strata: list[Stratum] = list(dict.fromkeys(of_group))
        places = {stratum: place for place, stratum in enumerate(self.strata)}
        self.stratum_of_group = [places[stratum] for stratum in of_group]
        self.analysis_groups = plan.for_analysis(self.strata)[1]
        self.rule = plan.rule(self.strata)
        self.flagged = any(own[c] is None for own in population.covariates for c in plan.adjust_for)
        groups = population.cells(plan.adjust_for, self.flagged)
        self.cells = groups.grouped(self.stratum_of_group)
        self.effects = weighted_mean(groups.mean[1:] - groups.mean[0], groups.responded[0])[:, 0]

    def settings(self, level: float = 0.95, size: int = 1) -> AnalysisSettings:
        settings = AnalysisSettings.of(self.plan, level, size, self.flagged)
        return replace(settings, directed=self.plan.design.interim is not None)

    def true_nulls(self, settings: AnalysisSettings) -> Flags:
        """Which comparisons have nothing to find, but for rounding."""
        scale = np.sqrt(self.cells.squares.sum()) + 1e-6 * np.abs(self.cells.mean).max()
        return np.asarray(settings.evidence(self.effects - settings.null) <= 1e-9 * scale)

    @cached_property
    @quietly
    def moments(self) -> Moments:
        """With the variances that the covariates leave."""
        vast = self.cells.scaled(np.array(VAST), np.array(VAST))
        slopes = Slopes.of(vast, self.flagged)
        variance = slopes.squares(slopes.cells) / vast.responded
        everyone = np.ones(len(vast.mean), dtype=np.bool_)
        return Moments(
            self.cells.responded[0, :, 0], vast.mean[..., 0].T, variance[..., 0].T, everyone
        )

    def vast_fits(self, shares: Floats, as_analysed: bool = True) -> list[Fit]:
        """A vast trial's analysis at these shares; if not `as_analysed`, by the design's strata."""
        randomized = VAST * np.maximum(shares.T[..., None], 1e-12)
        cells = self.cells.scaled(
            randomized, randomized * (1 - self.population.missing[:, None, None])
        )
        return compare(
            cells.grouped(self.analysis_groups) if as_analysed else cells, self.settings()
        )


def studies(scenario: Scenario, designs: Mapping[str, Design]) -> dict[str, Study]:
    """Check every design against the scenario, naming the one that does not fit."""
    population = Population(scenario)
    checked = {}
    for name, design in designs.items():
        try:
            checked[name] = Study(population, design)
        except Invalid as error:
            raise Invalid(f"Design {quoted(name)}: {error.detail}", error.code) from None
    return checked
