"""Which column of a finished trial's file holds the stage."""

from collections.abc import Sequence

from allocara import limits
from allocara.errors import Invalid
from allocara.files import columns
from allocara.files.export import STAGE
from allocara.files.table import Table
from allocara.text import quoted


def exported_stage(table: Table, taken: Sequence[int | None]) -> str | None:
    """An export has it last of all but its closures. A factor of that name comes earlier."""
    place, site = table.place(STAGE), table.place("current_site")
    if place is None or place in taken or table.place("test_trial") is None:
        return None
    if site is not None and place > site:
        return STAGE
    if not (table.is_export and site is not None):
        message = (
            f"The column {quoted(STAGE)} was not used. If the trial was staged, name it with the "
            "option stage, or drift can bias these figures."
        )
        table.warn("stage_ignored", message)
    return None


def stage_numbers(table: Table, name: str) -> list[int]:
    """Each row's: as written if all are whole numbers from 1, and else their rank."""
    place = table.find(name, field="stage")
    is_missing = columns.missing_test(table, place)
    message = "It has no stage. Fill it in, or leave such rows out with the option where."
    for (line, _), cell in zip(table.rows, table.cells(place), strict=True):
        if is_missing(cell):
            table.fault(line, place, cell, Invalid(message, "missing_level"))
    keys = [columns.key(written or "") for written in columns.names(table, place)]
    found = sorted(set(keys), key=columns.natural)
    if len(found) > limits.LEVELS:
        raise Invalid(
            f"{quoted(name)} has {len(found)} values, and stages may be {limits.LEVELS} at most. "
            "A stage is a period in which the shares did not change, not a date.",
            "too_many_strata",
        )
    as_written = all(key.isdecimal() and key[0] != "0" and len(key) < 9 for key in found)
    numbers = {key: int(key) if as_written else rank for rank, key in enumerate(found, 1)}
    return [numbers[key] for key in keys]
