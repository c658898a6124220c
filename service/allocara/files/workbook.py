"""Finds the table in an xlsx workbook, be it transitional or strict."""

import io
import itertools
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from openpyxl.styles.numbers import BUILTIN_FORMATS

from allocara import limits
from allocara.errors import AllocaraError, Invalid, TooLarge
from allocara.files.grid import (
    HEADER_LINES,
    Line,
    Source,
    Wanted,
    header_place,
    no_header,
    too_many_rows,
)
from allocara.files.options import Upload
from allocara.files.spreadsheet_xml import fewest_filled_rows, items, related
from allocara.files.worksheet import Shared, changes_meaning, rich_text, sheet_lines
from allocara.text import fold, listed, quoted

_OTHERS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary workbook (xlsb)"}
_EAST_ASIAN_DATES = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")


@contextmanager
def _or_damaged() -> Iterator[None]:
    try:
        yield
    except AllocaraError:
        raise
    except Exception:  # a damaged archive or document can fail in any way
        message = "The file is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV."
        raise Invalid(message, "unreadable_file") from None


def _guarded(lines: Iterator[Line]) -> Iterator[Line]:
    with _or_damaged():
        yield from lines


@_or_damaged()
def read_workbook(upload: Upload, required: Wanted) -> Source:
    """The one sheet that has the required columns."""
    archive = zipfile.ZipFile(io.BytesIO(upload.data))
    # zipfile never unpacks more than a member declares.
    if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
        raise TooLarge(f"Unpacked, the workbook is over {limits.UNPACKED_BYTES >> 20} MiB.")
    for name in _OTHERS.keys() & archive.namelist():
        raise Invalid(f"This is {_OTHERS[name]}. Save it as xlsx or CSV.", "unreadable_file")
    book = dict(related(archive, "").values())["officeDocument"]
    parts = related(archive, book)
    sheets = _chosen(_sheets(archive, book, parts), upload.sheet)
    shared = _shared(archive, book, dict(parts.values()))
    fitting, candidates = {}, []
    for title, part in sheets.items():
        hidden: set[int] = set()
        lines = sheet_lines(items(archive, part, "sheetData"), shared, hidden)
        first = list(itertools.islice(lines, HEADER_LINES))
        candidates += [cells for _, cells in first]
        if (start := header_place(first, required)) is not None:
            rest = _guarded(itertools.chain(first[start:], lines))
            fitting[title] = start, Source("xlsx", rest, hidden=hidden)
    if not fitting:
        raise no_header(candidates, required)
    if len(fitting) > 1:
        message = f"The sheets {listed(fitting)} all fit. Choose one with the option sheet."
        raise Invalid(message, "ambiguous_sheet")
    title, (start, source) = fitting.popitem()
    if fewest_filled_rows(archive, sheets[title]) - start - 1 > limits.ROWS:
        raise too_many_rows()
    return source


def _sheets(
    archive: zipfile.ZipFile, book: str, parts: dict[str, tuple[str, str]]
) -> dict[str, str]:
    found: dict[str, str] = {}
    for sheet in items(archive, book, "sheets"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), "")
        kind, part = parts.get(link, ("", ""))
        if kind == "worksheet" and part not in found.values():
            found[sheet.attrib["name"]] = part
    return found


def _chosen(sheets: dict[str, str], name: str | None) -> dict[str, str]:
    wanted = {title: part for title, part in sheets.items() if fold(name or title) == fold(title)}
    if name is not None and not wanted:
        message = f"There is no sheet {quoted(name)}. There are: {listed(sheets)}."
        raise Invalid(message, "unknown_sheet")
    return wanted


def _shared(archive: zipfile.ZipFile, book: str, parts: dict[str, str]) -> Shared:
    present = {kind: part for kind, part in parts.items() if part in archive.NameToInfo}
    strings, formats = [], {}
    if part := present.get("sharedStrings"):
        strings = [rich_text(string) for string in items(archive, part)]
    if part := present.get("styles"):
        known = _EAST_ASIAN_DATES | dict(BUILTIN_FORMATS)
        for format in items(archive, part, "numFmts"):
            known[int(format.attrib["numFmtId"])] = format.get("formatCode", "")
        for place, style in enumerate(items(archive, part, "cellXfs")):
            if changes_meaning(code := known.get(int(style.get("numFmtId", 0)), "")):
                formats[str(place)] = code
    stale = any(item.get("fullCalcOnLoad") in ("1", "true") for item in items(archive, book))
    return Shared(strings, formats, stale)
