"""What a design does in a large trial, computed without simulation."""

from dataclasses import replace

import numpy as np

from allocara.design.jitable import Floats
from allocara.inference import advice, bound
from allocara.inference.estimator import Fit, quietly
from allocara.inference.power import VAST
from allocara.inference.report import the_one
from allocara.models import Notice, notices_due
from allocara.schemas.planning import StratumTarget
from allocara.simulation.study import Study


def _per_participant(fits: list[Fit]) -> Floats:
    return np.concatenate([(fit.within + fit.between) * VAST for fit in fits])


class Exact:
    """Targets and variances, the latter per participant."""

    def __init__(self, study: Study) -> None:
        self.study, moments, rule = study, study.moments, study.rule
        # A missing response costs as much precision as a larger variance would.
        self._observed = replace(
            moments, variance=moments.variance / (1 - study.population.missing)
        )
        self.shares, self._met = bound.targets(rule, moments)
        self.equal_shares = np.full_like(self.shares, 1 / len(rule.ratio))
        self.optimal = bound.optimal_targets(rule, self._observed)
        # What the arms' differences vary by from one participant to the next: no design changes it.
        fits = study.vast_fits(self.equal_shares, as_analysed=False)
        self._between = _per_participant(fits) - self._within(self.equal_shares)
        self.bound = None if self.optimal is None else float(self._variances(self.optimal).mean())
        self.free = float(self._variances(bound.neyman(rule, self._observed)).mean())
        self.design, self.equal = map(self._as_analysed, (self.shares, self.equal_shares))

    def _within(self, shares: Floats) -> Floats:
        return bound.within_variances(self._observed, shares, self._observed.weight)

    def _variances(self, shares: Floats) -> Floats:
        return np.asarray(np.maximum(self._within(shares) + self._between, 0.0))

    def _as_analysed(self, shares: Floats) -> Floats:
        if self.study.plan.analyse_by == self.study.plan.stratify_by:
            return self._variances(shares)
        return _per_participant(self.study.vast_fits(shares))

    def strata(self) -> list[StratumTarget]:
        study, layout = self.study, self.study.plan.layout
        outcomes, found = (self.shares * study.moments.mean).sum(axis=1), []
        for x, stratum in enumerate(study.strata):
            optimal = None if self.optimal is None else self.optimal[x].tolist()
            found.append(
                StratumTarget(
                    factors=study.plan.named(stratum),
                    weight=study.moments.weight[x],
                    target=the_one(self.shares[x, 1:].tolist()),
                    optimal_target=the_one(optimal[1:]) if optimal else None,
                    targets=layout.by_arm(self.shares[x].tolist()),
                    optimal_targets=layout.by_arm(optimal) if optimal else None,
                    mean_outcome=outcomes[x],
                )
            )
        return found

    def warnings(self, n: int) -> list[Notice]:
        study, plan = self.study, self.study.plan
        names = [plan.named(stratum) for stratum in study.strata]
        weights = np.bincount(study.analysis_groups, study.moments.weight).astype(float)
        return [
            *advice.about_targets(
                study.rule, names, self.shares, self._met and self.optimal is not None
            ),
            *advice.about_design(plan, n, weights),
            *advice.about_tails(plan, self._is_heavy(n)),
            *notices_due(
                (
                    self._leans(n),
                    "skewed_test",
                    "The outcome is more skewed in one arm than in the other. A one-sided test "
                    "then finds benefit too often. Use a transformed outcome, and "
                    "simulate the design with no effect.",
                ),
                (
                    study.population.scenario.drift,
                    "drift_ignored",
                    "The bound, variances and targets leave drift out. A simulation includes it.",
                ),
                (
                    study.population.mixed,
                    "mixed_outcomes",
                    "Only some outcomes are yes or no, so the outcome is treated as continuous.",
                ),
            ),
        ]

    @quietly
    def _leans(self, n: int) -> bool:
        """By Edgeworth's expansion, a skewness of −0.04 adds 0.3 points to an error of 2.5%.

        Where only unequal shares skew the estimate, the moderated variance makes up for it.
        """
        cells, setup = self.study.cells, self.study.setup()
        shares = np.stack([self.shares.T, self.equal_shares.T], axis=-1)
        second, third = (cells.squares / shares).sum(axis=1), (cells.cubes / shares**2).sum(axis=1)
        skewness = (third[1:] - third[0]) / (second[1:] + second[0]) ** 1.5 / n**0.5
        return (
            setup.sides == 1
            and not setup.binary
            and bool((setup.benefit * skewness[:, : 1 + setup.finite] < -0.04).all(axis=1).any())
        )

    @quietly
    def _is_heavy(self, n: int) -> bool:
        """Skewness ties a cell's mean to its variance, and the more so the smaller the cell."""
        cells = self.study.cells
        weight = cells.responded
        variance = cells.squares / weight
        skewness, kurtosis = (
            np.abs(cells.cubes / weight) / variance**1.5,
            cells.quartics / weight / variance**2,
        )
        small = skewness**2 > 0.12 * n * weight / len(weight)
        heavy = (skewness > 2.5) | (kurtosis > 40) | ((skewness > 1.5) & small)
        return bool(((heavy * weight).sum(axis=1) >= 0.25).any())
