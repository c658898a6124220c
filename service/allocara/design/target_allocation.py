"""Keeps each stratum's target allocation ρ up to date with its estimates."""

import numpy as np

from allocara.design import targets
from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags, Records, jitable, jitable_apart
from allocara.design.rule import (
    Rule,
    State,
    TargetRule,
    Targets,
    Workspace,
    clip,
    count_open,
    has_trial_wide_constraint,
    needs_solver,
    size,
    uses_pools,
)
from allocara.design.solver import problem
from allocara.design.solver.linear import allowed_range
from allocara.design.solver.workspace import new_solver


def new_workspace(rule: Rule, compiled: bool = False) -> Workspace:
    target, arms = rule.target, len(rule.ratio)
    trial_wide = len(target.constraints) - target.per_stratum
    strata = len(target.min_responses) if trial_wide else 1
    solver = new_solver(strata, arms, target.per_stratum, trial_wide, compiled)
    return Workspace(np.zeros(arms), np.zeros(len(rule.slots)), solver, problem.solve)


@jitable
def update_targets(rule: Rule, state: State, workspace: Workspace, first: int, last: int) -> bool:
    """Bring these strata's targets up to date. False if that met an infeasible constraint."""
    fit_pools(rule, state)
    return update_strata(rule, state, workspace, first, last)


@jitable
def update_strata(rule: Rule, state: State, workspace: Workspace, first: int, last: int) -> bool:
    """`update_targets`, after `fit_pools`.

    Under a trial-wide constraint they must be all strata. One that still waits for responses has
    equal targets and no weight: it has no part in that constraint.
    """
    kept, together, met = state.targets, has_trial_wide_constraint(rule.target), True
    for x in range(first, last):
        own, stale = kept.strata[x], kept.strata[x]["up_to_date"] == 0
        if stale:
            own["up_to_date"] = not uses_pools(rule.target)
            own["ready"] = estimate_stratum(rule, state, x)
        if stale or together:
            own["weight"] = own["ready"] * (size(state.cells[x], state.open) if together else 1.0)
            for arm in range(0 if own["weight"] else len(state.open)):
                kept.estimates[x, arm]["target"] = state.open[arm] / count_open(state.open)
            if own["weight"] and not together:
                met &= set_targets(rule.target, state.open, kept, workspace, x)
    if together and last > first:
        return set_targets(rule.target, state.open, kept, workspace, first)
    return met


@jitable
def set_targets(
    target: TargetRule, open_arms: Flags, kept: Targets, workspace: Workspace, x: int
) -> bool:
    """From the estimates, set stratum x's targets; under a trial-wide constraint, all strata's.

    False if a constraint is infeasible.
    """
    if needs_solver(target, len(open_arms)):
        return workspace.solve(
            target, open_arms, kept.estimates, kept.strata, kept.multipliers, x, workspace.solver
        )
    estimates, comparisons = kept.estimates[x], count_open(open_arms) - 1
    for arm in range(len(estimates)):
        weight = targets.weight(target.kind, target.parameters, estimates, arm, comparisons)
        estimates[arm]["target"] = weight * open_arms[arm]
    if len(estimates) > 2:
        _scale_to_limits(target.low, max(target.high, 1 / (comparisons + 1)), open_arms, estimates)
        return True
    low, high, met = allowed_range(target, estimates, x)
    total = estimates[0]["target"] + estimates[1]["target"]
    share = clip(estimates[1]["target"] / total if total > 0 else 0.5, low, high)
    estimates[1]["target"] = clip(share, target.low, target.high)
    estimates[0]["target"] = 1 - estimates[1]["target"]
    return met


@jitable_apart
def _scale_to_limits(low: float, high: float, open_arms: Flags, estimates: Records) -> None:
    """Turn the weights in the targets' place into shares: in proportion, but for the limits.

    Each turn fixes the side that is further out in all (Bitran and Hax).
    """
    arms, left, free = len(estimates), 1.0, 0
    for arm in range(arms):
        free |= int(open_arms[arm]) << arm
    while free:
        total, count, over, under = 0.0, 0, 0.0, 0.0
        for arm in range(arms):
            if free >> arm & 1:
                total, count = total + estimates[arm]["target"], count + 1
        for arm in range(arms):
            if free >> arm & 1:
                share = left * (estimates[arm]["target"] / total) if total > 0 else left / count
                estimates[arm]["target"] = share
                over, under = over + max(share - high, 0.0), under + max(low - share, 0.0)
        if over + under == 0:
            return
        for arm in range(arms):
            share = estimates[arm]["target"]
            if free >> arm & 1 and (share > high if over > under else share < low):
                estimates[arm]["target"] = high if over > under else low
                left, free = left - estimates[arm]["target"], free ^ 1 << arm
