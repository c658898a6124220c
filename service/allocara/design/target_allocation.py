"""Keeps the strata's targets up to date with their responses."""

import numpy as np

from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags, Records, jitable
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
from allocara.design.solver import constrained, free, segment
from allocara.design.solver.workspace import new_solver


def new_workspace(rule: Rule) -> Workspace:
    target_rule, arms = rule.target_rule, len(rule.ratio)
    strata = len(target_rule.min_responses) if needs_solver(target_rule, arms) else 0
    solver = new_solver(
        strata,
        arms,
        target_rule.per_stratum,
        len(target_rule.constraints) - target_rule.per_stratum,
    )
    return Workspace(np.zeros(arms), np.zeros(len(rule.slots)), solver, constrained.solve)


@jitable
def _set_equal(open_arms: Flags, estimates: Records) -> None:
    count = count_open(open_arms)
    for arm in range(len(estimates)):
        estimates[arm]["target"] = open_arms[arm] / count


@jitable
def _set_plainly(target_rule: TargetRule, open_arms: Flags, estimates: Records, x: int) -> bool:
    free.set_weights(target_rule, open_arms, estimates)
    if len(estimates) > 2:
        free.scale_to_limits(target_rule.low, target_rule.high, open_arms, estimates)
        return True
    low, high, met = segment.allowed_range(target_rule, estimates, x)
    total = estimates[0]["target"] + estimates[1]["target"]
    share = clip(
        clip(estimates[1]["target"] / total if total > 0 else 0.5, low, high),
        target_rule.low,
        target_rule.high,
    )
    estimates[0]["target"], estimates[1]["target"] = 1 - share, share
    return bool(met)


@jitable
def set_targets(
    target_rule: TargetRule, open_arms: Flags, kept: Targets, workspace: Workspace, x: int
) -> bool:
    """From the views, set stratum x's targets; under a trial-wide constraint, all strata's.

    False if a constraint is infeasible.
    """
    if needs_solver(target_rule, len(open_arms)):
        return workspace.solve(
            target_rule,
            open_arms,
            kept.estimates,
            kept.strata,
            kept.multipliers,
            x,
            workspace.solver,
        )
    return _set_plainly(target_rule, open_arms, kept.estimates[x], x)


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
    target_rule, kept, met = rule.target_rule, state.targets, True
    together = has_trial_wide_constraint(target_rule)
    for x in range(first, last):
        stratum_state = kept.strata[x]
        if not stratum_state["up_to_date"]:
            stratum_state["up_to_date"] = not (together or uses_pools(target_rule))
            stratum_state["weight"] = 1.0 if estimate_stratum(rule, state, x) else 0.0
            if together:
                stratum_state["weight"] *= size(state.cells[x], state.open)
            if stratum_state["weight"] == 0:
                _set_equal(state.open, kept.estimates[x])
            if x == last - 1 if together else stratum_state["weight"] > 0:
                met = set_targets(target_rule, state.open, kept, workspace, x) and met
    return met
