"""Works out whether a finished trial's outcome is binary, and asks where it could be either."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from allocara.errors import Invalid
from allocara.files import columns, measures
from allocara.files.grid import Cell, Unreadable
from allocara.files.numbers import readings
from allocara.files.table import Table
from allocara.outcomes import kind_named
from allocara.outcomes.base import OutcomeKind
from allocara.schemas.outcome_types import OutcomeType
from allocara.text import listed, quoted

_BINARY, _DEFAULT = kind_named("binary"), kind_named("continuous")

_CATEGORIES = 20  # an outcome with more values is no scale
_ENOUGH = 8  # responses, before two or three values stop looking like chance
_CODE = re.compile(r"-?(([6-9])\2*|9+[0-8]|99+\.9+)")
_CONTINUOUS = "If they are measurements or counts, set the option outcome-type to continuous."


class Outcome(NamedTuple):
    kind: OutcomeKind
    values: list[float | None]
    events: list[str]  # as the file has them


class _Column:
    def __init__(self, table: Table, place: int | None) -> None:
        self.table, self.place, self.name = table, place, table.name(place)
        cells, is_missing = table.cells(place), columns.missing_test(table, place)
        if any(isinstance(cell, Unreadable) for cell in cells):
            columns.texts(table, place)  # notes each one
            table.problems.refuse_if_any()
        self.has_blanks = "" in cells
        # The distinct values, by key: each one's first cell, its name, and whether it says yes.
        self.cells: dict[str, Cell] = {}
        self.names: dict[str, str] = {}
        keys: dict[Cell, str] = {}
        for cell in dict.fromkeys(cells):
            if not is_missing(cell):
                keys[cell] = key = columns.key(name := columns.shown(table, place, cell))
                self.cells.setdefault(key, cell)
                self.names.setdefault(key, columns.plain(name))
        self.keys = [keys.get(cell) for cell in cells]
        flag = columns.flag_reader(table, place)
        self.flags = {key: flag(cell) for key, cell in self.cells.items()}
        self.all_flags = bool(self.flags) and None not in self.flags.values()

    def refusal(self, advice: str, code: str = "not_binary") -> Invalid:
        return Invalid(f"The column {self.name} has: {listed(self.names.values())}. {advice}", code)

    def binary(self, events: Collection[str]) -> Outcome:
        measures.doubt_formulas(self.table, self.place)
        blank_is_missing = "" in self.table.upload.missing or self.table.is_export
        if (
            self.has_blanks
            and self.names
            and set(events) == set(self.names)
            and not blank_is_missing
        ):
            header = self.table.header[self.place or 0]
            raise self.refusal(
                "The rest is blank. If blank means no, as in CDISC's flags, give the option recode "
                f"as {header}:=N. If it means missing, give the option missing as empty text.",
                "ambiguous_outcome",
            )
        values = [None if key is None else float(key in events) for key in self.keys]
        return Outcome(_BINARY, values, [name for key, name in self.names.items() if key in events])


def read_outcome(
    table: Table,
    place: int | None,
    events: Sequence[str],
    stated: OutcomeType | None,
    arms: Sequence[object],
) -> Outcome:
    if stated and kind_named(stated).notation == "number":
        if events:
            raise Invalid(f"A {stated} outcome has no event. Give one option or the other.")
        return Outcome(kind_named(stated), measures.bounded(table, place), [])
    column = _Column(table, place)
    if column.all_flags:
        measures.check_codings(table, place)
    if events:
        return column.binary(_named_events(column, events))
    if column.all_flags:
        return column.binary([key for key, flag in column.flags.items() if flag])
    words = [key for key, cell in column.cells.items() if _is_word(cell)]
    if _is_mostly_yes_or_no(column):  # so the stray values are the ones to report
        return Outcome(_BINARY, measures.responses(table, place, "yes_or_no"), [])
    if stated or 2 <= len(words) == len(column.names) <= _CATEGORIES:
        raise column.refusal("Say which value is the event with the option event.")
    values = measures.bounded(table, place)
    table.problems.refuse_if_any()
    if not table.is_export:
        _doubt_numbers(column, values, arms)
    return Outcome(_DEFAULT, values, [])


def _is_mostly_yes_or_no(column: _Column) -> bool:
    """One N among measurements does not make it so."""
    said = {columns.as_flag(key) for key in column.names if key.isalpha()} - {None}
    strays = list(column.flags.values()).count(None)
    return len(said) == 2 or (bool(said) and strays == 1 and len(column.flags) > 2)


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell[0].isalpha() or cell[-1].isalpha())


def _named_events(column: _Column, events: Sequence[str]) -> set[str]:
    found = set()
    for event in events:
        key = columns.key(columns.labelled(column.table, column.place, event))
        flag = column.flags.get(key, columns.as_flag(event))
        if column.all_flags and flag is not None:
            found |= {other for other, own in column.flags.items() if own == flag}
        elif key in column.names:
            found.add(key)
        else:
            raise column.refusal(f"None of them is the event {quoted(event)}.")
    rest = [key for key in column.names if key not in found]
    if column.all_flags or len(rest) < 2:
        return found
    if len(column.names) > _CATEGORIES:
        raise column.refusal("That is too many for an event. Leave out the option event.")
    if doubtful := _unknowns(column, rest):
        raise column.refusal(
            f"If {listed(doubtful)} stands for a missing value, name it with the option missing. "
            "If it counts as no event, give it another value with the option recode."
        )
    others = listed(column.names[key] for key in rest)
    column.table.warn("event_against_rest", f"In {column.name}, these count as no event: {others}.")
    return found


def _unknowns(column: _Column, rest: list[str]) -> list[str]:
    """Those among the other values that may not be responses at all."""
    numbers = {
        key: min(found.values())
        for key, cell in column.cells.items()
        if (found := readings(str(cell)))
    }
    codes = _codes(set(numbers.values()))
    yes_and_no = {columns.as_flag(key) for key in column.names if key.isalpha()} >= {True, False}
    return [
        column.names[key]
        for key in rest
        if measures.UNKNOWN.fullmatch(key)
        or numbers.get(key) in codes
        or (len(numbers) > 1 and key not in numbers)
        or (yes_and_no and column.flags[key] is None)
    ]


def _codes(values: set[float]) -> list[float]:
    """Values like 9, 99 or -9 that lie further from the others than those do from each other."""
    like = {value for value in values if _CODE.fullmatch(f"{value:g}")}
    # 6 to 9 are also ordinary numbers, so the nearest are tried as part of the rest first.
    rest = values - like
    if len(rest) < 2:
        return []
    low, high, found = min(rest), max(rest), []
    for value in sorted(like, key=lambda value: max(low - value, value - high)):
        if max(low - value, value - high) > max(high - low, 2):
            found.append(value)
        else:
            low, high = min(low, value), max(high, value)
    return found


def _doubt_numbers(column: _Column, values: list[float | None], arms: Sequence[object]) -> None:
    counts = Counter(value for value in values if value is not None)
    total, codes = counts.total(), _codes(set(counts))
    cells = {(arm, value) for arm, value in zip(arms, values, strict=True) if value is not None}
    varies = len(cells) > len({arm for arm, _ in cells})
    if varies and total >= len(counts) + 2 and all(value.is_integer() for value in counts):
        if len(counts) == 2 and (total >= _ENOUGH or set(counts) == {1, 2}):
            advice = f"Say which value is the event with the option event. {_CONTINUOUS}"
            raise column.refusal(advice, "ambiguous_outcome")
        if strays := _beside_a_pair(counts, codes):
            raise column.refusal(
                f"But for {listed(f'{value:g}' for value in strays)} it would be binary. If that "
                f"stands for a missing value, name it with the option missing. {_CONTINUOUS}",
                "ambiguous_outcome",
            )
        if len(counts) == 3 and total >= _ENOUGH:
            message = (
                f"{column.name} has only the values {listed(column.names.values())}, and was taken "
                "as continuous. If they are categories, give the option event."
            )
            column.table.warn("few_values", message)
    doubted = any(notice.code == "possible_missing_code" for notice in column.table.notices)
    by_label = column.table.labels(column.place) if doubted else {}
    if suspects := sorted(set(codes) - by_label.keys()) if total >= _ENOUGH else []:
        message = (
            f"In {column.name}, {listed(f'{value:g}' for value in suspects)} was taken as a "
            "response. If it stands for a missing value, name it with the option missing."
        )
        column.table.warn("possible_missing_code", message)


def _beside_a_pair(counts: Counter[float], codes: list[float]) -> list[float]:
    """The few values that keep 0/1 or 1/2 from being all. A count's next value is not one."""
    for low, high in ((0, 1), (1, 2)):
        strays = sorted(set(counts) - {low, high})
        if not (counts[low] and counts[high] and 0 < len(strays) <= 3):
            continue
        apart = all(value < 0 or value > high + 1 for value in strays)
        rare = _ENOUGH <= counts.total() <= 2 * (counts[low] + counts[high])
        if set(strays) <= set(codes) or (apart and rare):
            return strays
    return []
