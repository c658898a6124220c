"""Keeps the strata's targets up to date with their responses."""

import numpy as np

from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags, Records, jitable
from allocara.design.rule import (
    Aim,
    Rule,
    Scratch,
    State,
    Targets,
    borrows,
    clip,
    count_open,
    is_coupled,
    needs_solver,
    size,
)
from allocara.design.solver import constrained, free, segment
from allocara.design.solver.workspace import new_solver


def new_scratch(rule: Rule) -> Scratch:
    aim, arms = rule.aim, len(rule.ratio)
    strata = len(aim.waits) if needs_solver(aim, arms) else 0
    solver = new_solver(strata, arms, aim.local, len(aim.constraints) - aim.local)
    return Scratch(np.zeros(arms), np.zeros(len(rule.slots)), solver, constrained.solve)


@jitable
def _set_equal(open_arms: Flags, views: Records) -> None:
    count = count_open(open_arms)
    for arm in range(len(views)):
        views[arm]["target"] = open_arms[arm] / count


@jitable
def _set_plainly(aim: Aim, open_arms: Flags, views: Records, x: int) -> bool:
    free.set_weights(aim, open_arms, views)
    if len(views) > 2:
        free.scale_to_limits(aim.low, aim.high, open_arms, views)
        return True
    low, high, met = segment.allowed_range(aim, views, x)
    total = views[0]["target"] + views[1]["target"]
    share = clip(
        clip(views[1]["target"] / total if total > 0 else 0.5, low, high), aim.low, aim.high
    )
    views[0]["target"], views[1]["target"] = 1 - share, share
    return bool(met)


@jitable
def set_targets(aim: Aim, open_arms: Flags, kept: Targets, scratch: Scratch, x: int) -> bool:
    """From the views, set stratum x's targets; under a trial-wide constraint, all strata's.

    False if a constraint is infeasible.
    """
    if needs_solver(aim, len(open_arms)):
        return scratch.solve(
            aim, open_arms, kept.views, kept.notes, kept.multipliers, x, scratch.solver
        )
    return _set_plainly(aim, open_arms, kept.views[x], x)


@jitable
def update_targets(rule: Rule, state: State, scratch: Scratch, first: int, last: int) -> bool:
    """Bring these strata's targets up to date. False if that met an infeasible constraint."""
    fit_pools(rule, state)
    return update_strata(rule, state, scratch, first, last)


@jitable
def update_strata(rule: Rule, state: State, scratch: Scratch, first: int, last: int) -> bool:
    """`update_targets`, after `fit_pools`.

    Under a trial-wide constraint they must be all strata. One that still waits for responses has
    equal targets and no weight: it has no part in that constraint.
    """
    aim, kept, met = rule.aim, state.targets, True
    together = is_coupled(aim)
    for x in range(first, last):
        note = kept.notes[x]
        if not note["current"]:
            note["current"] = not (together or borrows(aim))
            note["weight"] = 1.0 if estimate_stratum(rule, state, x) else 0.0
            if together:
                note["weight"] *= size(state.cells[x], state.open)
            if note["weight"] == 0:
                _set_equal(state.open, kept.views[x])
            if x == last - 1 if together else note["weight"] > 0:
                met = set_targets(aim, state.open, kept, scratch, x) and met
    return met
