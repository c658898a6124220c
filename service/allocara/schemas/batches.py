"""The options of a batch of rows, and the report on it."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict

from pydantic import Field

from allocara.models import Notice, Result
from allocara.schemas.files import Understood


class BatchOptions(TypedDict, total=False):
    dry_run: bool
    reason: str | None
    actor: str | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    sheet: str | None
    missing: Sequence[str]
    where: Sequence[str]
    recode: Sequence[str]
    column: Sequence[str]


class BatchReport(Result):
    dry_run: bool
    rows: int
    imported: int = 0
    recovered: int = 0
    recorded: int = Field(0, description="New responses.")
    corrected: int = 0
    withdrawn: int = 0
    unchanged: int = 0
    missing: int = Field(0, description="Rows without a value. They change no response.")
    preview: list[dict[str, Any]] = Field(description="The first rows, as they were understood.")
    understood: Understood | None = Field(None, description="Null for JSON rows.")
    warnings: list[Notice]
    test_trial: bool
