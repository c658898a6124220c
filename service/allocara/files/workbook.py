"""Reads xlsx."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.utils.escape import unescape

from allocara import limits
from allocara.errors import AllocaraError, Invalid, TooLarge
from allocara.files.grid import (
    HEADER_LINES,
    Cell,
    Dressed,
    Line,
    Unreadable,
    Wanted,
    absent,
    no_header,
)
from allocara.files.options import Upload
from allocara.text import fold, listed, quoted, trim

_LAST_ROW = 1_048_576  # of any worksheet
_ADDITIONS = re.compile(r'["\\%]|0[-/]0')
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")

# openpyxl warns of styles and extensions that it skips. None of them bears on a value.
warnings.filterwarnings("ignore", module="openpyxl")


def read_workbook(upload: Upload, required: Wanted) -> Iterator[Line]:
    """The lines, from the header on, of the one sheet that has the required columns."""
    try:
        yield from _read(upload, required)
    except AllocaraError:
        raise
    except Exception:  # a damaged archive or document can fail in any way
        message = "The file is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV."
        raise Invalid(message, "unreadable_file") from None


def _read(upload: Upload, required: Wanted) -> Iterator[Line]:
    with zipfile.ZipFile(io.BytesIO(upload.data)) as archive:
        # zipfile never unpacks more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise TooLarge(f"Unpacked, the workbook is over {limits.UNPACKED_BYTES >> 20} MiB.")
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in sheets)
    book = _open(upload, values=True)
    formulas = _open(upload, values=False) if has_formulas else None
    titles = [sheet.title for sheet in book.worksheets]
    if upload.sheet is not None:
        wanted = [title for title in titles if fold(title) == fold(upload.sheet)]
        if not wanted:
            message = f"There is no sheet {quoted(upload.sheet)}. There are: {listed(titles)}."
            raise Invalid(message, "unknown_sheet")
        titles = wanted
    fitting, candidates = {}, []
    for title in titles:
        lines = _lines(book[title], formulas[title] if formulas else None)
        for line in itertools.islice(lines, HEADER_LINES):
            candidates.append(line[1])
            if not absent(line[1], required):
                fitting[title] = itertools.chain([line], lines)
                break
    if not fitting:
        raise no_header(candidates, required)
    if len(fitting) > 1:
        message = f"The sheets {listed(fitting)} all fit. Choose one with the option sheet."
        raise Invalid(message, "ambiguous_sheet")
    yield from next(iter(fitting.values()))


def _open(upload: Upload, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(upload.data), read_only=True, data_only=values)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers declare a size that would hide rows
    return itertools.islice(sheet.iter_rows(), _LAST_ROW)


def _lines(sheet: Any, formulas: Any) -> Iterator[Line]:
    written = itertools.repeat(()) if formulas is None else _rows(formulas)
    for number, (row, sources) in enumerate(zip(_rows(sheet), written, strict=False), 1):
        cells = [_cell(cell) for cell in row[: limits.COLUMNS]]
        for place, source in enumerate(sources[: limits.COLUMNS]):
            # "str" is a formula that was calculated, and gave empty text.
            if (
                source.data_type == "f"
                and row[place].value is None
                and row[place].data_type != "str"
            ):
                why = "a formula that was never calculated. Open the workbook and save it again"
                cells[place] = Unreadable(str(source.value), why)
        if any(cell != "" for cell in cells):
            yield number, cells


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        why = "a date, which a spreadsheet can make of 1.5 or 1-2. Format the column as text"
        return Unreadable(str(value), why)
    if isinstance(value, int | float):
        if float(value).is_integer() and re.fullmatch("00+", cell.number_format or ""):
            return f"{int(value):0{len(cell.number_format)}}"  # as it is shown
        if _ADDITIONS.search(cell.number_format or ""):
            dressed = Dressed(value)
            dressed.format = cell.number_format
            return dressed
        return float(value)
    if cell.data_type == "e" and value != "#N/A":
        return Unreadable(str(value), "a spreadsheet error")
    # The format writes some characters as _x000D_ and the like, and openpyxl leaves them so.
    return trim(unescape(str(value)))
