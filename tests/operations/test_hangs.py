"""A database that falls silent, and a server that freezes with a trial's lock.

Most of the time goes to waiting for deadlines, so each test runs its cases side by side.
"""

import itertools
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial

import httpx
import psycopg
import pytest

from tests.support.outages import ask, causes, holding_lock, side_by_side, timed
from tests.support.postgres import Postgres, sql
from tests.support.proxies import Relay, pgbouncer
from tests.support.server import Api, Server, until

LOCK_WAITERS = (
    "SELECT count(*) FROM pg_stat_activity"
    " WHERE datname = current_database() AND wait_event_type = 'Lock'"
)


@pytest.mark.long
def test_120_requests_behind_one_lock_leave_room_and_unblinding_goes_first(postgresql_server):
    server, api = postgresql_server, postgresql_server.everyone()
    stuck, other = api.new_trial(), api.new_trial(blinded=True)
    stuck.assign("P")
    other.assign("P")
    emergency = {"participant_id": "P", "reason": "Anaphylaxis"}
    crowd = httpx.Client(
        base_url=server.url, headers=api.headers, timeout=60, limits=httpx.Limits(), trust_env=False
    )
    with crowd, ThreadPoolExecutor(121) as pool:
        with holding_lock(server.database, stuck):
            # More than FastAPI has threads, and more than the pool has connections.
            waiting = [pool.submit(ask, stuck.seen_by(crowd), number) for number in range(80)]
            waiting += [pool.submit(crowd.get, f"{stuck.path}/participants/P") for _ in range(40)]
            until(lambda: sql(server.database, LOCK_WAITERS) != [(0,)])
            time.sleep(1)
            urgent = pool.submit(stuck.send, "unblind", **emergency)
            assert other.send("unblind", **emergency)["arm"] and other.assign("Q", 201)
            assert api.get("/readyz").status_code == 200
            time.sleep(0.5)
            assert not any(request.done() for request in [*waiting, urgent])
        assert all(request.result().is_success for request in waiting) and urgent.result()["arm"]
    kinds = [event["type"] for event in stuck.read("audit", limit=200)["items"]]
    # After the creation, the first assignment, and the one request that was at the lock already.
    assert ["unblind" in kind for kind in kinds].index(True) == 3
    stuck.verified()


@pytest.mark.long
def test_a_frozen_database_gives_503_in_time_and_then_it_recovers(tmp_path, postgres):
    def case(route):
        with (
            Postgres() as own,
            route(own.new_database()) as url,
            Server(tmp_path, url) as server,
            server.everyone() as api,
        ):
            trial = api.new_trial()
            side_by_side(*(partial(trial.assign, number) for number in range(10)))
            own.freeze()
            ready, *assigned = side_by_side(
                partial(timed, api.get, "/readyz"),
                *(partial(timed, ask, trial, number) for number in range(10, 70)),
            )
            assert ready[0].status_code == 503 and ready[1] < 10
            assert all(reply.status_code == 503 and seconds < 30 for reply, seconds in assigned)
            assert api.get("/healthz").status_code == 200
            until(lambda: len(causes(server)) == 61)
            own.thaw()
            until(lambda: ask(trial, "later").is_success and api.get("/readyz").is_success)
            trial.verified()

    side_by_side(partial(case, nullcontext), partial(case, pgbouncer))


@pytest.mark.long
def test_after_a_failover_the_service_is_back_unaided_with_nothing_lost(tmp_path, postgres):
    def case(fail):
        with Postgres() as primary, ExitStack() as stack:
            url = primary.new_database(plain_role=True)
            sql(primary.url, "ALTER SYSTEM SET synchronous_commit = off")  # it must not heed this
            standby = stack.enter_context(primary.synchronous_standby())
            url = url.replace(f":{primary.port}/", f":{primary.port},127.0.0.1:{standby.port}/")
            server = stack.enter_context(Server(tmp_path, url))
            trial = stack.enter_context(server.everyone()).new_trial(test_seed=None)
            told, numbers, end = {}, itertools.count(), [time.monotonic() + 150]

            def client():
                while time.monotonic() < end[0]:
                    number = next(numbers)
                    while (reply := ask(trial, number)).status_code == 503:
                        assert time.monotonic() < end[0] + 30
                        time.sleep(0.1)
                    told[str(number)] = reply.raise_for_status().json()

            def outage():
                try:
                    until(lambda: len(told) > 40)
                    fail(primary)
                    failed = time.monotonic()
                    standby.promote()
                    goal = len(told) + 40
                    until(lambda: len(told) > goal)
                    return time.monotonic() - failed
                finally:
                    end[0] = time.monotonic()

            seconds, *_ = side_by_side(outage, *[client] * 6)
            assert seconds < 60
            # The old primary wakes, first in the URL and still taking writes.
            primary.thaw()
            side_by_side(*(partial(trial.assign, f"late-{n}", 201) for n in range(30)))
            stored = {row["participant_id"]: row for row in trial.read("export")}
            assert len(stored) == len(told) + 30
            assert all(reply.items() <= stored[name].items() for name, reply in told.items())
            trial.verified()

    side_by_side(partial(case, Postgres.freeze), partial(case, Postgres.kill))


def is_free(url, trial):
    try:
        return bool(sql(url, "SELECT 1 FROM trials WHERE key = %s FOR UPDATE NOWAIT", trial.id))
    except psycopg.errors.LockNotAvailable:
        return False


@pytest.mark.long
def test_a_frozen_server_loses_the_lock_within_two_minutes(tmp_path, postgres):
    rows = [{"participant_id": f"I{number}", "arm": "control"} for number in range(3000)]

    def send_import(trial):
        return trial.api.post(f"{trial.path}/import", json=rows)

    def freeze(send, table, route=nullcontext):
        """Stop the server while it has the lock and waits for this table. Nobody helps."""
        url = postgres.new_database(plain_role=True)
        with (
            ThreadPoolExecutor(1) as pool,
            route(url) as routed,
            Server(tmp_path, routed) as server,
        ):
            trial = server.everyone().new_trial()
            with psycopg.connect(url) as obstacle:
                obstacle.execute(f"LOCK {table}")
                request = pool.submit(send, trial)
                until(lambda: sql(url, LOCK_WAITERS) == [(1,)])
                server.process.send_signal(signal.SIGSTOP)
            assert not is_free(url, trial)
            until(lambda: time.sleep(1) or is_free(url, trial), 119)
            server.process.send_signal(signal.SIGCONT)
            assert request.result().status_code == 503
            assert trial.read("export") == []
            assert send(trial).status_code == 201
            trial.verified()

    def vanish():
        """In the middle of a message no timeout of PostgreSQL's applies: a waiter must end it."""
        url = postgres.new_database(plain_role=True)
        with (
            Relay(url, stall_after=b"I1500") as relay,
            Server(tmp_path, relay.url) as lost,
            Server(tmp_path, url) as second,
        ):
            trial = lost.everyone().new_trial()
            started = time.monotonic()
            assert send_import(trial).status_code == 503
            assert relay.stalled.is_set() and not is_free(url, trial)
            trial = trial.seen_by(Api(second.url, trial.api.token))
            assert "waited too long" in ask(trial, "P").json()["detail"]
            until(lambda: ask(trial, "P").is_success, 120)
            assert time.monotonic() - started < 120
            assert len(trial.read("export")) == 1

    assign = partial(ask, participant="P")
    side_by_side(
        partial(freeze, assign, "participants"),
        partial(freeze, send_import, "events IN SHARE MODE"),
        partial(freeze, send_import, "events IN SHARE MODE", pgbouncer),
        vanish,
    )
