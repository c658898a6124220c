"""`allocation.prepare` for a live draw that reads many strata: all at once, with arrays."""

import numpy as np

from allocara.design import allocation
from allocara.design.aiming import set_targets
from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags
from allocara.design.rule import Rule, Scratch, State, borrows, count_open, is_coupled, size
from allocara.design.solver import wide

# Strata; with fewer, a loop is as quick. Constraints on more than two arms slow it most.
_MANY, _MANY_HARD = 20, 5


def prepare(rule: Rule, state: State, scratch: Scratch, x: int) -> None:
    aim, kept = rule.aim, state.targets
    hard = len(state.open) > 2 and len(aim.constraints) > 0
    if len(state.cells) < (_MANY_HARD if hard else _MANY):
        allocation.prepare(rule, state, scratch, x)
        return
    fit_pools(rule, state)
    ready: Flags = estimate_stratum(rule, state, slice(None))
    stale, lasting = kept.notes["current"] == 0, not (is_coupled(aim) or borrows(aim))
    kept.notes["current"] = lasting
    kept.notes["weight"] = ready * (size(state.cells.T, state.open) if is_coupled(aim) else 1.0)
    kept.views["target"][kept.notes["weight"] == 0] = state.open / count_open(state.open)
    left = wide.solve(aim, state.open, kept, stale & (kept.notes["weight"] > 0))
    for other in np.flatnonzero(left)[: 1 if is_coupled(aim) else None].tolist():
        set_targets(aim, state.open, kept, scratch, other)
