"""What was understood of a file, and what a finished trial's file gives."""

from typing import Any

from pydantic import Field

from allocara.models import Notice, Result
from allocara.schemas.outcome_types import OutcomeType
from allocara.schemas.results import Estimate


class Understood(Result):
    """`rows` is the sum of `used`, `joined` and those left out."""

    format: str
    rows: int = Field(description="Below the header, and not empty.")
    used: int
    joined: int = Field(description="REDCap's rows that went into another of the same record.")
    left_out: dict[str, int] = Field(description="By cause: where, voided, no_arm or other_arm.")
    columns: dict[str, str] = Field(description="The header that each field was read from.")
    outcome_type: OutcomeType | None = Field(description="Null if not read.")
    event: list[str] = Field(description="The values that count as a binary outcome's event.")


class FileEstimate(Estimate):
    understood: Understood


class ColumnValue(Result):
    value: str = Field(description="As the options take it: a value's label, where it has one.")
    rows: int


class Column(Result):
    name: str
    numeric: bool = Field(description="Every value is a number, so it can be a covariate.")
    missing: int
    distinct: int
    values: list[ColumnValue] | None = Field(description="Null if there are more than 50.")


class Pilot(Result):
    columns: list[Column] = Field(description="Of the whole file, before where and recode.")
    plan: dict[str, Any] | None = Field(
        description="A request for /simulate. Null until arm, control and outcome are given."
    )
    understood: Understood | None
    warnings: list[Notice]
