"""The stage that a staged trial is in, as its row keeps it."""

import json
from functools import lru_cache
from typing import NamedTuple

from allocara.design.plan import Plan, Stratum
from allocara.ledger.events import StageBegun
from allocara.schemas.stages import Cause

# The causes after which the shares are the target's, or still are if they were.
_ADAPTING, _KEEPING = ("schedule", "look", "resumed"), ("arm_closed", "restore")


class Stage(NamedTuple):
    number: int
    enrolled: int  # before it began
    cause: Cause
    epoch: str  # the one in which its draws are made
    adapted: bool  # its shares are the target's, not the ratio's or a statistician's
    shares: list[float]  # by arm
    strata: dict[Stratum, list[float]]  # those that have shares of their own

    def shares_in(self, stratum: Stratum) -> list[float]:
        """`stratum` has no stage."""
        return self.strata.get(stratum, self.shares)

    def written(self) -> str:
        return json.dumps([*self[:-1], list(self.strata.items())], separators=(",", ":"))


@lru_cache(maxsize=64)
def read_stage(text: str) -> Stage:
    *plain, strata = json.loads(text)
    return Stage._make([*plain, {tuple(levels): shares for levels, shares in strata}])


def own_shares(plan: Plan, change: StageBegun) -> dict[Stratum, list[float]]:
    layout = plan.layout
    return {
        tuple(levels[factor] for factor in plan.stratify_by): list(own.shares.values())
        for own in change.strata
        for levels in [layout.some_levels(own.factors)]
    }


def stage_after(plan: Plan, last: Stage | None, change: StageBegun, epoch: str) -> Stage:
    """A stage from elsewhere keeps the last one's shares, for the draws that follow it."""
    adapted = change.cause in _ADAPTING or bool(last and last.adapted and change.cause in _KEEPING)
    if change.shares is None:
        assert last
        shares, strata = last.shares, last.strata
    else:
        shares, strata = list(change.shares.values()), own_shares(plan, change)
    adapted = adapted and plan.staged is not None and plan.staged.stages != []
    return Stage(
        change.number, change.first_order - 1, change.cause, epoch, adapted, shares, strata
    )
