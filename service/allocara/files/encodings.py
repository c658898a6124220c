"""Turns a file's bytes into text, and tells where a guess at its code page may be wrong."""

import codecs
import re

from allocara.errors import Invalid
from allocara.files.options import Upload
from allocara.models import Notice
from allocara.text import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
ASSUMED = Notice(
    code="encoding_assumed",
    message="The file is not UTF-8, and was read as Windows-1252. "
    "If accented letters look wrong, name its code page with the option encoding.",
)
# What Polish, Cyrillic or Greek look like as Windows-1252: a sign in a word, or accents only.
_GARBLED = re.compile(r"[^\W\d_][£¥³¹¼¾¿¯][^\W\d_]|[£¥¼¯][a-z\xdf-\xff]{2}|[\xc0-\xff]{4}")
# These are other letters in the Central European or the Turkish code page.
_TWO_FACED = re.compile("[ŒœŸ£¥ª¯³¹º¼¾¿ÀÃÅÆÈÊÌÏÐÑÒÕØÙÛÝÞàãåæèêìïðñòõøùûýþ]|[\xc0-\xff]{3}")


def is_garbled(text: str) -> bool:
    """Whether text that was read as Windows-1252 is plainly in another code page."""
    return bool(_GARBLED.search(text))


def may_be_garbled(text: str) -> bool:
    """Whether it would read as well in another."""
    return bool(_TWO_FACED.search(text))


def known_encoding(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise _unknown(name) from None


def _unknown(encoding: str | None) -> Invalid:
    return Invalid(f"{quoted(encoding)} is not a known encoding.", "bad_encoding")


def decode(upload: Upload, notices: list[Notice]) -> str:
    data, start = upload.data, upload.data[:2000]
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or upload.encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    # Text in UTF-16 has its nulls on one side. A binary file has them on both.
    if encoding is None and even + odd > len(start) // 4 and 4 * min(even, odd) < max(even, odd):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding is None:
            refuse_binary(data.decode("latin-1").rstrip("\x1a\x00"))
        text = _as_windows_1252(data, encoding)
        notices.append(ASSUMED)
    except (LookupError, ValueError):
        raise _unknown(encoding) from None
    # Some systems end a file with an end-of-file mark or pad it with nulls.
    text = text.rstrip("\x1a\x00")
    if (place := text.find("\0" * 4)) >= 0:
        line = text.count("\n", 0, place) + 1
        message = (
            f"Line {line} has a run of NUL characters, as a damaged file has. "
            "Check that no rows are lost."
        )
        notices.append(Notice(code="possible_damage", message=message))
    return text


def refuse_binary(text: str) -> None:
    """A stray NUL in a cell does not make a file binary."""
    before, nul, _ = text.partition("\0")
    if nul and (not re.search("[\r\n]", before) or re.search("[\x01-\x08\x0e-\x19]", text)):
        raise Invalid("This is not a text, xlsx, Stata, SPSS or SAS file.", "unreadable_file")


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
