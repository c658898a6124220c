"""The process that `statistical` starts: a file on standard input, its columns as JSON."""

import contextlib
import io
import json
import math
import re
import struct
import sys
from typing import Any

import numpy as np
import pyreadstat

from allocara import limits

_MEMORY, _MEMORY_PER_BYTE, _MOST_MEMORY = 1 << 30, 128, 4 << 30
_MISSING = "."
_RECORD = 80  # of a transport file
_DATED = re.compile(
    r"%-?[td]|[AEJS]?DATE|[DM]?TIME|MOYR|QYR|WKYR|YMDHMS|YYMM|MMDD|DDMM|MONYY|WEEKDATE|HHMM|TOD|[EB]8601|IS8601"
)


class _Date(float):
    """One that was left as its count of days or seconds."""


class _TooLargeError(Exception):
    pass


def _limit_self(size: int, seconds: int) -> None:
    """With its own limit on time, it ends even if the server is killed first."""
    if sys.platform != "win32":
        import resource

        memory = min(_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY)
        for which, most in (("AS", memory), ("CPU", seconds), ("CORE", 0)):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(getattr(resource, f"RLIMIT_{which}"), (most, most))


def _load(data: bytes, kind: str, encoding: str | None) -> tuple[dict[str, list[Any]], Any]:
    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{kind}")
        return reader(io.BytesIO(data), output_format="dict", encoding=encoding, **options)

    _, about = read(metadataonly=True)
    if len(about.column_names) > limits.COLUMNS:
        raise _TooLargeError(f"The file has more than {limits.COLUMNS} columns.")
    rows = about.number_rows
    if kind == "xport":
        rows = _transport_rows(data, sum(about.variable_storage_width.values()))
    if (rows or 0) > limits.ROWS:
        raise _TooLargeError(f"The file has more than {limits.ROWS} rows.")
    if data.startswith(b"<stata_dta>") and not data.rstrip(b"\0\r\n").endswith(b"</stata_dta>"):
        raise ValueError("its end is missing")
    options = {"row_limit": limits.ROWS + 1} | ({} if kind == "xport" else {"user_missing": True})
    try:
        columns, about = read(**options)
    except (OverflowError, ValueError) as error:  # such as a date past the year 9999
        if isinstance(error, UnicodeError):
            raise
        columns, about = read(**options, disable_datetime_conversion=True)
        for name, format in about.original_variable_types.items():
            if _DATED.match(format or ""):
                columns[name] = [
                    _Date(own) if isinstance(own, float) else own for own in columns[name]
                ]
    if kind != "xport" and (rows or 0) > min(map(len, columns.values()), default=0):
        raise ValueError(f"it lacks some of its {rows} rows")
    return columns, about


