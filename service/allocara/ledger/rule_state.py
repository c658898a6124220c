"""Some strata's sums as the allocation rule's state."""

from collections.abc import Iterable, Mapping, Sequence

from allocara.design.moments import CellSums, summaries
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import has_trial_wide_constraint, new_state

Sums = Mapping[Stratum, Sequence[CellSums]]


class RuleState:
    """Where a draw reads every stratum, this is kept, and only what has changed is renewed."""

    def __init__(
        self,
        plan: Plan,
        sums: Sums,
        strata: Sequence[Stratum],
        columns: Sequence[int],
        margins: int,
    ) -> None:
        self._plan, self._columns, self._margins = plan, columns, margins
        self._lay_out(strata)
        self.renew(sums, strata)

    def _lay_out(self, strata: Sequence[Stratum]) -> None:
        self.places = {stratum: x for x, stratum in enumerate(strata)}
        self.rule = self._plan.rule(strata)
        self.state = new_state(self.rule, len(self._columns), self._margins)

    def include(self, sums: Sums, strata: Iterable[Stratum]) -> None:
        """Renew these strata. New ones are sorted in, since rounding depends on the order."""
        if not self.places.keys() >= (strata := set(strata)):
            known, old = self.places, self.state
            self._lay_out(sorted({*known, *strata}))
            places = [self.places[stratum] for stratum in known]
            self.state.cells[places], self.state.joint[places] = old.cells, old.joint
        self.renew(sums, strata)

    def renew(self, sums: Sums, changed: Iterable[Stratum]) -> None:
        strata, state, kept = list(changed), self.state, self.state.targets
        places = [self.places[stratum] for stratum in strata]
        own = summaries([sums[stratum] for stratum in strata], len(state.open), self._columns)
        state.cells[places], state.joint[places] = own
        kept.strata["up_to_date"][places] = kept.arm_fits["up_to_date"] = 0
        if has_trial_wide_constraint(
            self.rule.target_rule
        ):  # no warm start: a draw must not depend on who made the last
            kept.estimates["target"] = kept.multipliers[:] = 0
