"""The allocation rule, applied to a live trial's sums for its next participant."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from allocara.design.allocation import draw_slot, prepare, set_probabilities
from allocara.design.jitable import Floats
from allocara.design.moments import CellSums, summaries
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import (
    STAGED,
    Rule,
    State,
    has_trial_wide_constraint,
    is_adaptive,
    new_state,
)
from allocara.design.target_allocation import new_workspace

Sums = Mapping[Stratum, Sequence[CellSums]]


class Allocation(NamedTuple):
    """By arm."""

    probabilities: list[float]
    targets: list[float]


class NextDraw:
    """In stratum x. The state holds the participant's own margins, and no others."""

    def __init__(self, rule: Rule, state: State, x: int) -> None:
        self.rule, self.state, self.x, self._workspace = rule, state, x, new_workspace(rule)
        prepare(rule, state, self._workspace, x)
        fixed = rule.ratio * state.open
        has_targets = is_adaptive(rule) or rule.method == STAGED
        own = state.targets.estimates["target"][x] if has_targets else fixed / fixed.sum()
        self.allocation = Allocation(self._probabilities(state).tolist(), own.tolist())

    def probabilities_at(self, targets: Floats) -> Floats:
        """What the coin would give, were these the targets of [stratum, arm]."""
        estimates = self.state.targets.estimates.copy()
        estimates["target"] = targets
        changed = self.state.targets._replace(estimates=estimates)
        return self._probabilities(self.state._replace(targets=changed))

    def _probabilities(self, state: State) -> Floats:
        set_probabilities(self.rule, state, self._workspace, self.x, np.arange(len(state.margins)))
        return self._workspace.probabilities.copy()

    def take_slot(self, uniform: float, probabilities: Sequence[float]) -> int:
        self._workspace.probabilities[:] = probabilities
        return int(draw_slot(self.rule, self.state, self._workspace, self.x, uniform))


class RuleState:
    """Some strata's sums as the rule reads them. It can be kept, and renewed where they change."""

    def __init__(self, plan: Plan, columns: Sequence[int], margins: int) -> None:
        self._plan, self._columns, self._margins = plan, columns, margins
        self.places: dict[Stratum, int] = {}

    def renew(self, sums: Sums, changed: Iterable[Stratum]) -> None:
        if not self.places.keys() >= set(changed := list(changed)):
            self._lay_out(sorted({*self.places, *changed}))  # rounding depends on the order
        state, kept = self.state, self.state.targets
        places = [self.places[stratum] for stratum in changed]
        own = summaries([sums[stratum] for stratum in changed], len(state.open), self._columns)
        state.cells[places], state.joint[places] = own
        kept.strata["up_to_date"][places] = kept.arm_fits["up_to_date"] = 0
        # No warm start: a draw must not depend on which worker made the last.
        kept.estimates["target"][
            slice(None) if has_trial_wide_constraint(self.rule.target) else places
        ] = 0
        kept.multipliers[:] = 0

    def _lay_out(self, strata: Sequence[Stratum]) -> None:
        known, self.places = self.places, {stratum: x for x, stratum in enumerate(strata)}
        self.rule: Rule = self._plan.rule(strata)
        state = new_state(self.rule, len(self._columns), self._margins)
        if places := [self.places[stratum] for stratum in known]:
            state.cells[places], state.joint[places] = self.state.cells, self.state.joint
        self.state: State = state