def _transport_rows(data: bytes, width: int) -> int:
    """At least this many. The format has no count, and ReadStat would take a part for the whole."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", data)) > 1:
        raise ValueError("it holds several data sets")
    body = data[data.index(b"HEADER RECORD*******OBS") + _RECORD :]
    if len(data) % _RECORD or body[len(body) // width * width :].strip(b" \0"):
        raise ValueError("its end is missing")
    return math.ceil(len(body.rstrip(b" \0")) / width)


def _cell(value: Any, kind: str, ranges: list[dict[str, Any]]) -> str | float | list[str]:
    if value is None or value != value:
        return ""
    if isinstance(value, str) and kind != "string":
        return _MISSING  # Stata's .a, or SAS's .A
    if isinstance(value, _Date) or not isinstance(value, str | int | float):
        return [str(value), "a date or a time"]
    if ranges and any(not (value < own["lo"] or value > own["hi"]) for own in ranges):
        return _MISSING
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return [str(value), "not a finite number"]
    # Stata's float has 7 digits: what was typed as 0.1 is not 0.100000001.
    return float(str(np.float32(value))) if kind == "float" and value % 1 else float(value)


def _table(data: bytes, kind: str, encoding: str | None) -> dict[str, Any]:
    # Before its version 14, Stata named no code page, and ReadStat takes Windows-1252.
    assumed = not encoding and kind == "dta" and not re.search(rb"<release>1(1[89]|2)", data[:40])
    try:
        (columns, about), by_byte = _load(data, kind, encoding), False
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if encoding or not _is_about_text(error):
            raise
        # Each byte as a letter, so that one bad text does not garble all the others.
        (columns, about), by_byte = _load(data, kind, "latin1"), True
    cells, labels = [], []
    for name, values in columns.items():
        own, ranges = about.readstat_variable_types[name], about.missing_ranges.get(name, [])
        cells.append([_cell(value, own, ranges) for value in values])
        named = about.variable_value_labels.get(name, {}).items()
        pairs = [[_cell(code, own, ranges), label or ""] for code, label in named]
        labels.append([pair for pair in pairs if pair[0] not in ("", _MISSING)])
    found = {"header": [name or "" for name in columns], "columns": cells, "labels": labels}
    guessed: list[str] = []
    if by_byte:
        found = {part: _decoded(own, guessed) for part, own in found.items()}
    numeric = [
        p for p, name in enumerate(columns) if about.readstat_variable_types[name] != "string"
    ]
    weight = _weight_variable(data) if kind == "sav" else None
    return found | {
        "assumed": bool(guessed)
        or (assumed and not json.dumps(found, ensure_ascii=False).isascii()),
        "measures": [about.variable_measure.get(name) for name in columns],
        "weight": None if weight is None else numeric[weight],
    }


def _is_about_text(error: Exception) -> bool:
    return isinstance(error, UnicodeError) or bool(re.search("encoding|character", str(error)))


def _decoded(found: Any, guessed: list[str]) -> Any:
    """Each text as UTF-8, or else as Windows-1252, which is then noted."""
    if isinstance(found, list):
        return [_decoded(own, guessed) for own in found]
    if not isinstance(found, str) or found.isascii():
        return found
    try:
        return found.encode("latin-1").decode()
    except UnicodeError:
        guessed.append(found)
        return found.encode("latin-1", "replace").decode("cp1252", "replace")


def _weight_variable(data: bytes) -> int | None:
    """Its place among an SPSS file's numeric variables. pyreadstat does not tell it."""
    order = "<" if struct.unpack_from("<i", data, 64)[0] in (2, 3) else ">"
    (index,), offset, numeric = struct.unpack_from(f"{order}i", data, 76), 176, 0
    for _ in range(index):  # of the variables' records, from 1
        _, width, labelled, missing = struct.unpack_from(f"{order}4i", data, offset)
        offset, numeric = offset + 32, numeric + (width == 0)
        if labelled:
            offset += 4 + math.ceil(struct.unpack_from(f"{order}i", data, offset)[0] / 4) * 4
        offset += 8 * abs(missing)
    return numeric - 1 if index > 0 else None


def _answer(data: bytes, kind: str, encoding: str | None) -> str:
    try:
        answer = json.dumps(_table(data, kind, encoding))
        if len(answer) > limits.UNPACKED_BYTES:
            raise _TooLargeError(f"Unpacked, the file is over {limits.UNPACKED_BYTES >> 20} MiB.")
        return answer
    except _TooLargeError as error:
        return json.dumps({"too_large": str(error)})
    except MemoryError:
        return json.dumps({"too_large": "The file needs too much memory. Keep fewer columns."})
    except Exception as error:  # a damaged file can fail in any way
        return json.dumps(
            {"bad_encoding" if _is_about_text(error) else "damaged": str(error)[:200]}
        )


def main(kind: str, encoding: str, seconds: str) -> None:
    data, out = sys.stdin.buffer.read(), sys.stdout
    sys.stdout = sys.stderr  # whatever the library prints is no part of the answer
    _limit_self(len(data), int(seconds))
    print("ready", file=out, flush=True)
    out.write(_answer(data, kind, encoding or None))
    out.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
