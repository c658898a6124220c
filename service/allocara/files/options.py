"""A file, and what its sender says about how to read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Upload:
    data: bytes
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()  # codes for a missing value, beside the usual ones
    where: Sequence[str] = ()  # COLUMN=VALUE or COLUMN!=VALUE
    recode: Sequence[str] = ()  # COLUMN:OLD=NEW
    column: Sequence[str] = ()  # FIELD=HEADER
    categorical: Sequence[str] = ()  # the columns that a data frame held as such
