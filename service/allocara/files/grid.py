"""What the readers share: cells, lines, and finding the header."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from allocara import limits
from allocara.errors import Invalid, TooLarge
from allocara.files.numbers import readings
from allocara.text import fold, listed


class Unreadable(NamedTuple):
    """A cell that holds no usable text or number. It is an error only in a column that is read."""

    shown: str
    why: str

    def __str__(self) -> str:
        return self.shown


class Dressed(float):
    """A spreadsheet's number whose format adds to it, as in 15% or P-007."""

    format = ""


class Calculated(float):
    """A formula's value, as the spreadsheet stored it."""


Cell = str | float | Unreadable
Line = tuple[int, list[Cell]]  # its number, as an editor or a spreadsheet shows it

# Each wanted column, and the headers that may stand for it, the best first.
Wanted = Mapping[str, Sequence[str]]
ID = "participant_id"

RECALCULATE = (
    "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), "
    "and save it"
)

# The header is looked for among this many lines that are not empty.
HEADER_LINES = 50


@dataclass(frozen=True)
class Source:
    """An open file."""

    format: str
    lines: Iterator[Line]  # from the header on
    delimiter: str | None = None
    quoted: bool = False  # the header and the first row start with a quotation mark
    assumed_encoding: bool = False
    has_nuls: bool = False
    labels: dict[int, dict[Cell, str]] = field(default_factory=dict)  # by column and code
    nominal: frozenset[int] = frozenset()  # the columns that SPSS marks as categories
    coded: dict[int, set[Cell]] = field(default_factory=dict)  # labelled, in columns of no order
    hidden: set[int] = field(default_factory=set)  # complete once the lines are read

    def marks_as_categories(self, place: int | None, values: set[Cell]) -> bool:
        labelled = place is not None and len(values) > 1 and values <= self.coded.get(place, set())
        return labelled or place in self.nominal


def at(line: Line, place: int | None) -> Cell:
    return "" if place is None or place >= len(line[1]) else line[1][place]


def too_many_rows() -> TooLarge:
    return TooLarge(f"The file has more than {limits.ROWS} rows.")


def too_many_columns(row: int) -> TooLarge:
    return TooLarge(f"Row {row} has more than {limits.COLUMNS} columns.")


def loosely(header: str) -> str:
    """ "Participant ID", "participant-id" and "participant_id" are one header."""
    return re.sub(r"[\s_-]+", "", fold(header))


def places(header: Sequence[Cell], names: Sequence[str]) -> list[int]:
    """Where the first of these names stands in the header. An exact match beats a loose one."""
    for name in names:
        for form in (fold, loosely):
            wanted = form(name)
            if found := [
                i for i, cell in enumerate(header) if wanted and form(str(cell)) == wanted
            ]:
                return found
    return []


def absent(header: Sequence[Cell], required: Wanted) -> list[str]:
    return [names[0] for names in required.values() if not places(header, names)]


def header_place(first: Sequence[Line], required: Wanted) -> int | None:
    """Which of a file's first lines is the header. With nothing required, the first wide one."""
    if required:
        return next((i for i, line in enumerate(first) if not absent(line[1], required)), None)
    widths = [len(cells) - cells.count("") for _, cells in first]
    wide = [i for i, width in enumerate(widths[:-1]) if 2 * width > max(*widths, 3)]
    # A title may be nearly as wide. The header below it is wider, and has no numbers.
    worded = [i for i in wide[1:5] if not any(readings(str(cell)) for cell in first[i][1])]
    return max(wide[:1] + worded, key=widths.__getitem__, default=None)


def no_header(candidates: Iterable[Sequence[Cell]], required: Wanted) -> Invalid:
    """Say what the likeliest header lacks."""
    best = min(candidates, key=lambda c: (len(absent(c, required)), -len(c)), default=None)
    if best is None:
        return Invalid("The file is empty.", "empty_file")
    if not required:
        return Invalid("The file has no table with a header and two columns.", "missing_column")
    # Only a trial's own fields have fixed headers.
    hint = " Map a field to its header with the option column, as in participant_id=record_id."
    return Invalid(
        f"The file has no column {listed(absent(best, required))}. "
        f"Its header seems to be: {listed(cell for cell in best if cell != '')}."
        + hint
        * (ID in required),
        "missing_column",
    )
