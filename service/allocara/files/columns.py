"""Reads a table's columns as names, levels, flags or responses, noting each cell that fails."""

import re
from collections.abc import Callable, Collection
from typing import TypeVar

from allocara import limits
from allocara.design.layout import Choices
from allocara.errors import Invalid
from allocara.files.grid import Cell, Dressed, Unreadable
from allocara.files.numbers import NumberReader, readings
from allocara.files.table import Table
from allocara.models import Notice
from allocara.text import as_name, fold, quoted

T = TypeVar("T")

MISSING = frozenset({"", "na", "n/a", "#n/a", ".", "null"})
_FLAGS = {"1": True, "yes": True, "y": True, "true": True}
_FLAGS |= {"0": False, "no": False, "n": False, "false": False}
_WHOLE = re.compile(r"(-?\d+)[.,](?!000$)0+|(0)[.,]000")  # 1,000 may be a thousand
_SHORTENED = re.compile(r"\d[.,]\d+E\+\d+")


def plain(text: str) -> str:
    """Undo a spreadsheet's 1.0 for 1."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] or whole[2] if whole else text


def as_flag(text: str) -> bool | None:
    return _FLAGS.get(plain(fold(text)))


def _name(cell: str | float) -> str:
    try:
        return as_name(cell)
    except ValueError as error:
        raise Invalid(f"It {error}.") from None


def _each(table: Table, place: int | None, read: Callable[[str | float], T]) -> list[T | None]:
    """Read every cell. One that fails is noted, and becomes None."""
    values: list[T | None] = []
    for (line, _), cell in zip(table.rows, table.cells(place), strict=True):
        try:
            if isinstance(cell, Unreadable):
                raise Invalid(f"{quoted(cell)} is {cell.why}.", "unreadable_cell")
            values.append(read(cell))
        except Invalid as error:
            table.problems.add(line, str(table.header[place or 0]), cell, error)
            values.append(None)
    return values


def names(table: Table, place: int | None, required: bool = True) -> list[str | None]:
    return _each(table, place, lambda cell: _name(cell) if required or cell != "" else None)


def codes(table: Table, place: int | None) -> list[str | None]:
    def read(cell: str | float) -> str | None:
        absent = cell == "" if table.is_export else fold(str(cell)) in MISSING
        return None if absent else _name(cell)

    return _each(table, place, read)


def texts(table: Table, place: int | None) -> list[str | None]:
    return _each(table, place, lambda cell: None if fold(str(cell)) in MISSING else str(cell))


def ids(table: Table, place: int | None) -> list[str | None]:
    """A misread id would be randomized a second time under its right spelling."""

    def read(cell: str | float) -> str:
        if isinstance(cell, Dressed):
            message = (
                f"The id is a number shown in the format {quoted(cell.format)}. Enter it as text."
            )
            raise Invalid(message, "formatted_id")
        if _SHORTENED.fullmatch(str(cell)) or (isinstance(cell, float) and abs(cell) >= 1e15):
            message = f"A spreadsheet has rounded the id {quoted(cell)}. Format the column as text."
            raise Invalid(message, "rounded_id")
        return _name(cell)

    if table.is_export:
        return names(table, place)
    found = _each(table, place, read)
    decimals = [name for name in found if name and re.fullmatch(r"\d+[.,]\d+", name)]
    if decimals and all(name[-2:] in (".0", ",0") for name in decimals):
        message = "Ids end in .0, as numbers from a spreadsheet do. That ending was dropped."
        table.notices.append(Notice(code="ids_were_numbers", message=message))
        return [name and plain(name) for name in found]
    return found


def choices(
    table: Table, place: int | None, allowed: Choices, required: bool = True
) -> list[str | None]:
    def read(cell: str | float) -> str | None:
        if cell == "" and not required:
            return None
        name = _name(cell) if cell != "" else ""
        forms = (name, plain(name), name.replace(",", ".") if len(readings(name)) == 1 else name)
        known = next((form for form in forms if allowed.get(form) is not None), name)
        return allowed.names[allowed.find(known)]

    return _each(table, place, read)


def _flag(cell: str | float, hint: str = "") -> bool:
    flag = as_flag(str(cell))
    if flag is None:
        raise Invalid(f"{quoted(cell)} is not yes/no, true/false or 1/0.{hint}", "not_binary")
    return flag


def flags(table: Table, place: int | None) -> list[bool | None]:
    return _each(table, place, lambda cell: cell != "" and _flag(cell))


def voided(table: Table, taken: Collection[int | None]) -> list[bool]:
    """Which rows a column `voided` marks, unless it has another role or is not yes or no."""
    place = table.find("voided")
    marks = [cell != "" and as_flag(str(cell)) for cell in table.cells(place)]
    if place in taken or None in marks:
        return [False] * len(marks)
    if any(marks):
        message = f"{marks.count(True)} rows are marked as voided, and are in no estimate."
        table.notices.append(Notice(code="voided_rows", message=message))
    return [bool(mark) for mark in marks]


def missing_test(table: Table) -> Callable[[Cell], bool]:
    """A numeric code matches however it is written: 999.9 and 999,90 are one code."""
    codes = MISSING | {fold(code) for code in table.upload.missing}
    numbers = {value for code in table.upload.missing for value in readings(code).values()}

    def is_missing(cell: Cell) -> bool:
        if fold(str(cell)) in codes:
            return True
        meanings = set(readings(str(cell)).values()) if numbers else set()
        return bool(meanings) and meanings <= numbers

    return is_missing


def responses(table: Table, place: int | None, binary: bool) -> list[float | None]:
    is_missing = missing_test(table)
    if place is not None and not binary:
        table.check_split_numbers(place)
    if any(isinstance(cell, Dressed) and "%" in cell.format for cell in table.cells(place)):
        message = "Cells shown as percentages were read as fractions: 15% is 0.15."
        table.notices.append(Notice(code="percentages", message=message))
    written = (cell for cell in table.cells(place) if isinstance(cell, str) and not binary)
    numbers = NumberReader(written, table.upload.decimal, table.delimiter)

    def read(cell: str | float) -> float | None:
        if is_missing(cell):
            return None
        if binary:
            hint = " If it stands for a missing value, name it with the option missing."
            return float(_flag(cell, hint))
        return numbers.read(cell) if isinstance(cell, str) else cell

    return _each(table, place, read)


def bounded(table: Table, place: int | None, binary: bool = False) -> list[float | None]:
    """Numbers that no trial's range will check."""
    values = responses(table, place, binary)
    for (line, _), value in zip(table.rows, values, strict=True):
        if value is not None and abs(value) > limits.MAGNITUDE:
            error = Invalid(f"It must be within ±{limits.MAGNITUDE:g}.")
            table.problems.add(line, str(table.header[place or 0]), value, error)
    return values
