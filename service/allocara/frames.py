"""Data frames in and out, of pandas or Polars. Neither is needed until a frame is."""

import csv
import datetime
import html
import importlib.util
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel

from allocara.errors import Invalid
from allocara.text import fold

Library = Literal["pandas", "polars"]
Row = dict[str, Any]
M = TypeVar("M", bound=BaseModel)

_SHOWN = 50  # rows, in a notebook


def _as_frame(given: Any) -> tuple[Any, list[Any]] | None:
    """With its header. As in a file, a name may stand twice there while nothing reads it."""
    import narwhals

    header = None
    if narwhals.dependencies.is_pandas_dataframe(given):
        # A named index, such as the ids, is one of the columns.
        named = [name for name in given.index.names if name not in (None, *given.columns)]
        given = given.reset_index(named) if named else given
        header = list(given.columns)
        given = given.set_axis([str(place) for place in range(len(header))], axis="columns")
    try:
        frame = narwhals.from_native(given, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        message = f"The frame has two columns of one name. {' '.join(str(error).split())}"
        raise Invalid(message, "duplicate_column") from None
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return (frame, header or frame.columns) if isinstance(frame, narwhals.DataFrame) else None


def is_missing(value: object) -> bool:
    """None, NaN, and pandas's NA and NaT."""
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


class FrameFile(NamedTuple):
    data: bytes  # CSV in UTF-8
    categorical: list[str]


def as_file(given: object, decimal: str | None) -> FrameFile | None:
    """A frame then goes the way of every file. None for anything else.

    Its numbers get the `decimal` mark that its text is said to have.
    """
    if isinstance(given, str | bytes | Sequence) or (found := _as_frame(given)) is None:
        return None
    import narwhals

    frame, header = found
    kinds = (narwhals.Categorical, narwhals.Enum)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    columns = [
        _cells(frame.get_column(name), "," if decimal == "comma" else ".") for name in frame.columns
    ]
    writer.writerows(zip(*columns, strict=True))
    names = ["" if name is None else fold(str(name)) for name in header]
    times = Counter(names)
    categories = [
        name
        for name, kind in zip(names, frame.schema.values(), strict=True)
        if isinstance(kind, kinds) and name and times[name] == 1  # no option can name the others
    ]
    return FrameFile(text.getvalue().encode(errors="backslashreplace"), categories)


def _cells(column: Any, mark: str) -> list[str]:
    import narwhals

    # What was typed as 0.1 is not 0.100000001.
    values = column.to_numpy() if column.dtype == narwhals.Float32 else column.to_list()
    return [
        "" if not hasattr(value, "__len__") and is_missing(value) else _written(value, mark)
        for value in values
    ]


def _written(value: Any, mark: str) -> str:
    """A gap makes floats of whole numbers, such as ids. Those are written whole again."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, Number):
        return str(value).replace(".", mark)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def flat(row: Mapping[str, Any], prefix: str = "") -> Row:
    """Nested fields as `outer.inner`. An interval has a `.low` and a `.high`."""
    found: Row = {}
    for name, value in row.items():
        if isinstance(value, tuple) or name.endswith(("_interval", "_sequence")):
            value = dict(zip(("low", "high"), value or (None, None), strict=True))
        if isinstance(value, Mapping):
            found |= flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            found[f"{prefix}{name}"] = value
    return found


def _columns(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    flattened = [flat(row) for row in rows]
    names = dict.fromkeys(name for row in flattened for name in row)
    # A null where other rows have an object is in that object's columns.
    outer = {name.rpartition(".")[0] for name in names}
    columns = {name: [row.get(name) for row in flattened] for name in names}
    return {name: own for name, own in columns.items() if name not in outer or any(own)}


class Tabular:
    """A result that is mainly a table."""

    def _rows(self) -> Iterable[Mapping[str, Any]]:
        raise NotImplementedError

    def _remarks(self) -> list[str]:
        """What a reader must see beside the table."""
        return [warning.message for warning in getattr(self, "warnings", ())]

    def to_frame(self, library: Library | None = None) -> Any:
        """As a data frame: by default of pandas, or of Polars if only that is installed."""
        wanted = [library] if library else ["pandas", "polars"]
        found = next((name for name in wanted if importlib.util.find_spec(name)), None)
        if found not in ("pandas", "polars"):
            raise ImportError(f"to_frame needs {' or '.join(wanted)}, which is not installed.")
        options = {"strict": False} if found == "polars" else {}
        return importlib.import_module(found).DataFrame(_columns(self._rows()), **options)

    def _repr_html_(self) -> str:
        """A notebook shows this. A few wide rows stand side by side."""
        rows = list(self._rows())
        columns = {name: own for name, own in _columns(rows[:_SHOWN]).items() if set(own) != {None}}
        lines = [[name, *own] for name, own in columns.items()]
        if len(rows) > len(columns) / 2:
            lines = [list(line) for line in zip(*lines, strict=True)]
        cells = ("".join(f"<td>{_shown(cell)}</td>" for cell in line) for line in lines)
        more = [f"These are the first {_SHOWN} of {len(rows)} rows."] * (len(rows) > _SHOWN)
        remarks = "".join(f"<p>{html.escape(text)}</p>" for text in [*more, *self._remarks()])
        return f"<table>{''.join(f'<tr>{line}</tr>' for line in cells)}</table>{remarks}"


def _shown(cell: object) -> str:
    return (
        "" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else html.escape(str(cell))
    )


class Rows(list[M], Tabular):
    """A list of results, a row for each."""

    def _rows(self) -> Iterable[Mapping[str, Any]]:
        for item in self:
            yield from item._rows() if isinstance(item, Tabular) else [item.model_dump()]
