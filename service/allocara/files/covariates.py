"""Reads a finished trial's covariates: as numbers, or as categories where the file says so."""

from collections.abc import Sequence
from typing import NamedTuple

from allocara import limits
from allocara.errors import Invalid
from allocara.files import columns, measures
from allocara.files.numbers import readings
from allocara.files.table import Table
from allocara.text import listed


class Covariate(NamedTuple):
    values: Sequence[float | str | None]
    levels: list[str] | None = None


def read_covariate(table: Table, place: int | None, stated: bool) -> Covariate:
    """`stated` says that it is categories."""
    is_missing = columns.missing_test(table, place)
    cells, labels = table.cells(place), table.labels(place)
    present = {cell for cell in set(cells) if not is_missing(cell)}
    # Text that has digits may be numbers with a unit or a slip, and is refused as such.
    worded = any(str(cell)[0].isalpha() for cell in present) and not any(
        readings(str(cell)) for cell in present
    )
    marked = place in table.source.nominal or (len(present) > 1 and present <= labels.keys())
    if marked and not (stated or worded) and len(present) > limits.COVARIATE_COLUMNS + 1:
        message = f"{table.name(place)} is marked as categories, but has {len(present)} values."
        table.warn("taken_as_number", f"{message} It was taken as a number.")
        marked = False
    if not (stated or worded or marked):
        return Covariate(measures.bounded(table, place))
    names = columns.names(table, place)
    spelled: dict[str, str] = {}
    values = [
        None
        if name is None or is_missing(cell)
        else spelled.setdefault(columns.key(name), columns.plain(name))
        for name, cell in zip(names, cells, strict=True)
    ]
    levels = sorted(spelled.values(), key=columns.natural)
    if len(levels) > limits.COVARIATE_COLUMNS + 1:
        raise Invalid(
            f"{table.name(place)} has {len(levels)} categories, and a covariate may have "
            f"{limits.COVARIATE_COLUMNS + 1}. Name it under strata, or join some with recode.",
            "too_many_levels",
        )
    if not (stated or worded):
        message = (
            f"{table.name(place)} was taken as categories, as the file marks it: {listed(levels)}. "
            "If it is a measurement, make it a scale without labels."
        )
        table.warn("taken_as_categories", message)
    return Covariate(values, levels) if len(levels) > 1 else Covariate([None] * len(values))
