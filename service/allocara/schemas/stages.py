"""A staged trial's stages, as they are recorded and returned."""

from typing import Literal

from pydantic import Field

from allocara.frames import Row, Tabular
from allocara.models import Notice, Result

Cause = Literal[
    "start", "schedule", "look", "by_hand", "arm_closed", "restore", "import", "resumed"
]


class StratumShares(Result):
    factors: dict[str, str]
    shares: dict[str, float]


class Stage(Result, Tabular):
    number: int = Field(description="From 1. It is the export's stage.")
    first_order: int = Field(description="The order of its first participant, if it gets any.")
    cause: Cause = Field(
        description="What began it. import is of participants whose draws are not in this log, "
        "and resumed the stage after such a one."
    )
    shares: dict[str, float] | None = Field(
        description="By arm, in every stratum that has none of its own. Null after import."
    )
    strata: list[StratumShares] = Field(description="Those that have shares of their own.")
    event: int = Field(description="Its place in the log.")
    at: str
    token_name: str
    actor: str | None
    reason: str | None
    warnings: list[Notice] = Field([])
    test_trial: bool

    def _rows(self) -> list[Row]:
        whole = self.model_dump(include={"number", "first_order", "cause", "shares"})
        return [whole, *(whole | stratum.model_dump() for stratum in self.strata)]
