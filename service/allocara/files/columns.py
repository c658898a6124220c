"""Reads a table's columns as names, levels, flags or responses, noting each cell that fails."""

import re
from collections.abc import Callable
from typing import TypeVar

from allocara.design.layout import Choices
from allocara.errors import Invalid
from allocara.files.grid import Cell, Unreadable
from allocara.files.numbers import NumberReader
from allocara.files.table import Table
from allocara.models import Notice
from allocara.text import as_name, fold, quoted

T = TypeVar("T")

MISSING = frozenset({"", "na", "n/a", "#n/a", ".", "null"})
_FLAGS = {"1": True, "yes": True, "y": True, "true": True}
_FLAGS |= {"0": False, "no": False, "n": False, "false": False}
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_SHORTENED = re.compile(r"\d[.,]\d+E\+\d+")


def plain(text: str) -> str:
    """Undo a spreadsheet's 1.0 for 1."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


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


def texts(table: Table, place: int | None) -> list[str | None]:
    return _each(table, place, lambda cell: str(cell) or None)


def ids(table: Table, place: int | None) -> list[str | None]:
    def read(cell: str | float) -> str:
        if _SHORTENED.fullmatch(str(cell)) or (isinstance(cell, float) and abs(cell) >= 1e15):
            message = f"A spreadsheet has rounded the id {quoted(cell)}. Format the column as text."
            raise Invalid(message, "rounded_id")
        return _name(cell)

    found = _each(table, place, read)
    if all(name and re.fullmatch(r"\d+[.,]0", name) for name in found):
        message = "Every id ends in .0, as numbers from a spreadsheet do. That ending was dropped."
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
        forms = (name, plain(name), name.replace(",", "."))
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


def missing_test(table: Table) -> Callable[[Cell], bool]:
    codes = MISSING | {plain(fold(code)) for code in table.upload.missing}
    return lambda cell: plain(fold(str(cell))) in codes


def responses(table: Table, place: int | None, binary: bool) -> list[float | None]:
    is_missing = missing_test(table)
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
