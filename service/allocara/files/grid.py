"""What the text and xlsx readers share: cells, lines, and finding the header."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from allocara.errors import Invalid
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


Cell = str | float | Unreadable
Line = tuple[int, list[Cell]]  # its number, as an editor or a spreadsheet shows it

# Each wanted column, and the headers that may stand for it, the best first.
Wanted = Mapping[str, Sequence[str]]

# The header is looked for among this many lines that are not empty.
HEADER_LINES = 50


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


def no_header(candidates: Iterable[Sequence[Cell]], required: Wanted) -> Invalid:
    """Say what the likeliest header lacks."""
    best = min(candidates, key=lambda c: (len(absent(c, required)), -len(c)), default=None)
    if best is None:
        return Invalid("The file is empty.", "empty_file")
    return Invalid(
        f"The file has no column {listed(absent(best, required))}. "
        f"Its header seems to be: {listed(cell for cell in best if cell != '')}.",
        "missing_column",
    )
