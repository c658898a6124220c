"""Reads a worksheet's cells as a spreadsheet shows them, and marks those that cannot be trusted."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape

from allocara import limits
from allocara.files.grid import (
    RECALCULATE,
    Calculated,
    Cell,
    Dressed,
    Line,
    Unreadable,
    too_many_columns,
)
from allocara.text import trim

_LAST_ROW = 1_048_576  # of any worksheet
_ADDITIONS = re.compile(r'["\\%]|0[-/]0')
_DATE = "a date, which a spreadsheet can make of 1.5 or 1-2. Format the column as text"
_DURATION = "a time or a duration. For minutes, multiply it by 1440, and format that as a number"
_UNCALCULATED = f"a formula that was never calculated. {RECALCULATE}"


@dataclass(frozen=True)
class Shared:
    """What a workbook's sheets have in common."""

    strings: list[str]
    formats: dict[str, str]  # by style, for those that change what a number means
    # XlsxWriter stores 0 for each formula, and asks the spreadsheet to calculate on opening.
    stale: bool


def changes_meaning(format: str) -> bool:
    return bool(_is_date(format) or re.fullmatch("00+", format) or _ADDITIONS.search(format))


_is_date = lru_cache(is_date_format)


def as_text(text: str) -> str:
    """The format writes some characters as _x000D_ and the like."""
    return trim(unescape(text) if "_x" in text else text)


def rich_text(string: Element) -> str:
    """Its runs joined, without the phonetic guide."""
    if len(string) == 1 and not len(string[0]):
        return as_text(string[0].text or "")
    runs = string.findall("{*}t") + string.findall("{*}r/{*}t")
    return as_text("".join(run.text or "" for run in runs))


def sheet_lines(rows: Iterator[Element], shared: Shared, hidden: set[int]) -> Iterator[Line]:
    """The rows that are not empty. Those that the sheet hides are added to `hidden`."""
    number = 0
    for row in itertools.islice(rows, _LAST_ROW):
        number = int(row.get("r") or number + 1)
        cells: list[Cell] = []
        place, space = 0, row.tag[: -len("row")]
        tags = f"{space}v", f"{space}f", f"{space}is"
        for element in row:
            name = element.get("r")
            place = column_index_from_string(name.rstrip("0123456789")) if name else place + 1
            if len(element) and (cell := _cell(element, tags, shared)) != "":
                if place > limits.COLUMNS:
                    raise too_many_columns(number)
                cells += [""] * (place - len(cells))
                cells[place - 1] = cell
        if cells:
            if row.get("hidden") in ("1", "true"):
                hidden.add(number)
            yield number, cells


def _cell(element: Element, tags: tuple[str, str, str], shared: Shared) -> Cell:
    kind, text = element.get("t"), element.findtext(tags[0])
    if kind == "s":
        return shared.strings[int(text)] if text else ""
    if kind == "inlineStr" and (string := element.find(tags[2])) is not None:
        return rich_text(string)
    formula = element.findtext(tags[1]) if len(element) > 1 or text is None else None
    if kind == "str" and text is not None:  # it was calculated, even if it gave empty text
        return as_text(text)
    if formula is not None and (not text or (shared.stale and text == "0")):
        return Unreadable(f"={formula}", _UNCALCULATED)
    if not text:
        return ""
    if kind == "b":
        return "TRUE" if text in ("1", "true") else "FALSE"
    if kind == "e":
        return text if text == "#N/A" else Unreadable(text, "a spreadsheet error")
    if kind == "d":
        return Unreadable(text, _DATE)
    if not math.isfinite(value := float(text)):
        return Unreadable(text, "not a finite number")
    format = shared.formats.get(element.get("s", "0"))
    value = value if formula is None else Calculated(value)
    return value if format is None else _formatted(value, format)


def _formatted(value: float, format: str) -> Cell:
    if _is_date(format):
        why = _DATE if re.search("[dy]", format, re.IGNORECASE) or ":" not in format else _DURATION
        return Unreadable(str(from_excel(value) if 0 <= value < 1e6 else value), why)
    if not format.strip("0"):
        return f"{int(value):0{len(format)}}" if value.is_integer() else value  # as it is shown
    dressed = Dressed(value)
    dressed.format = format
    return dressed
