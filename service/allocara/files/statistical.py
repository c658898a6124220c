"""Reads Stata, SPSS and SAS files.

ReadStat is C, and a damaged file can crash it or keep it busy. So it runs in a process of its own.
"""

import itertools
import json
import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterable
from typing import Any

from allocara.errors import Invalid, TooLarge
from allocara.files.encodings import ASSUMED, known_encoding
from allocara.files.grid import ID, Cell, Line, Source, Unreadable, Wanted, absent, no_header
from allocara.files.options import Upload
from allocara.files.weights import weighted
from allocara.models import Notice
from allocara.text import fold, trim

# Each of pyreadstat's readers: the format's name, and how its files start.
_FORMATS = {
    "dta": ("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
    "sav": ("SPSS", rb"\$FL[23]"),
    "xport": ("SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "sas7bdat": ("SAS", rb"\0{12}\xc2\xea\x81\x60"),
}
_SECONDS, _SECONDS_PER_MIB = 20, 3
# All that it gets of the environment, which may hold secrets.
_NEEDED = re.compile(
    r"PATH|HOME|APPDATA|SYSTEMROOT|TMPDIR|TE?MP|LANG|(PYTHON|LC_|LD_|DYLD_|OPENBLAS_)\w*",
    re.IGNORECASE,
)
_AT_ONCE = threading.Semaphore(2)


def statistical_kind(data: bytes) -> str | None:
    return next((kind for kind, (_, start) in _FORMATS.items() if re.match(start, data)), None)


def read_statistical(upload: Upload, kind: str, required: Wanted, notices: list[Notice]) -> Source:
    found = _in_a_process(upload, kind)
    header: list[Cell] = [trim(name) for name in found["header"]]
    if absent(header, required):
        raise no_header([header], required)
    if found["assumed"]:
        notices.append(ASSUMED)
    rows = (list(map(_cell, row)) for row in zip(*found["columns"], strict=True))
    lines: Iterable[Line] = enumerate(rows, 1)  # so a row's number is its observation's
    if (weight := found["weight"]) is not None:
        lines = weighted(lines, weight, header[weight], ID in required, notices)
    return Source(
        _FORMATS[kind][0],
        itertools.chain([(0, header)], lines),
        labels={place: _labels(pairs) for place, pairs in enumerate(found["labels"]) if pairs},
        nominal=frozenset(p for p, own in enumerate(found["measures"]) if own == "nominal"),
        coded={
            place: {_cell(code) for code, _ in pairs}
            for place, pairs in enumerate(found["labels"])
            if found["measures"][place] not in ("scale", "ordinal")
        },
        assumed_encoding=found["assumed"],
    )


def _cell(value: str | float | list[str]) -> Cell:
    if isinstance(value, list):
        return Unreadable(*value)
    return trim(value) if isinstance(value, str) else value


def _labels(pairs: list[tuple[str | float, str]]) -> dict[Cell, str]:
    """Codes that share a label keep their codes, so that they stay apart."""
    codes: dict[str, list[tuple[Cell, str]]] = {}
    for code, label in pairs:
        codes.setdefault(fold(label), []).append((_cell(code), trim(label)))
    return dict(own[0] for label, own in codes.items() if label and len(own) == 1)


def _in_a_process(upload: Upload, kind: str) -> Any:
    seconds = _SECONDS + _SECONDS_PER_MIB * (len(upload.data) >> 20)
    encoding = known_encoding(upload.encoding) if upload.encoding else ""
    command = [sys.executable, "-P", "-m", "allocara.files.readstat", kind, encoding, str(seconds)]
    settings = {name: value for name, value in os.environ.items() if _NEEDED.fullmatch(name)}
    try:
        with _AT_ONCE:
            done = subprocess.run(
                command,
                input=upload.data,
                capture_output=True,
                env=settings | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=seconds,
            )
    except subprocess.TimeoutExpired:
        found = {"damaged": f"reading it took over {seconds} seconds"}
    else:
        ready, _, answer = done.stdout.partition(b"\n")
        if not ready:  # the installation's fault, not the file's
            raise RuntimeError(f"The reader did not start: {done.stderr.decode(errors='replace')}")
        found = {"damaged": "it stopped the reader"} if done.returncode else json.loads(answer)
    if "too_large" in found:
        raise TooLarge(found["too_large"])
    if "bad_encoding" in found:
        message = (
            "The file's text is not in the expected code page. Name it with the option encoding."
        )
        raise Invalid(message, "bad_encoding")
    if "damaged" in found:
        raise Invalid(
            f"The {_FORMATS[kind][0]} file cannot be read: {found['damaged']}. "
            "It may be damaged or cut short. Save it again, or as CSV.",
            "unreadable_file",
        )
    return found
