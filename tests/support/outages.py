"""Short ways to lock a trial, time a request and wait for several things at once."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg


def side_by_side(*works):
    with ThreadPoolExecutor(len(works)) as pool:
        return [future.result() for future in [pool.submit(work) for work in works]]


def timed(work, *arguments, **named):
    """The result, and the seconds that it took."""
    started = time.monotonic()
    return work(*arguments, **named), time.monotonic() - started


def ask(trial, participant):
    """The reply to /assign, whatever it is."""
    return trial.api.post(f"{trial.path}/assign", json={"participant_id": participant})


@contextmanager
def holding_lock(database_url, trial):
    with psycopg.connect(database_url) as connection:
        connection.execute("SELECT 1 FROM trials WHERE key = %s FOR UPDATE", [trial.id])
        yield


def causes(server):
    """Why each request that the database failed was refused, by the server's log."""
    lines = [json.loads(line) for line in server.log.read_text().splitlines() if '"cause"' in line]
    return [line["cause"] for line in lines]
