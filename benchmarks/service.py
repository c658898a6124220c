"""The service's speed and memory, as ratios within one run: `python -m benchmarks.service`."""

import http.client
import itertools
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import psutil
from sqlalchemy import insert, literal, select, update

from allocara.access.roles import operator
from allocara.files.export import WRITERS
from allocara.schemas.requests import Enrolment, NewResponse
from allocara.store import tables
from allocara.store.database import Database
from allocara.trials import assignment, responses
from allocara.trials.aggregate import locked
from benchmarks import report
from benchmarks.report import by_turns, goal, seconds
from benchmarks.scenarios import POOLED, arm_names, staged, toward_best
from tests.support.postgres import Postgres
from tests.support.proxies import Relay
from tests.support.server import Server, Trial, environment, free_port, until

FEW = {"x": ["1", "2", "3"]}
MANY = {name: list("0123456789") for name in "xyz"}
BLOCK = 50
# Each arm's mean is 1 above the last and Neyman would give it more, so each constraint binds.
LIMIT, WIDE_LIMIT = {"at_most": 10.4}, {"scope": "trial", "at_most": 10.4}
LOOSER, UNMET = {"at_most": 10.6}, WIDE_LIMIT | {"at_most": 9}
IN_SOME = WIDE_LIMIT | {"at_most": 10.3, "where": {"x": "1"}}
CONFLICTING = {"scope": "trial", "at_least": 10.8}
CADBCD = {"method": "cadbcd"}


def within(*constraints: object, unmet: str = "nearest") -> dict[str, object]:
    return {"target": {"constraints": constraints, "if_infeasible": unmet}}


BY_STRATA = {  # the design, the numbers of arms that it is timed with, and the goal
    "by stratum": ({}, [2], 3),
    "pooled": (POOLED, [2, 3], 3),
    "pooled, a limit by stratum": (POOLED | within(LIMIT), [2, 3], 3),
    "cadbcd": (CADBCD, [2], 3),
    "pooled cadbcd": (POOLED | CADBCD, [2], 3),
    "a trial-wide limit": (within(WIDE_LIMIT), [2, 3], 40),
    "pooled, a trial-wide limit": (POOLED | within(WIDE_LIMIT), [2, 3], 40),
    "pooled, two trial-wide limits": (POOLED | within(WIDE_LIMIT, IN_SOME), [2], 40),
    "pooled, both kinds of limit": (POOLED | within(LOOSER, WIDE_LIMIT), [2, 3], 40),
}
UNMEETABLE = {  # constraints that cannot be met, and as many that can
    "one": (within(UNMET), within(WIDE_LIMIT)),
    "two in conflict": (within(WIDE_LIMIT, CONFLICTING), within(WIDE_LIMIT, IN_SOME)),
    "one set aside": (within(LOOSER, UNMET, unmet="neyman"), within(LOOSER, WIDE_LIMIT)),
}

Work = Callable[[], object]


def servers() -> Iterator[tuple[str, Server]]:
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        yield "SQLite", server
    with (
        Postgres() as cluster,
        tempfile.TemporaryDirectory() as folder,
        Server(folder, cluster.new_database()) as server,
    ):
        yield "PostgreSQL", server


def caller(port: int, token: str, path: str, body: Callable[[str], object] | None) -> Work:
    """The lightest client there is, so that the server's time is what is measured."""
    connection, numbers = http.client.HTTPConnection("127.0.0.1", port), itertools.count()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def call() -> None:
        content = json.dumps(body(f"timed-{next(numbers)}")).encode() if body else None
        connection.request("POST" if body else "GET", path, content, headers)
        reply = connection.getresponse()
        assert reply.read() and reply.status < 300

    return call


def route(server: Server, trial: Trial, name: str, body: Callable[[str], object] | None) -> Work:
    return caller(server.port, trial.api.token, f"{trial.path}/{name}", body)


def enrolment(name: str, factors: dict[str, list[str]] = FEW) -> dict[str, object]:
    return {
        "participant_id": name,
        "factors": {f: random.choice(own) for f, own in factors.items()},
    }


def response(name: str) -> object:
    return {"participant_id": name, "value": random.gauss(10, 1)}


