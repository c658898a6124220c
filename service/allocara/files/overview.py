"""Describes a file's columns, so that a form can offer them and their values."""

from collections import Counter

from allocara.errors import RowProblems
from allocara.files import columns
from allocara.files.numbers import readings
from allocara.files.options import Upload
from allocara.files.table import Table
from allocara.models import Notice
from allocara.schemas.files import Column, ColumnValue

_LISTED = 50


def describe_columns(upload: Upload) -> tuple[list[Column], list[Notice]]:
    notices: list[Notice] = []
    return describe(Table(upload, {}, RowProblems(), notices)), notices


def describe(table: Table) -> list[Column]:
    return [_column(table, place) for place, name in enumerate(table.header) if name != ""]


def _column(table: Table, place: int) -> Column:
    is_missing, cells = columns.missing_test(table, place), table.cells(place)
    present = {cell: count for cell, count in Counter(cells).items() if not is_missing(cell)}
    names: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for cell, count in present.items():
        name = columns.plain(columns.shown(table, place, cell))
        counts[names.setdefault(columns.key(name), name)] += count
    listed = sorted(counts, key=columns.natural) if len(counts) <= _LISTED else None
    return Column(
        name=str(table.header[place]),
        numeric=bool(present) and all(readings(str(cell)) for cell in present),
        missing=len(cells) - counts.total(),
        distinct=len(counts),
        values=None if listed is None else [ColumnValue(value=v, rows=counts[v]) for v in listed],
    )
