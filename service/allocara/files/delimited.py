"""Reads CSV and TSV in the encodings and dialects that people save."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from allocara import limits
from allocara.errors import Invalid, TooLarge
from allocara.files.grid import HEADER_LINES, Cell, Line, Wanted, absent, no_header
from allocara.files.options import Upload
from allocara.models import Notice
from allocara.text import quoted, trim

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ",;\t|"
# A spreadsheet runs text that starts like a formula, so exports put an apostrophe before it.
NEEDS_GUARD = re.compile(r"'*[=+\-@]")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


def decode(upload: Upload, notices: list[Notice]) -> str:
    data, start = upload.data, upload.data[:2000]
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or upload.encoding
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        text = _as_windows_1252(data, encoding)
        message = (
            "The file is not UTF-8, and was read as Windows-1252. "
            "If accented letters look wrong, name its code page with the option encoding."
        )
        notices.append(Notice(code="encoding_assumed", message=message))
    except (LookupError, ValueError):
        raise Invalid(f"{quoted(encoding)} is not a known encoding.", "bad_encoding") from None
    # Some systems end a file with an end-of-file mark or pad it with nulls.
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise Invalid("This is not a CSV, TSV or xlsx file.", "unreadable_file")
    return text


def _as_windows_1252(data: bytes, tried: str | None) -> str:
    if tried is None:
        if re.search(rb"[\xc3\xc5][\x80-\xbf]", data):
            message = (
                "The file mixes UTF-8 with another encoding. Save it again as UTF-8, "
                "or name its code page with the option encoding."
            )
            raise Invalid(message, "bad_encoding")
        try:
            return data.decode("cp1252")
        except UnicodeError:
            pass
    raise Invalid(
        f"The file is not valid {tried or 'UTF-8 or Windows-1252'} text. "
        "Save it as UTF-8, or name its code page with the option encoding.",
        "bad_encoding",
    )


def _cell(text: str) -> Cell:
    text = trim(text)
    if text.startswith("'") and NEEDS_GUARD.match(text):
        return text[1:]
    kept = _KEPT_AS_TEXT.fullmatch(text) if text.startswith("=") else None
    return kept[1] if kept else text


def _swallows_a_row(cells: list[str], delimiter: str) -> bool:
    """A cell may span lines, but two ditto marks make one that holds a whole row."""
    inner = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(1, len(cells) - 1) for line in inner)


def _lines(lines: list[str], start: int, delimiter: str) -> Iterator[Line]:
    source = itertools.islice(lines, start, None)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for cells in reader:
            if len(cells) > limits.COLUMNS:
                raise TooLarge(f"Row {number} has more than {limits.COLUMNS} columns.")
            if start + reader.line_num > number and _swallows_a_row(cells, delimiter):
                raise csv.Error("a quoted cell swallows the next row")
            yield number, [_cell(cell) for cell in cells]
            number = start + reader.line_num + 1
    except csv.Error as error:
        message = f"Row {number} cannot be read ({error}). Look for a stray quotation mark."
        raise Invalid(message, "unreadable_file") from None


def read_delimited(
    upload: Upload, required: Wanted, notices: list[Notice]
) -> tuple[Iterator[Line], str]:
    """The lines from the header on, and the delimiter: the one that reveals the header."""
    lines = io.StringIO(decode(upload, notices), newline="").readlines()
    filled = (number for number, line in enumerate(lines) if line.strip(_DELIMITERS + " \r\n"))
    candidates = []
    for start in itertools.islice(filled, HEADER_LINES):
        for delimiter in _DELIMITERS:
            try:
                _, header = next(_lines(lines, start, delimiter))
            except Invalid:
                continue
            if not absent(header, required):
                return _lines(lines, start, delimiter), delimiter
            candidates.append(header)
    raise no_header(candidates, required)
