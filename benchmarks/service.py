"""The service's speed and memory, as ratios within one run: `python -m benchmarks.service`."""

import http.client
import itertools
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import psutil

import allocara
from allocara.access.roles import operator
from allocara.files.export import WRITERS
from allocara.schemas.requests import Enrolment, NewResponse
from allocara.store.database import Database
from allocara.trials import assignment, responses
from allocara.trials.aggregate import locked
from benchmarks import report
from benchmarks.report import by_turns, goal, seconds
from tests.support.postgres import Postgres
from tests.support.server import Server, Trial, environment, free_port, until

FACTORS = {"x": ["1", "2", "3"]}


def caller(
    port: int, token: str, path: str, body: Callable[[str], object] | None
) -> Callable[[], None]:
    """The lightest client there is, so that the server's time is what is measured."""
    connection, numbers = http.client.HTTPConnection("127.0.0.1", port), itertools.count()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def call() -> None:
        content = json.dumps(body(f"timed-{next(numbers)}")).encode() if body else None
        connection.request("POST" if body else "GET", path, content, headers)
        reply = connection.getresponse()
        assert reply.read() and reply.status < 300

    return call


def enrolment(name: str) -> object:
    return {"participant_id": name, "factors": {"x": random.choice(FACTORS["x"])}}


def filled(server: Server, size: int) -> Trial:
    """A trial whose participants were really drawn, though many to a transaction."""
    trial = server.everyone().new_trial(factors=FACTORS)
    with Database(server.database) as database:
        for first in range(0, size, 1000):
            with locked(database, operator("benchmark"), trial.id) as open_trial:
                for number in range(first, first + 1000):
                    factors = {"x": random.choice(FACTORS["x"])}
                    row = assignment.randomize(
                        open_trial, Enrolment(participant_id=number), factors, None
                    )
                    value = random.gauss(10, 1 + row.arm)
                    responses.set_response(
                        open_trial, row, NewResponse(participant_id=number, value=value)
                    )
    return trial


def against_bare(kind: str, server: Server, trial: Trial, stack: ExitStack) -> None:
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.bare:app",
        "--port",
        str(port),
        "--log-level",
        "error",
    ]
    process = stack.enter_context(
        subprocess.Popen(command, env=environment(ALLOCARA_DATABASE_URL=server.database))
    )
    stack.callback(process.kill)
    until(lambda: any(c.status == "LISTEN" for c in psutil.Process(process.pid).net_connections()))
    assign = caller(server.port, trial.api.token, f"{trial.path}/assign", enrolment)
    ours, bare = by_turns(assign, caller(port, "", "/bare", enrolment), rounds=1000)
    goal(
        f"{kind}: /assign ÷ a bare commit",
        ours / bare,
        f"{1000 * ours:.2f} ms, {1000 * bare:.2f} ms",
        3,
    )


def flatness(kind: str, server: Server, small: Trial, large: Trial) -> None:
    for route, body in (
        ("assign", enrolment),
        ("responses", lambda name: {"participant_id": name, "value": random.gauss(10, 1)}),
        ("estimate", None),
    ):
        calls = (
            caller(server.port, t.api.token, f"{t.path}/{route}", body) for t in (small, large)
        )
        few, many = by_turns(*calls, rounds=200)
        detail = f"{1000 * many:.2f} ms, {1000 * few:.2f} ms"
        goal(f"{kind}: /{route}, 100,000 ÷ 1,000 participants", many / few, detail, 1.3)


def linearity(kind: str, server: Server, medium: Trial, large: Trial) -> None:
    status = Path(f"/proc/{server.process.pid}/status")
    works: dict[str, Callable[[Trial], object]] = {
        f"export as {name}": lambda t, name=name: t.api.get(
            f"{t.path}/export?format={name}"
        ).raise_for_status()
        for name in WRITERS
    }
    for name, work in (works | {"verify": Trial.verified}).items():
        found = []
        for trial in (medium, large):
            status.with_name("clear_refs").write_text("5")  # resets the peak
            taken = seconds(lambda work=work, trial=trial: work(trial))
            found.append((taken, int(status.read_text().split("VmHWM:")[1].split()[0]) >> 10))
        (short, less), (long, more) = found
        goal(
            f"{kind}: {name}, time, 100,000 ÷ 10,000",
            long / short,
            f"{long:.1f} s, {short:.2f} s",
            15,
        )
        goal(f"{kind}: {name}, peak memory", more / less, f"{more} MiB, {less} MiB", 1.2)


def measure(kind: str, stack: ExitStack, database: str | None) -> None:
    server = stack.enter_context(
        Server(stack.enter_context(tempfile.TemporaryDirectory()), database)
    )
    against_bare(kind, server, filled(server, 1000), stack)
    small, medium, large = (filled(server, size) for size in (1000, 10_000, 100_000))
    flatness(kind, server, small, large)
    linearity(kind, server, medium, large)


def sqlite() -> None:
    with ExitStack() as stack:
        measure("SQLite", stack, None)


def postgresql() -> None:
    with ExitStack() as stack:
        measure("PostgreSQL", stack, stack.enter_context(Postgres()).new_database())


def files() -> None:
    def made(rows: int, name: str) -> bytes:
        blank = dict.fromkeys(
            ("order", "code", "probability", "target", "site", "assigned_at", "responded_at")
        )
        blank |= dict.fromkeys(
            ("imported", "voided", "unblinded", "test_trial", "corrected_factors")
        )
        people = (
            blank
            | enrolment(str(i))
            | {"arm": ("control", "treatment")[i % 2], "value": random.random()}
            for i in range(rows)
        )
        return b"".join(WRITERS[name].write(people, ["x"]))

    def upload(data: bytes) -> None:
        server.everyone().new_trial(factors=FACTORS).upload("import", data).raise_for_status()

    def analyze(data: bytes) -> None:
        allocara.analyze(data, arm="arm", control="control", outcome="value", strata=["x"])

    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        for name in ("csv", "xlsx"):
            data = [made(rows, name) for rows in (100, 10_000, 100_000)]
            for work in (upload, analyze):
                _, short, long = (seconds(lambda d=d, work=work: work(d)) for d in data)
                detail = f"{long:.1f} s, {short:.2f} s"
                goal(f"{work.__name__} {name}, 100,000 ÷ 10,000 rows", long / short, detail, 15)


if __name__ == "__main__":
    report.main(sqlite, postgresql, files)
