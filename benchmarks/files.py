"""Reading files: what a format costs, how time grows, and how soon a limit refuses."""

import csv
import io
import random
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xlsxwriter

import allocara
from allocara import limits
from benchmarks import report
from benchmarks.report import by_turns, goal, seconds
from tests.support.files import statistical
from tests.support.server import Api, Server


def _rows(count: int, columns: int = 4) -> list[list[object]]:
    draw, more = random.Random(1).random, range(columns - 4)
    header = ["participant_id", "arm", "x", "value", *(f"c{i}" for i in more)]
    arms = ("control", "treatment")
    rows = ([f"P{i}", arms[i % 2], "abc"[i % 3], draw(), *more] for i in range(count))
    return [header, *rows]


def _csv(rows: list[list[object]]) -> bytes:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


def _xlsx(rows: list[list[object]]) -> bytes:
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def _sav(rows: list[list[object]]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        return statistical(rows, "sav", Path(folder))


WRITERS: dict[str, Callable[[list[list[object]]], bytes]] = {
    "CSV": _csv,
    "xlsx": _xlsx,
    "SPSS": _sav,
}


def _analyze(data: bytes) -> None:
    allocara.analyze(data, arm="arm", control="control", outcome="value", strata="x")


def _import(api: Api, data: bytes, status: int = 201) -> float:
    trial = api.new_trial(factors={"x": ["a", "b", "c"]})

    def send() -> None:
        reply = trial.upload("import", data)
        assert reply.status_code == status, reply.text

    return seconds(send)


def formats() -> None:
    rows = _rows(20_000, 12)
    times = by_turns(*(partial(_analyze, write(rows)) for write in WRITERS.values()), rounds=3)
    for name, time in list(zip(WRITERS, times, strict=True))[1:]:
        goal(f"analyze, {name} ÷ CSV", time / times[0], f"{time:.2f} s, {times[0]:.2f} s")


def sizes() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        api, rows = server.everyone(), _rows(limits.ROWS + 1)
        for name, write in WRITERS.items():
            tenth, full = (_import(api, write(rows[:n])) for n in (limits.ROWS // 10 + 1, -1))
            goal(
                f"{name}, at the limit ÷ a tenth", full / tenth, f"{full:.1f} s, {tenth:.1f} s", 15
            )
            for what, past in (("row", rows), ("column", _rows(1_000, limits.COLUMNS + 1))):
                refused = _import(api, write(past), 413)
                goal(
                    f"{name}, a {what} too many ÷ at the limit",
                    refused / full,
                    f"{refused:.2f} s",
                    0.25,
                )


if __name__ == "__main__":
    report.main(formats, sizes)
