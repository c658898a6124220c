"""A scenario checked and turned into numbers, and a design applied to it."""

from collections.abc import Mapping

import numpy as np

from allocara.design.jitable import Floats
from allocara.design.layout import Layout, Profile
from allocara.design.plan import Plan, Stratum
from allocara.design.spec import Design
from allocara.errors import Invalid
from allocara.inference.bound import Moments
from allocara.schemas.distributions import Bernoulli, Distribution
from allocara.schemas.scenario import Scenario
from allocara.text import fold, quoted


class Population:
    """A checked scenario. Its groups are the scenario's strata; a design may merge them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.layout = Layout(scenario.arms, _factors(scenario))
        self.profiles: list[Profile] = [self.layout.profile(s.factors) for s in scenario.strata]
        if len(set(self.profiles)) < len(self.profiles):
            raise Invalid("Two strata of the scenario have the same factors.", "duplicate_stratum")
        self.outcomes: list[Distribution] = []  # [2 × group + arm]
        for stratum in scenario.strata:
            arms = self.layout.arms.find_all(stratum.outcomes)
            if len(arms) != 2:
                raise Invalid("Each stratum of the scenario needs outcomes for both arms.")
            by_arm = dict(zip(arms, stratum.outcomes.values(), strict=True))
            self.outcomes += [by_arm[0], by_arm[1]]
        rates = [outcome.p for outcome in self.outcomes if isinstance(outcome, Bernoulli)]
        self.binary = len(rates) == len(self.outcomes)
        self.mixed = bool(rates) and not self.binary
        if any(not -1e-12 <= rate + scenario.drift <= 1 + 1e-12 for rate in rates):
            raise Invalid("The scenario's drift takes a bernoulli p outside 0 to 1.")
        weights = np.array([stratum.weight for stratum in scenario.strata])
        moments = np.array([outcome.moments() for outcome in self.outcomes]).reshape(-1, 2, 2)
        self.groups = Moments(weights / weights.sum(), moments[..., 0], moments[..., 1])
        self.missing = self._missing()

    def _missing(self) -> Floats:
        given = self.scenario.missing
        if not isinstance(given, dict):
            return np.full(2, given)
        missing = np.zeros(2)
        missing[self.layout.arms.find_all(given)] = list(given.values())
        return missing


def _factors(scenario: Scenario) -> dict[str, list[str]]:
    """Every factor and level that the strata name, each as it is first spelled."""
    names: dict[str, str] = {}
    levels: dict[str, dict[str, str]] = {}
    for stratum in scenario.strata:
        for name, level in stratum.factors.items():
            spelled = names.setdefault(fold(name), name)
            levels.setdefault(spelled, {}).setdefault(fold(level), level)
    return {name: list(found.values()) for name, found in levels.items()}


class Study:
    """A design applied to a population."""

    def __init__(self, population: Population, design: Design) -> None:
        self.population = population
        self.plan = Plan(design, population.layout, population.binary)
        of_group = [self.plan.stratum(profile) for profile in population.profiles]
        self.strata: list[Stratum] = list(dict.fromkeys(of_group))
        places = {stratum: place for place, stratum in enumerate(self.strata)}
        self.stratum_of_group = np.array([places[stratum] for stratum in of_group])
        self.rule = self.plan.rule(self.strata)
        self.moments = self._merged(population.groups)

    def _merged(self, groups: Moments) -> Moments:
        """The moments of each stratum, as a mixture of its groups."""
        weight = np.bincount(self.stratum_of_group, groups.weight).astype(float)
        part = (groups.weight / weight[self.stratum_of_group])[:, None]
        mean, variance = np.zeros((2, len(weight), 2))
        np.add.at(mean, self.stratum_of_group, part * groups.mean)
        spread = groups.variance + (groups.mean - mean[self.stratum_of_group]) ** 2
        np.add.at(variance, self.stratum_of_group, part * spread)
        return Moments(weight, mean, variance)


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
