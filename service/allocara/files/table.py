"""A file as a table: the one way in for CSV, TSV and xlsx."""

import re
from collections.abc import Iterator
from functools import cached_property

from allocara import limits
from allocara.errors import Invalid, RowProblems, TooLarge
from allocara.files.delimited import read_delimited
from allocara.files.export import FIXED_COLUMNS
from allocara.files.grid import Cell, Line, Wanted, absent, places
from allocara.files.options import Upload
from allocara.models import Notice
from allocara.text import quoted


class Table:
    def __init__(
        self, upload: Upload, required: Wanted, problems: RowProblems, notices: list[Notice]
    ) -> None:
        self.upload, self.problems, self.notices = upload, problems, notices
        self.delimiter: str | None = None
        lines = self._open(required)
        _, self.header = next(lines)
        self.rows: list[Line] = []
        for line in lines:
            if any(cell != "" for cell in line[1]):
                self.rows.append(line)
                if len(self.rows) > limits.ROWS:
                    raise TooLarge(f"The file has more than {limits.ROWS} rows.")
        if not self.rows:
            raise Invalid("The file has a header but no rows.", "empty_file")
        if self.delimiter:
            self._check_widths()

    def _open(self, required: Wanted) -> Iterator[Line]:
        data = self.upload.data
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            message = "This is an old .xls or a password-protected workbook. Save it as plain xlsx."
            raise Invalid(message, "unreadable_file")
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            from allocara.files.workbook import read_workbook

            return read_workbook(self.upload, required)
        lines, self.delimiter = read_delimited(self.upload, required, self.notices)
        return lines

    def _check_widths(self) -> None:
        """A cell too many or too few shifts all those after it."""
        named = max(place for place, cell in enumerate(self.header) if cell != "") + 1
        delimiter = self.delimiter or ","
        for number, cells in self.rows:
            if extra := [cell for cell in cells[named:] if cell != ""]:
                message = (
                    "It has more cells than the header. A value that contains "
                    f"{quoted(delimiter)} must be in quotation marks."
                )
                self.problems.add(number, None, extra[0], Invalid(message, "too_many_cells"))
        if short := [number for number, cells in self.rows if len(cells) < named]:
            message = (
                f"{len(short)} rows, from row {short[0]} on, have fewer cells than the header. "
                "Their last cells were taken as blank."
            )
            self.notices.append(Notice(code="short_rows", message=message))

    def check_split_numbers(self, place: int) -> None:
        """An unquoted 1,5 in a comma file is 1, and a 5 in whatever column comes next."""
        if self.delimiter != "," or self.upload.decimal == "point":
            return
        usual = min(len(self.header), *(len(cells) for _, cells in self.rows))
        for number, cells in self.rows:
            text = ",".join(map(str, cells[place : place + 2]))
            spills = place + 1 < len(self.header) and len(cells) > usual
            if spills and re.fullmatch(r"-?\d+,\d+", text):
                message = (
                    f"It has more cells than the header or other rows, and {quoted(text)} may be "
                    "one number. If so, quote it; if not, set the option decimal to point."
                )
                self.problems.add(
                    number, str(self.header[place]), text, Invalid(message, "too_many_cells")
                )

    @cached_property
    def is_export(self) -> bool:
        """Whether Allocara wrote this file, so that every column means what it does there."""
        return not absent(self.header, {name: [name] for name in FIXED_COLUMNS})

    def find(self, *names: str) -> int | None:
        """The place of the column with the first of these names that the file has."""
        found = places(self.header, names)
        if len(found) > 1:
            message = f"The header has {quoted(self.header[found[0]])} more than once."
            raise Invalid(message, "duplicate_column")
        return found[0] if found else None

    def cells(self, place: int | None) -> list[Cell]:
        """A column's cells; blanks if there is no such column."""
        return ["" if place is None or place >= len(row) else row[place] for _, row in self.rows]
