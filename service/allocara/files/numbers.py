"""Reads numbers as people write them, and refuses to guess where two readings differ."""

import re
from collections.abc import Iterable

from allocara.errors import Invalid
from allocara.files.options import DecimalMark
from allocara.text import quoted

_MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
# The minus sign, and the full-width digits and signs of East Asian keyboards.
_OTHER_FORMS = {0x2212: "-"} | {ord(c) + 0xFEE0: c for c in "0123456789+-.,"}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other} '’\u00a0\u202f\u2009])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes a number of the text."""
    text = text if text.isascii() else text.translate(_OTHER_FORMS)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


class NumberReader:
    """Reads one column. Its other values may show what a comma or a point means in it."""

    def __init__(
        self, texts: Iterable[str], decimal: DecimalMark | None, delimiter: str | None
    ) -> None:
        self._readings = {text: readings(text) for text in set(texts)}
        self._chosen = _MARKS[decimal] if decimal else None
        shown = {mark for found in self._readings.values() if len(found) == 1 for mark in found}
        # Without a sign either way a point is decimal. But semicolon files come from places where
        # 1.500 is a thousand and a half, and so may a tab file that has whole numbers beside it.
        whole = any(text.isdecimal() for text in self._readings)
        doubtful = delimiter == ";" or (delimiter == "\t" and whole)
        self._decimal = shown or (set() if doubtful else {"."})

    def read(self, text: str) -> float:
        found = self._readings[text]
        if self._chosen in found:
            return found[self._chosen]
        if parts := re.fullmatch(r"(\d+):([0-5]\d)(:[0-5]\d)?", text):
            in_one_unit = 60 * int(parts[1]) + int(parts[2])
            raise Invalid(
                f"{quoted(text)} is a time or a duration, not a number. Write it in one unit, or "
                f"give the option recode, as in COLUMN:{text}={in_one_unit}.",
                "not_a_number",
            )
        if not found or self._chosen:
            raise Invalid(
                f"{quoted(text)} is not a number"
                + (" with the chosen decimal mark." if found else ".")
                + " If it stands for a missing value, name it with the option missing.",
                "not_a_number",
            )
        values = set(found.values())
        if len(values) == 1:
            return values.pop()
        mark = "," if "," in text else "."
        if self._decimal == {mark}:
            return found[mark]
        raise Invalid(
            f"{quoted(text)} could be {min(values, key=abs):g} or {max(values, key=abs):g}. "
            "Set the option decimal to point or comma.",
            "ambiguous_number",
        )