def in_blocks(*works: Work, blocks: int) -> list[float]:
    """Each one's median time. Turns of one call would time two processes waking each other up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(blocks + 1):
        for own, work in zip(times, works, strict=True):
            own.extend(seconds(work) for _ in range(BLOCK))
    return [median(own[BLOCK:]) for own in times]


def processor_seconds(server: Server, work: Work) -> float:
    """The server's own. Waiting for a busy disk or core would flatter the ratio."""

    def used() -> int:
        threads = Path(f"/proc/{server.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads)

    before = used()
    work()
    return (used() - before) / 1e9


def compare(name: str, over: float, under: float, most: float) -> None:
    goal(name, over / under, f"{1000 * over:.2f} ms, {1000 * under:.2f} ms", most)


def filled(server: Server, size: int, factors: dict[str, list[str]] = FEW, **spec: object) -> Trial:
    """A trial whose participants were really drawn, though many to a transaction."""
    trial = server.everyone().new_trial(factors=factors, **spec)
    strata = itertools.cycle(itertools.product(*factors.values()))
    with Database(server.database) as database:
        for first in range(0, size, 1000):
            with locked(database, operator("benchmark"), trial.id) as open_trial:
                for number in range(first, first + 1000):
                    levels = dict(zip(factors, next(strata), strict=True))
                    row = assignment.randomize(
                        open_trial, Enrolment(participant_id=number), levels, None
                    )
                    value = random.gauss(10 + row.arm, 1 + row.arm)
                    responses.set_response(
                        open_trial, row, NewResponse(participant_id=number, value=value)
                    )
    return trial


@contextmanager
def bare_route(server: Server) -> Iterator[Work]:
    port = free_port()
    options = ["--port", str(port), "--log-level", "error"]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.bare:app", *options]
    with subprocess.Popen(command, env=environment(ALLOCARA_DATABASE_URL=server.database)) as bare:
        try:
            until(
                lambda: any(
                    c.status == "LISTEN" for c in psutil.Process(bare.pid).net_connections()
                )
            )
            yield caller(port, "", "/bare", enrolment)
        finally:
            bare.kill()


def round_trips(server: Server, trial: Trial) -> float:
    """To the database, for one assignment, as a relay on the wire counts them."""
    with Relay(server.database) as relay, Server(server.folder, relay.url) as second:
        assign = caller(
            second.port, trial.api.token, f"{trial.path}/assign", lambda n: enrolment(f"{n}+")
        )
        for _ in range(2):  # the first turn connects, and loads the strata
            relay.round_trips = 0
            for _ in range(BLOCK):
                assign()
        return relay.round_trips / BLOCK


def plain() -> None:
    for kind, server in servers():
        trial = filled(server, 1000)
        with bare_route(server) as bare:
            ours, theirs = in_blocks(route(server, trial, "assign", enrolment), bare, blocks=20)
        compare(f"{kind}: /assign ÷ a plain route", ours, theirs, 3)
        if kind == "PostgreSQL":
            print(f"{kind}: /assign takes {round_trips(server, trial):g} round trips")


def inflated(server: Server, trial: Trial, times: int) -> Trial:
    """Copy its participants and events in SQL. It will not verify, but drawing them is slow."""
    people, log, own = tables.participants, tables.events, tables.trials.c
    with Database(server.database) as database, database.write() as connection:
        row = connection.execute(select(tables.trials).filter_by(key=trial.id)).one()
        for copy in range(1, times):
            names = {name: people.c[name] + f"-{copy}" for name in ("key", "code")}
            about = log.c.participant + copy * row.enrolled
            for table, place, size, changed in (
                (people, "number", row.enrolled, names),
                (log, "seq", row.events, {"participant": about, "type": literal("arm_viewed")}),
            ):
                changed |= {place: table.c[place] + copy * size}
                source = select(*(changed.get(c.name, c) for c in table.c))
                source = source.where(table.c.trial == trial.id, table.c[place] <= size)
                connection.execute(insert(table).from_select(table.c.keys(), source))
        counts = {name: own[name] * times for name in ("enrolled", "responded", "events")}
        connection.execute(update(tables.trials).filter_by(key=trial.id).values(counts))
    return trial


def flat() -> None:
    for kind, server in servers():
        trials = [inflated(server, filled(server, 1000), times) for times in (1000, 1)]
        for name, body in (("assign", enrolment), ("responses", response), ("estimate", None)):
            many, few = in_blocks(*(route(server, t, name, body) for t in trials), blocks=6)
            compare(f"{kind}: /{name}, 1,000,000 ÷ 1,000 participants", many, few, 1.3)


def imported(server: Server, factors: dict[str, list[str]], design: object, arms: int) -> Trial:
    """12 responses in each of 1,000 strata's arms, so that none still waits for any."""
    trial = server.everyone().new_trial(arms=arm_names(arms), factors=factors, design=design)
    strata = itertools.cycle(itertools.product(*factors.values()))
    size = 12_000 if factors is MANY else 300
    levels = [dict(zip(factors, next(strata), strict=True)) for _ in range(size)]
    return trial.load(
        [(arm, random.gauss(10 + arm, 1 + arm), at) for at in levels for arm in range(arms)]
    )


def assigning(
    server: Server, arms: int, *cases: tuple[dict[str, list[str]], object]
) -> list[float]:
    """Each participant responds before the next comes, so that no target is ever up to date."""
    found = []
    for factors, design in cases:
        trial = imported(server, factors, design, arms)
        assign = route(server, trial, "assign", partial(enrolment, factors=factors))
        found.append((assign, route(server, trial, "responses", response), list[float]()))
    for _ in range(2):
        for assign, respond, times in found:
            for _ in range(BLOCK // 5):
                times.append(processor_seconds(server, assign))
                respond()
    return [median(times) for *_, times in found]


def strata() -> None:
    for kind, server in servers():
        for name, (design, counts, most) in BY_STRATA.items():
            for arms in counts:
                title = f"{kind}: /assign's processor time, 1,000 ÷ 3 strata, {name}, {arms} arms"
                compare(title, *assigning(server, arms, (MANY, design), (FEW, design)), most)


def constraints() -> None:
    for kind, server in servers():
        for (name, designs), arms in itertools.product(UNMEETABLE.items(), (2, 3, 5)):
            title = f"{kind}: /assign's processor time, unmet ÷ met, {name}, {arms} arms"
            compare(title, *assigning(server, arms, *((FEW, own) for own in designs)), 3)


def stages() -> None:
    """In trials of 1,000, in which no stage opens meanwhile."""
    for kind, server in servers():
        trials = [
            filled(server, 1000, design=own) for own in (staged([300, 600], toward_best()), {})
        ]
        own, coin = in_blocks(*(route(server, t, "assign", enrolment) for t in trials), blocks=30)
        compare(f"{kind}: /assign, staged ÷ the paper's coin", own, coin, 1)


def history() -> None:
    for kind, server in servers():
        for factors, count in ((FEW, "3"), (MANY, "1,000")):
            trial = filled(server, 8000, factors, design=POOLED)
            works = (
                partial(trial.read, "history"),
                trial.verified,
                partial(trial.read, "estimate"),
            )
            whole, verify, estimate = by_turns(*works, rounds=3)
            name = f"{kind}: /history ÷ (2 × /verify + 50 × /estimate), {count} strata"
            compare(name, whole, 2 * verify + 50 * estimate, 1)


def linear() -> None:
    works: dict[str, Callable[[Trial], object]] = {
        f"export as {name}": lambda t, name=name: t.api.get(
            f"{t.path}/export?format={name}"
        ).raise_for_status()
        for name in WRITERS
    }
    for kind, server in servers():
        trials = [filled(server, size) for size in (10_000, 100_000)]
        status = Path(f"/proc/{server.process.pid}/status")
        for name, work in (works | {"verify": Trial.verified}).items():
            found = []
            for trial in trials:
                status.with_name("clear_refs").write_text("5")  # resets the peak
                taken = seconds(partial(work, trial))
                found.append((taken, int(status.read_text().split("VmHWM:")[1].split()[0]) >> 10))
            (short, less), (long, more) = found
            compare(f"{kind}: {name}, time, 100,000 ÷ 10,000", long, short, 15)
            goal(f"{kind}: {name}, peak memory", more / less, f"{more} MiB, {less} MiB", 1.2)


if __name__ == "__main__":
    report.main(plain, flat, strata, constraints, stages, history, linear)
