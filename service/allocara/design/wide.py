"""`allocation.prepare` for a live draw that reads many strata: all at once, with arrays."""

import numpy as np

from allocara.design import allocation
from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags
from allocara.design.rule import (
    Rule,
    State,
    Workspace,
    count_open,
    has_trial_wide_constraint,
    size,
    uses_pools,
)
from allocara.design.solver import wide
from allocara.design.target_allocation import set_targets

# Strata; with fewer, a loop is as quick. Constraints on more than two arms slow it most.
_MANY, _MANY_HARD = 20, 5


def prepare(rule: Rule, state: State, workspace: Workspace, x: int) -> None:
    target_rule, kept = rule.target_rule, state.targets
    hard = len(state.open) > 2 and len(target_rule.constraints) > 0
    if len(state.cells) < (_MANY_HARD if hard else _MANY):
        allocation.prepare(rule, state, workspace, x)
        return
    fit_pools(rule, state)
    ready: Flags = estimate_stratum(rule, state, slice(None))
    stale, lasting = (
        kept.strata["up_to_date"] == 0,
        not (has_trial_wide_constraint(target_rule) or uses_pools(target_rule)),
    )
    kept.strata["up_to_date"] = lasting
    kept.strata["weight"] = ready * (
        size(state.cells.T, state.open) if has_trial_wide_constraint(target_rule) else 1.0
    )
    kept.estimates["target"][kept.strata["weight"] == 0] = state.open / count_open(state.open)
    left = wide.solve(target_rule, state.open, kept, stale & (kept.strata["weight"] > 0))
    for other in np.flatnonzero(left)[
        : 1 if has_trial_wide_constraint(target_rule) else None
    ].tolist():
        set_targets(target_rule, state.open, kept, workspace, other)
