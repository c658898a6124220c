"""Finds who each row is, and refuses a file that has several rows for one participant."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from allocara.errors import Invalid
from allocara.files import columns
from allocara.files.grid import loosely
from allocara.files.table import Table
from allocara.text import fold, listed, quoted

_NUMBER = "(id|no|nr|num|number|code|identifier)"
_PERSON = "(participant|subject|subj|patient|pat|pt|person|individual|volunteer|child|respondent)"
# The surest first.
_IDS = [
    re.compile(pattern)
    for pattern in (
        "usubjid",
        f"{_PERSON}{_NUMBER}|{_NUMBER}{_PERSON}|pid",
        "participant|subject|subj|patient|person",
        f"(record|study|trial|case|screening|rand|randomi[sz]ation){_NUMBER}|record|id{_NUMBER}?",
    )
]
_SITE = re.compile(f"(site|cent(re|er)|clinic|hospital|country|study|trial)({_NUMBER}|name)?")
_TIME = re.compile(
    "a?visit|time|week|month|day|year|period|wave|occasion|session|round|cycle|follow|event|param"
)
# Under individual randomization, n rows fall into their group's arm by chance once in 2ⁿ.
_UNLIKELY = 10
_GROUPS, _PERIODS = 6, 8


def identities(
    table: Table, named: str | None, arms: Sequence[object], taken: Collection[int | None]
) -> Sequence[str | None]:
    """Each row's id, if the file has any. `taken` are the columns that have another role."""
    nobody = [None] * len(table.rows)
    if named is not None and fold(named) == "none" and table.place(named) is None:
        return nobody
    free = [place for place in range(len(table.header)) if place not in taken]
    place = table.header_place(named) if named is not None else _by_name(table, free, arms)
    ids = nobody if place is None else _values(table, place)
    if place is not None:
        table.read["participant_id"] = place
        if not table.is_export and _repeats(ids) and not _within_sites(table, ids):
            raise _refusal(table, place, ids)
    # A column of row numbers may be called id, so a guess that is unique proves nothing.
    if named is None and not table.is_export:
        _by_pattern(table, [other for other in free if other != place], arms)
    return ids


def _name(table: Table, place: int) -> str:
    return re.sub(r"[.#]", "", loosely(str(table.header[place])))


def _values(table: Table, place: int) -> list[str | None]:
    found = (columns.shown(table, None, cell) for cell in table.cells(place))
    return [None if fold(text) in columns.MISSING else text for text in found]


def _repeats(*parts: Sequence[str | None]) -> int:
    """How many rows are like an earlier one in all of these columns. A blank id is like none."""
    rows = [tuple(fold(t or "") for t in row) for row in zip(*parts, strict=True) if row[0]]
    return len(rows) - len(set(rows))


def _by_name(table: Table, free: list[int], arms: Sequence[object]) -> int | None:
    named = (place for form in _IDS for place in free if form.fullmatch(_name(table, place)))
    return next((place for place in named if _are_ids(_values(table, place), arms)), None)


def _are_ids(values: Sequence[str | None], arms: Sequence[object]) -> bool:
    """CDISC's STUDYID is constant, study_id may be one of three, and patient may be in or out."""
    pairs = {(value, arm) for value, arm in zip(values, arms, strict=True) if value}
    found = {value for value, _ in pairs}
    if len(found) < 2 or found <= {"0", "1"}:
        return False
    numbered = len(found) >= _GROUPS or all(re.search(r"\d", value) for value in found)
    # One person can be in several arms, but no crossover has many periods.
    return numbered and (len(pairs) == len(found) or len(values) <= _PERIODS * len(found))


def _within_sites(table: Table, ids: Sequence[str | None]) -> bool:
    for place in range(len(table.header)):
        if _SITE.fullmatch(_name(table, place)) and not _repeats(ids, _values(table, place)):
            message = f"Ids repeat, and were taken as numbered within {table.name(place)}."
            table.warn("ids_within_sites", message)
            return True
    return False


def _occasion(table: Table, ids: Sequence[str | None]) -> int | None:
    """A column like visit, which tells one participant's rows apart."""
    timed = (place for place in range(len(table.header)) if _TIME.search(_name(table, place)))
    for place in timed:
        values = _values(table, place)
        if 2 * len(set(values)) <= len(values) and not _repeats(ids, values):
            return place
    return None


def _refusal(table: Table, place: int, ids: Sequence[str | None]) -> Invalid:
    first = Counter(fold(text) for text in ids if text).most_common(1)[0][0]
    own = [row for row, text in enumerate(ids) if text and fold(text) == first]
    if len({table.rows[row][0] for row in own}) < len(own):
        cause = f"The file's cases are weighted, yet {table.name(place)} has one id for each row"
        advice = "If the weights are meant, set the option id to none. If not, use WEIGHT OFF."
        return Invalid(f"{cause}. {advice}", "case_weights")
    example = "COLUMN=VALUE"
    if (when := _occasion(table, ids)) is not None:
        example = f"{table.header[when]}={columns.shown(table, when, table.cells(when)[own[-1]])}"
    return Invalid(
        f"The column {table.name(place)} repeats: {quoted(ids[own[0]])} is in rows "
        f"{', '.join(str(table.rows[row][0]) for row in own[:5])}, and {len(ids)} rows have "
        f"{len(ids) - _repeats(ids)} ids. Each row counts as one participant, so choose their rows "
        f"with the option where, such as {example}. If they are different people, set the option "
        "id to the right column, or to none.",
        "repeated_id",
    )


def _by_pattern(table: Table, free: list[int], arms: Sequence[object]) -> None:
    """Whatever a column is called: rows that share its value and always their arm are a group."""
    grouping = {}
    for place in free:
        arm_of: dict[object, object] = {}
        cells = table.cells(place)
        if all(
            cell == "" or arm_of.setdefault(cell, arm) == arm
            for cell, arm in zip(cells, arms, strict=True)
        ):
            shared = len(cells) - cells.count("") - len(arm_of)
            if len(arm_of) >= max(_GROUPS, len(set(arms)) + 1) and shared >= _UNLIKELY:
                grouping[place] = len(arm_of), shared
    # A value that only a few rows share is a measurement that the arm has moved.
    found = [place for place, (groups, shared) in grouping.items() if 2 * shared >= groups]
    for place in sorted(found, key=lambda place: -grouping[place][0]):
        ids = _values(table, place)
        if _occasion(table, ids) is not None:
            raise _refusal(table, place, ids)
    if found:
        table.warn(
            "grouped_rows",
            f"Rows with the same {listed(table.header[place] for place in found)} always have the "
            "same arm. If that is a person or a randomized cluster, the rows are not independent, "
            "and the standard error is too small.",
        )
