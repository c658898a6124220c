"""`constrained.solve` for many strata, with arrays.

The rule's own solver visits the strata one by one, which is slow when it is not compiled. This one
finds the same optimum for all at once. Arrays end in [open arm, stratum], and are scaled as there.
It starts afresh each time, so that a replay takes the very same steps.
"""

import numpy as np

from allocara.design import targets
from allocara.design.jitable import Flags, Floats, Records
from allocara.design.rule import (
    TargetRule,
    Targets,
    count_open,
    has_trial_wide_constraint,
    needs_solver,
)
from allocara.design.solver import duals, stratum
from allocara.design.solver.wide_region import Region, Regions, by_arm, regions_of, rows_of
from allocara.design.solver.workspace import DUAL, WORK

_SEARCH = duals.Search(tolerance=1e-14)


class _Unsettled(Exception):
    pass


def solve(target_rule: TargetRule, open_arms: Flags, kept: Targets, used: Flags) -> Flags:
    """Set the targets of these strata. Returns those that did not settle, for the rule's solver."""
    if not used.any():
        return used
    target_rule, estimates = (
        target_rule._replace(applies=target_rule.applies[used]),
        kept.estimates[used].T,
    )
    weight = (
        kept.strata["weight"][used] / kept.strata["weight"].sum()
        if has_trial_wide_constraint(target_rule)
        else None
    )
    terms = _terms(target_rule, open_arms, estimates, weight)
    regions = regions_of(target_rule, open_arms, estimates, terms)
    if weight is None:
        shares = regions(target_rule.low, target_rule.high).best(np.zeros_like(terms))
    else:
        try:
            shares = _Coupled(target_rule, open_arms, estimates, weight).solve(target_rule, regions)
        except _Unsettled:
            return used
    left = used.copy()
    left[used] = unsettled = np.isnan(shares).any(axis=0)
    kept.estimates["target"][np.ix_(used & ~left, open_arms)] = shares.T[~unsettled]
    kept.estimates["target"][:, ~open_arms] = 0.0
    return left


def _terms(
    target_rule: TargetRule, open_arms: Flags, estimates: Records, weight: Floats | None
) -> Floats:
    """Σ terms/share is least where shares are in proportion to √terms, as any target has them."""
    if needs_solver(target_rule, len(open_arms)):
        terms = by_arm(lambda arm: stratum.term(estimates, open_arms, arm), open_arms, estimates)
        total = terms.sum(axis=0)
        spread = total if weight is None else (weight * total).sum()
        return np.asarray(stratum.scaled(terms, total, spread, len(open_arms)))
    comparisons = count_open(open_arms) - 1
    weights = by_arm(
        lambda arm: targets.weight(
            target_rule.kind, target_rule.parameters, estimates, arm, comparisons
        ),
        open_arms,
        estimates,
    )
    total = weights.sum(axis=0)
    return np.asarray((weights / (total + (total <= 0)) + (total <= 0)) ** 2)


class _Coupled:
    """Strata under trial-wide constraints."""

    def __init__(
        self, target_rule: TargetRule, open_arms: Flags, estimates: Records, weight: Floats
    ) -> None:
        slopes, slack = rows_of(
            target_rule, open_arms, estimates, slice(target_rule.per_stratum, None)
        )
        reach = (weight * np.ptp(slopes, axis=1)).sum(axis=1)
        scale = (reach > 1e-200) / np.maximum(reach, 1e-200)
        self._weight, self._slopes = weight, slopes * scale[:, None, None]
        self._duals = np.zeros(len(slopes), DUAL)
        self._duals["slack"] = np.clip((weight * slack).sum(axis=1) * scale, -2.0, 2.0)
        self._duals["in_use"] = scale > 0

    def solve(self, target_rule: TargetRule, regions: Regions) -> Floats:
        """Only what no allocation at all can meet is ignored, whatever the limits."""
        if (
            not self._meets(regions(target_rule.low, target_rule.high))
            and target_rule.ignore_infeasible
        ):
            within = self._shares
            self._meets(regions(0.0, 1.0))
            unmet = [duals.is_unmet(dual) for dual in self._duals]
            if not any(unmet):
                return within
            self._duals["in_use"][unmet] = 0.0
            self._meets(regions(target_rule.low, target_rule.high))
        return self._shares

    def _meets(self, region: Region) -> bool:
        return duals.solve(self._allocate, region, self._duals, np.zeros(1, WORK)[0], _SEARCH)

    def _allocate(self, region: Region, rows: Records) -> None:
        self._shares = region.best((rows["tried"][:, None, None] * self._slopes).sum(axis=0))
        if np.isnan(self._shares).any():
            raise _Unsettled
        rows["excess"] += (self._slopes * (self._weight * self._shares)).sum(axis=(1, 2))
        face = region.face()
        free = np.array([face.split(slopes)[0] for slopes in self._slopes])
        moves = free * (self._weight * face.give)
        rows["give"][:, : len(rows)] += np.einsum("jax,kax->jk", moves, free)
