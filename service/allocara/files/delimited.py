"""Reads CSV, TSV and R's tables, in the dialects that people save."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from allocara import limits
from allocara.errors import Invalid
from allocara.files.encodings import ASSUMED, decode, refuse_binary
from allocara.files.grid import (
    HEADER_LINES,
    Cell,
    Line,
    Source,
    Unreadable,
    Wanted,
    absent,
    header_place,
    loosely,
    no_header,
    too_many_columns,
    too_many_rows,
)
from allocara.files.numbers import readings
from allocara.files.options import Upload
from allocara.models import Notice
from allocara.text import trim

_DELIMITERS = ",;\t|"
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
# A spreadsheet runs text that starts like a formula, so exports put an apostrophe before it.
NEEDS_GUARD = re.compile(r"'*[=+\-@]")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_LONGEST_CELL = 2**17


class _Start(NamedTuple):
    offset: int
    number: int


def _cell(text: str) -> Cell:
    if len(text) > _LONGEST_CELL:
        return Unreadable(text[:40] + "…", f"too long, at {len(text):,} characters")
    if "\0" in text:
        return Unreadable(text, "not usable. Remove that invisible character")
    text = trim(text)
    if text.startswith("'") and NEEDS_GUARD.match(text):
        return text[1:]
    kept = _KEPT_AS_TEXT.fullmatch(text) if text.startswith("=") else None
    return kept[1] if kept else text


def _swallows_a_row(cells: list[str], delimiter: str) -> bool:
    """A cell may span lines, but two ditto marks make one that holds a whole row."""
    for place, cell in enumerate(cells):
        inner = [line.split(delimiter) for line in cell.splitlines()[1:]]
        whole = [parts for parts in inner if len(parts) >= max(2, len(cells))]
        # From a mark in one row to the mark below it, there is a row's worth of delimiters.
        if inner and len(inner[-1]) == place + 1 and cell.count(delimiter) == len(cells) - 1 > 0:
            whole.append(inner[-1])
        if not all(_is_prose(parts, cells, delimiter) for parts in whole):
            return True
    return False


def _is_prose(parts: list[str], row: list[str], delimiter: str) -> bool:
    """It has words wherever the row has a number. Failing numbers, it has commas as prose does."""
    facing = [part.strip() for part, own in zip(parts, row, strict=False) if readings(own.strip())]
    if facing:
        return all(re.search(r"[^\W\d_]{3}", part) for part in facing)
    return delimiter == " " or all(part.startswith(" ") for part in parts[1:])


def _reader(text: io.StringIO, start: _Start, delimiter: str) -> Any:
    text.seek(start.offset)
    lines = _as_r_writes(text) if delimiter == " " else text
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _as_r_writes(lines: Iterator[str]) -> Iterator[str]:
    return (line.strip().replace('\\"', '""') + "\n" for line in lines)


def _lines(text: io.StringIO, start: _Start, delimiter: str) -> Iterator[Line]:
    reader, number = _reader(text, start, delimiter), start.number
    try:
        for cells in reader:
            if len(cells) > limits.COLUMNS:
                raise too_many_columns(number)
            following = start.number + reader.line_num
            if following > number + 1 and _swallows_a_row(cells, delimiter):
                raise csv.Error("a quoted cell swallows the next row")
            yield number, [_cell(cell) for cell in cells]
            number = following
    except csv.Error as error:
        message = f"Row {number} cannot be read ({error}). Look for a stray quotation mark."
        raise Invalid(message, "unreadable_file") from None


def _filled(text: io.StringIO) -> Iterator[_Start]:
    offset = 0
    for number, line in enumerate(text, 1):
        if line.strip(_DELIMITERS + " \r\n"):
            yield _Start(offset, number)
        offset += len(line)


def _first_lines(text: io.StringIO, starts: list[_Start], delimiter: str) -> Iterator[Line]:
    """Each read on its own, since a title may have a stray quotation mark."""
    for start in starts:
        try:
            yield next(_lines(text, start, delimiter))
        except Invalid:
            yield start.number, []


def _find_header(text: io.StringIO, starts: list[_Start], required: Wanted) -> tuple[_Start, str]:
    """The delimiter is the one that reveals the header. Spaces come last: titles have them too."""
    candidates = []
    for delimiters in (_DELIMITERS, " "):
        for start, delimiter in itertools.product(starts, delimiters):
            ((_, header),) = _first_lines(text, [start], delimiter)
            if not absent(header, required):
                return start, delimiter
            if header and (delimiter != " " or len(absent(header, required)) < len(required)):
                candidates.append(header)
    if starts and not candidates:
        message = "No line of the file can be read as a header. Look for stray quotation marks."
        raise Invalid(message, "unreadable_file")
    raise no_header(candidates, required)


def _guess_header(text: io.StringIO, starts: list[_Start]) -> tuple[_Start, str]:
    """The delimiter is the one that gives the most lines one width. A comma may be decimal."""
    found = []
    for rank, delimiter in enumerate(" ,|;\t"):
        first = list(_first_lines(text, starts, delimiter))
        if (place := header_place(first, {})) is not None:
            alike = max(Counter(len(cells) for _, cells in first if len(cells) > 1).values())
            found.append((alike / (2 if delimiter == " " else 1), rank, starts[place], delimiter))
    if not found:
        raise no_header([[""]] if starts else [], {})
    return max(found)[2:]


def _check_length(text: io.StringIO, start: _Start, delimiter: str) -> None:
    """Counting is several times as fast as reading."""
    filled = (cells for cells in _reader(text, start, delimiter) if trim("".join(cells)))
    with suppress(csv.Error):  # reading will name the row
        if next(itertools.islice(filled, limits.ROWS + 1, None), None):
            raise too_many_rows()


def read_delimited(upload: Upload, required: Wanted, notices: list[Notice]) -> Source:
    whole = decode(upload, notices)
    text = io.StringIO(whole, newline="")
    starts = list(itertools.islice(_filled(text), HEADER_LINES + 1))
    # The module's limit is the whole process's, so it is only ever raised. `_cell` has ours.
    if csv.field_size_limit() < len(whole):
        csv.field_size_limit(2**31 - 1)
    if not required:  # a guess finds a header in anything
        refuse_binary(whole)
    try:
        start, delimiter = (
            _find_header(text, starts, required) if required else _guess_header(text, starts)
        )
    except Invalid:
        refuse_binary(whole)
        raise
    if whole.count("\n") + whole.count("\r") > limits.ROWS:
        _check_length(text, start, delimiter)
    return Source(
        f"text with {_NAMES[delimiter]}",
        _lines(text, start, delimiter),
        delimiter,
        quoted=all(whole[own.offset] == '"' for own in starts[starts.index(start) :][:2]),
        assumed_encoding=ASSUMED in notices,
        has_nuls="\0" in whole,
    )


def has_row_names(header: list[Cell], rows: list[Line], source: Source) -> bool:
    """R's write.table starts each row with its name, and gives that column no header."""
    if "" in header or any(len(cells) != len(header) + 1 for _, cells in rows):
        return False
    names = [str(cells[0]) for _, cells in rows]
    if len(set(names)) < len(names) or all(cells[-1] == "" for _, cells in rows):
        return False
    # The cell too many may also be the second half of a number, or a last column without a header.
    if source.delimiter == "," and any(
        all(re.fullmatch(r"-?\d+,\d+", f"{cells[i]},{cells[i + 1]}") for _, cells in rows)
        for i in range(1, len(header))
    ):
        return False
    may_be_ids = loosely(str(header[0])).endswith("id")
    if source.quoted:
        return not may_be_ids or all(name.isdecimal() for name in names)
    return not may_be_ids and names == [str(row + 1) for row in range(len(names))]
