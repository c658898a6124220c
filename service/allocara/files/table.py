"""A file as a table: the one way in for CSV, TSV and xlsx."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from allocara import limits
from allocara.errors import Invalid, RowProblems, TooLarge
from allocara.files.delimited import read_delimited
from allocara.files.grid import Cell, Line, Wanted, places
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
        """A cell too many shifts all those after it, as an unquoted 1,5 does in a comma file."""
        named = max(place for place, cell in enumerate(self.header) if cell != "") + 1
        shortest = max(len(self.header), min(len(cells) for _, cells in self.rows))
        for number, cells in self.rows:
            extra = [cell for cell in cells[named:] if cell != ""]
            if extra or (len(cells) > shortest and cells[named - 1] != "" and self._splits(cells)):
                message = (
                    f"It has more cells than the header. A value that contains "
                    f"{quoted(self.delimiter)} must be in quotation marks."
                )
                value = extra[0] if extra else cells[named - 1]
                self.problems.add(number, None, value, Invalid(message, "too_many_cells"))

    def _splits(self, cells: Sequence[Cell]) -> bool:
        """Whether two neighbours could be the halves of a number with a decimal comma."""
        digits = [str(cell).lstrip("-").isdecimal() for cell in cells]
        return self.delimiter == "," and any(map(all, pairwise(digits)))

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
