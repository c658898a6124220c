"""Reads any finished trial's file, given which columns hold the arm, outcome and strata."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from allocara import limits
from allocara.design.layout import Layout, Profile
from allocara.errors import Invalid, RowProblems
from allocara.files import columns
from allocara.files.export import corrected_header, factor_header
from allocara.files.grid import Unreadable
from allocara.files.options import Upload
from allocara.files.table import Table
from allocara.models import Notice
from allocara.text import fold, listed, quoted


@dataclass(frozen=True)
class Roles:
    """What the columns mean."""

    arm: str
    control: str
    outcome: str
    strata: Sequence[str] = ()
    treatment: str | None = None
    event: str | None = None
    adjust_for: Sequence[str] = ()


class Person(NamedTuple):
    name: str  # by id or row, as a message gives it
    value: float | None
    covariates: Sequence[float | None]


@dataclass(frozen=True)
class FinishedTrial:
    layout: Layout
    binary: bool
    cells: dict[Profile, list[list[Person]]]  # by stratum and arm
    notices: list[Notice]


def _key(name: str) -> str:
    return columns.plain(fold(name))


def _distinct(names: Sequence[str | None]) -> dict[str, str]:
    """Each name's key and first spelling."""
    found: dict[str, str] = {}
    for name in names:
        if name is not None:
            found.setdefault(_key(name), columns.plain(name))
    return found


def _natural(name: str) -> tuple[bool, int, str]:
    return not name.isdecimal(), int(name) if name.isdecimal() else 0, fold(name)


def read_finished(upload: Upload, roles: Roles) -> FinishedTrial:
    problems, notices = RowProblems(), list[Notice]()
    wanted = [roles.arm, roles.outcome, *roles.strata, *roles.adjust_for]
    if len(roles.adjust_for) > limits.COVARIATES:
        raise Invalid(f"Adjust for at most {limits.COVARIATES} covariates.")
    table = Table(upload, {name: [name] for name in wanted}, problems, notices)
    if len({table.find(name) for name in wanted}) < len(wanted):
        raise Invalid("The arm, the outcome, each stratum and each covariate need its own column.")
    voided = columns.voided(table, [table.find(name) for name in wanted])
    table.rows = [row for row, marked in zip(table.rows, voided, strict=True) if not marked]

    arms = columns.names(table, table.find(roles.arm))
    chosen = _compared(_distinct(arms), roles)
    compared = [arm is None or _key(arm) in chosen for arm in arms]
    if dropped := compared.count(False):
        table.rows = [row for row, kept in zip(table.rows, compared, strict=True) if kept]
        message = f"{dropped} rows are in other arms, and are left out."
        notices.append(Notice(code="other_arms_left_out", message=message))
    arms = [arm for arm, kept in zip(arms, compared, strict=True) if kept]

    binary, values = _outcomes(table, roles)
    levels = [_levels(table, name) for name in roles.strata]
    covariates = [columns.bounded(table, table.find(name)) for name in roles.adjust_for]
    problems.refuse_if_any()
    spelled = [sorted(_distinct(column).values(), key=_natural) for column in levels]
    for name, found in zip(roles.strata, spelled, strict=True):
        if odd := [level for level in found if fold(level) in columns.MISSING]:
            message = f"In {quoted(name)}, {listed(odd)} was taken as a level of its own."
            notices.append(Notice(code="missing_level", message=message))
    factors = dict(zip(roles.strata, spelled, strict=True))
    layout = Layout(list(chosen.values()), factors, roles.adjust_for)
    places = [{_key(level): place for place, level in enumerate(found)} for found in spelled]
    cells: dict[Profile, list[list[Person]]] = defaultdict(lambda: [[] for _ in chosen])
    for row, (arm, value) in enumerate(zip(arms, values, strict=True)):
        profile = tuple(
            p[_key(column[row] or "")] for p, column in zip(places, levels, strict=True)
        )
        person = Person(f"row {table.rows[row][0]}", value, [own[row] for own in covariates])
        cells[profile][list(chosen).index(_key(arm or ""))].append(person)
    return FinishedTrial(layout, binary, dict(sorted(cells.items())), notices)


def _levels(table: Table, name: str) -> list[str | None]:
    """In an export, a row that was never corrected has the level as randomized."""
    factor = fold(name).removeprefix(corrected_header(""))
    if not table.is_export or factor == fold(name):
        return columns.names(table, table.find(name))
    corrected = columns.names(table, table.find(name), required=False)
    first = columns.names(table, table.find(factor_header(factor)))
    return [new or old for new, old in zip(corrected, first, strict=True)]


def _compared(found: dict[str, str], roles: Roles) -> dict[str, str]:
    """Each arm's key and name, control first."""
    control = _key(roles.control)
    others = sorted((key for key in found if key != control), key=_natural)
    has = f"The column {quoted(roles.arm)} has: {listed(found.values())}."
    if control not in found:
        raise Invalid(f"No row has the control arm {quoted(roles.control)}. {has}", "unknown_arm")
    if roles.treatment is not None:
        others = [key for key in others if key == _key(roles.treatment)]
    doubtful = roles.treatment is None and not columns.MISSING.isdisjoint(others)
    if not 0 < len(others) < limits.ARMS or doubtful:
        raise Invalid(f"Name one other arm with the option treatment. {has}", "unknown_arm")
    return {key: found[key] for key in (control, *others)}


def _outcomes(table: Table, roles: Roles) -> tuple[bool, list[float | None]]:
    """Whether the outcome is binary, and each row's response."""
    place, is_missing = table.find(roles.outcome), columns.missing_test(table)
    written = [None if is_missing(cell) else str(cell) for cell in table.cells(place)]
    if any(isinstance(cell, Unreadable) for cell in table.cells(place)):
        columns.texts(table, place)  # notes each one
        table.problems.refuse_if_any()
    found = _distinct(written)
    flags = {key: columns.as_flag(key) for key in found}
    has = f"The column {quoted(roles.outcome)} has: {listed(found.values())}."
    if roles.event is not None:
        event = _key(roles.event)
        if None not in flags.values() and columns.as_flag(event) is not None:
            events = {key for key, flag in flags.items() if flag == columns.as_flag(event)}
        elif event in found and len(found) <= 2:
            events = {event}
        else:
            raise Invalid(
                f"A binary outcome has the event {quoted(roles.event)} and one other value. {has} "
                "Name any code for a missing value with the option missing.",
                "not_binary",
            )
        return True, [None if text is None else float(_key(text) in events) for text in written]
    words = [key for key in found if key[0].isalpha() or key[-1].isalpha()]
    if len(found) == len(words) == 2 and None in flags.values():
        raise Invalid(f"Say which value is the event with the option event. {has}", "not_binary")
    # One yes or no makes it a yes/no column, so that a stray value is the one reported.
    binary = bool(found) and (
        None not in flags.values() or any(flags[w] is not None for w in words)
    )
    return binary, columns.bounded(table, place, binary)
