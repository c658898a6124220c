"""Some strata's sums as the allocation rule's state."""

from collections.abc import Iterable, Mapping, Sequence

from allocara.design.moments import CellSums, summaries
from allocara.design.plan import Plan, Stratum
from allocara.design.rule import is_coupled, new_state

Sums = Mapping[Stratum, Sequence[CellSums]]


class Survey:
    """Where a draw reads every stratum, this is kept, and only what has changed is renewed."""

    def __init__(
        self,
        plan: Plan,
        sums: Sums,
        strata: Sequence[Stratum],
        columns: Sequence[int],
        margins: int,
    ) -> None:
        self.places = {stratum: x for x, stratum in enumerate(strata)}
        self.rule = plan.rule(strata)
        self.state = new_state(self.rule, len(columns), margins)
        self._columns = columns
        self.renew(sums, strata)

    def renew(self, sums: Sums, changed: Iterable[Stratum]) -> None:
        strata, state, kept = list(changed), self.state, self.state.targets
        places = [self.places[stratum] for stratum in strata]
        own = summaries([sums[stratum] for stratum in strata], len(state.open), self._columns)
        state.cells[places], state.joint[places] = own
        kept.notes["current"][places] = kept.fits["current"] = 0
        if is_coupled(self.rule.aim):  # no warm start: a draw must not depend on who made the last
            kept.views["target"] = kept.multipliers[:] = 0
