"""Reads a table's columns as responses or covariates, noting each cell that fails."""

import math
import re
from collections.abc import Sequence

from allocara import limits
from allocara.errors import Invalid
from allocara.files.columns import (
    FLAGS,
    each,
    flag_reader,
    key,
    missing_test,
    plain,
    required_flag,
    shown,
)
from allocara.files.grid import RECALCULATE, Calculated, Dressed
from allocara.files.numbers import NumberReader
from allocara.files.table import Table
from allocara.outcomes.base import Notation
from allocara.text import listed, quoted

UNKNOWN = re.compile(
    r"\?+|-+|\.[a-z_]|nan|nk|nd|unk|(unknown|missing|lost|refused|pending|don.t know)\b.*"
    r"|no answer|n\.a\.?|not (known|done|asked|answered|assessed|available|applicable|"
    r"recorded|evaluable)"
)
_NINES = re.compile(r"-?(9+|9+[78]|88+)")
_NAMED = 30  # labels, in a warning


def check_codings(table: Table, place: int | None) -> None:
    """SAS writes its missing value .N as N, which among 0 and 1 is not a no."""
    is_missing, cells = missing_test(table, place), table.cells(place)
    found = {key(str(cell)) for cell in set(cells) if not is_missing(cell)} & FLAGS.keys()
    words = sorted(found - {"0", "1"})
    if not words or len(words) == len(found):
        return
    if words not in (["n"], ["y"]):
        message = f"{table.name(place)} mixes 0 or 1 with {listed(words)}. All count as yes or no."
        table.warn("mixed_codings", message)
        return
    letter, header = words[0].upper(), table.header[place or 0]
    message = (
        f"The column mixes codings: '{letter}' among 0 and 1. If it is SAS's missing value "
        f".{letter}, name it with the option missing. If not, give the option recode as "
        f"{header}:{letter}={int(FLAGS[words[0]])}."
    )
    first = next(row for row, cell in enumerate(cells) if key(str(cell)) == words[0])
    table.fault(table.rows[first][0], place, cells[first], Invalid(message, "mixed_codings"))


def _number_reader(table: Table, place: int | None) -> NumberReader:
    cells = table.cells(place)
    written = [cell for cell in cells if isinstance(cell, str)]
    if table.delimiter not in (None, " "):
        return NumberReader(written, table.upload.decimal, table.delimiter)
    # Like tabs, a workbook says nothing of its decimal mark, and its whole numbers count as well.
    whole = any(isinstance(cell, float) and cell.is_integer() for cell in cells)
    return NumberReader(written + ["0"] * whole, table.upload.decimal, "\t")


def responses(table: Table, place: int | None, notation: Notation) -> list[float | None]:
    if place is None:
        return [None] * len(table.rows)
    if any(isinstance(cell, Dressed) and "%" in cell.format for cell in table.cells(place)):
        table.warn("percentages", "Cells shown as percentages were read as fractions: 15% is 0.15.")
    doubt_formulas(table, place)
    return _READERS[notation](table, place)


def doubt_formulas(table: Table, place: int | None) -> None:
    """Some programs store 0 for a formula, and LibreOffice saves that again without a word."""
    formulas = [cell for cell in table.cells(place) if isinstance(cell, Calculated)]
    if formulas and not any(formulas):
        message = f"All {len(formulas)} formulas in {table.name(place)} have the value 0."
        table.warn("formulas_all_zero", f"{message} If they should not: {RECALCULATE}.")


def _doubt_labelled(table: Table, place: int, values: Sequence[float | None]) -> None:
    """Among measurements, a labelled value is a code or a scale's anchor. Only its reader knows."""
    labels, found = table.labels(place), {value for value in values if value is not None}
    plain = found - labels.keys()
    low, high = (min(plain) - 1, max(plain) + 1) if plain else (0, math.inf)
    codes = [
        value
        for value in sorted(found - plain)
        if UNKNOWN.fullmatch(key(labels[value]))
        or not low <= value <= high
        or value < 0 <= low + 1
        or (_NINES.fullmatch(f"{value:g}") and found.isdisjoint((value - 1, value + 1)))
    ]
    others = sorted(found - plain - set(codes))
    for code, own in (("possible_missing_code", codes), ("labelled_values", others)):
        if own:
            named = [f"{value:g}, labelled {quoted(labels[value])}," for value in own[:_NAMED]]
            more = f" and {len(own) - _NAMED} more" * (len(own) > _NAMED)
            message = (
                f"In {table.name(place)}, {' and '.join(named)}{more} was taken as a measurement. "
                "If it stands for a missing value, name it with the option missing."
            )
            table.warn(code, message)


def _flags(table: Table, place: int) -> list[float | None]:
    check_codings(table, place)
    is_missing, flag = missing_test(table, place), flag_reader(table, place)
    hint = (
        " If it stands for a missing value, name it with the option missing. "
        "Translate other codes with the option recode."
    )

    def read(cell: str | float) -> float | None:
        if is_missing(cell):
            return None
        return float(required_flag(flag(cell), shown(table, place, cell), hint))

    return each(table, place, read)


def _numbers(table: Table, place: int) -> list[float | None]:
    is_missing = missing_test(table, place)
    table.check_split_numbers(place)
    numbers = _number_reader(table, place)

    def read(cell: str | float) -> float | None:
        if is_missing(cell):
            return None
        return numbers.read(cell) if isinstance(cell, str) else float(cell)

    _doubt_labelled(table, place, values := each(table, place, read))
    return values


_READERS = {"number": _numbers, "yes_or_no": _flags}


def events(table: Table, place: int | None, values: list[float | None]) -> list[str]:
    """How the file writes the responses that were read as 1."""
    cells = dict.fromkeys(c for c, value in zip(table.cells(place), values, strict=True) if value)
    return list(dict.fromkeys(plain(shown(table, place, cell)) for cell in cells))


def bounded(table: Table, place: int | None) -> list[float | None]:
    """Numbers that no trial's range will check."""
    values = responses(table, place, "number")
    for (line, _), value in zip(table.rows, values, strict=True):
        if value is not None and abs(value) > limits.MAGNITUDE:
            table.fault(line, place, value, Invalid(f"It must be within ±{limits.MAGNITUDE:g}."))
    return values
