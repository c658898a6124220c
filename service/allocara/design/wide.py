"""`allocation.prepare` for a live draw that reads many strata: all at once, with arrays."""

import numpy as np

from allocara.design import allocation
from allocara.design.aiming import set_targets
from allocara.design.estimates import estimate_stratum, fit_pools
from allocara.design.jitable import Flags
from allocara.design.rule import Rule, Scratch, State, borrows, count_open, is_coupled, size
from allocara.design.solver import wide
from allocara.design.targets import TARGETS
from allocara.design.targets.neyman import LeastVariance

_MANY = 20  # strata; with fewer, a loop is as quick


def prepare(rule: Rule, state: State, scratch: Scratch, x: int) -> None:
    aim, kept = rule.aim, state.targets
    if len(state.cells) < _MANY:
        allocation.prepare(rule, state, scratch, x)
        return
    fit_pools(rule, state)
    ready: Flags = estimate_stratum(rule, state, slice(None))
    stale = kept.notes["current"] == 0
    kept.notes["current"] = not (is_coupled(aim) or borrows(aim))
    kept.notes["weight"] = ready * (size(state.cells.T, state.open) if is_coupled(aim) else 1.0)
    kept.views["target"][kept.notes["weight"] == 0] = state.open / count_open(state.open)
    if issubclass(TARGETS[aim.goal], LeastVariance) and wide.solve(aim, state.open, kept):
        return
    for other in [x] if is_coupled(aim) else np.flatnonzero(ready & stale).tolist():
        set_targets(aim, state.open, kept, scratch, other)
