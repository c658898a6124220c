"""Reads a finished trial's covariates: as numbers, or as categories where the file says so."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from allocara import limits
from allocara.errors import Invalid
from allocara.files import columns, measures
from allocara.files.grid import places
from allocara.files.numbers import readings
from allocara.files.table import Table
from allocara.text import listed


class Covariate(NamedTuple):
    values: Sequence[float | str | None]
    levels: list[str] | None = None


def read_covariates(table: Table, names: Sequence[str], stated: Container[int]) -> list[Covariate]:
    """`stated` are the places of those that the user calls categories."""
    found, spare = [], limits.COVARIATE_COLUMNS - len(names)
    for place in map(table.find, names):
        found.append(own := _read(table, place, place in stated, most=spare + 2))
        spare -= len(own.levels) - 2 if own.levels else 0
    return found


def _read(table: Table, place: int | None, stated: bool, most: int) -> Covariate:
    is_missing, name = columns.missing_test(table, place), table.name(place)
    present = {cell for cell in set(table.cells(place)) if not is_missing(cell)}
    texts = {cell for cell in present if isinstance(cell, str) and not readings(cell)}
    advice = "If they are categories, give the option categorical."
    if stated or (texts == present and any(text[0].isalpha() for text in texts)):
        return _categories(table, place, most)
    if texts and texts == present:  # bands such as <18, or numbers with a unit
        raise Invalid(f"{name} has no numbers: {listed(sorted(texts))}. {advice}", "invalid_rows")
    if table.source.marks_as_categories(place, present):
        if len(present) <= most:
            found = _categories(table, place, most)
            message = f"{name} was taken as categories, as the file marks it: "
            message += f"{listed(found.levels or ())}. If it is a measurement, mark it as a scale."
            table.warn("taken_as_categories", message)
            return found
        message = f"{name} is marked as categories, but its {len(present)} values are too many."
        table.warn("taken_as_number", f"{message} It was taken as a number.")
    values = measures.bounded(table, place)
    known = {value for value in values if value is not None}
    if table.is_export and 2 < len(known) <= most and all(map(float.is_integer, known)):
        message = f"The few values of {name} were taken as numbers: an export does not say."
        table.warn("taken_as_number", f"{message} {advice}")
    return Covariate(values)


def _categories(table: Table, place: int | None, most: int) -> Covariate:
    # An export and a frame's categorical column write a gap as a blank, so their NA is a level.
    declared = any(place in places(table.header, [name]) for name in table.upload.categorical)
    is_missing = columns.missing_test(table, place, usual=not (declared or table.is_export))
    is_gap = columns.missing_test(table, place, usual=False)
    if words := sorted(str(c) for c in set(table.cells(place)) if is_missing(c) and not is_gap(c)):
        message = (
            f"In {table.name(place)}, {listed(words)} was taken as missing. If it is a category, "
            "give it another name with the option recode."
        )
        table.warn("taken_as_missing", message)
    read = zip(columns.names(table, place), table.cells(place), strict=True)
    names = [None if own is None or is_missing(cell) else columns.plain(own) for own, cell in read]
    spelled: dict[str, str] = {}
    values = [name and spelled.setdefault(columns.key(name), name) for name in names]
    levels = sorted(spelled.values(), key=columns.natural)
    if len(levels) > most:
        raise Invalid(
            f"{table.name(place)} has {len(levels)} categories, and there is room for {most}. "
            "Name it under strata, or join some with recode.",
            "too_many_levels",
        )
    if merged := sorted({name for name in names if name} - set(levels)):
        message = f"Case is ignored, so in {table.name(place)}, {listed(merged)} joined another "
        table.warn("categories_merged", f"{message}category. If they differ, rename them.")
    return Covariate(values, levels) if len(levels) > 1 else Covariate([None] * len(values))
