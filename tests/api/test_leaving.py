"""Work is quick or a job, and it stops when its client has gone."""

import inspect
import json
import sqlite3
from contextlib import closing, suppress

import httpx
import pytest

import allocara
from allocara.interruption import Interrupted, only_while
from tests.support.scenarios import CONTINUOUS, DESIGNS
from tests.support.server import Server, until

QUICK = {"scenario": CONTINUOUS, "n": 200}
NORMAL = {"distribution": "normal", "sd": 1}
ARMS = list("abcdefghij")
HEAVY = {
    "scenario": {
        "arms": ARMS,
        "strata": [{"outcomes": {arm: NORMAL | {"mean": k / 20} for k, arm in enumerate(ARMS)}}],
    },
    "n": 2000,
    "sizes": list(range(1000, 51_000, 1000)),
    "design": {
        "analysis": {"better": "higher"},
        "interim": {"looks": [look / 21 for look in range(1, 21)], "futility": 0.1},
    },
}


def statuses(server):
    with closing(sqlite3.connect(server.folder / "allocara.db")) as database:
        return [status for (status,) in database.execute("SELECT status FROM jobs")]


def logged(server, route):
    lines = (line for line in server.log.read_text().splitlines() if f'"{route}"' in line)
    return [json.loads(line)["status"] for line in lines]


def test_bound_is_a_job_for_a_client_that_asks(lite):
    accepted = lite.post("/bound", json=QUICK, headers={"Prefer": "respond-async"})
    assert accepted.status_code == 202
    job = until(lambda: (job := lite.read(accepted.headers["Location"]))["result"] and job)
    assert job["result"] == lite.call("/bound", QUICK, 200)
    misfit = QUICK | {"design": {"stratify_by": ["no such factor"]}}
    assert lite.post("/bound", json=misfit, headers={"Prefer": "respond-async"}).status_code == 422


@pytest.mark.long
def test_work_stops_when_its_client_has_gone(tmp_path):
    long = {"scenario": CONTINUOUS, "designs": DESIGNS, "n": 100, "replicates": 10**7}
    with Server(tmp_path) as server, server.everyone() as api:
        with suppress(httpx.ReadTimeout):
            api.post("/bound", json=HEAVY, timeout=0.3)
        assert until(lambda: logged(server, "/bound")) == [499] and not statuses(server)
        for count, (route, body) in enumerate((("/bound", HEAVY), ("/simulate", long)), 1):
            with suppress(httpx.ReadTimeout):
                api.post(route, json=body, timeout=4)
            until(lambda count=count: statuses(server) == ["cancelled"] * count)


@pytest.mark.parametrize("scope", ["stratum", "trial"])
def test_the_solver_and_a_replay_can_be_interrupted(local, scope):
    limit = {
        "scope": scope,
        "on": "cost",
        "costs": dict.fromkeys(ARMS, 1) | {"a": 3},
        "at_most": 1.2,
    }
    design = {"target": {"constraints": [limit, limit | {"at_most": 1.3}]}}
    trial = local().load([(0, 1)])
    trial.verified()
    with (
        only_while(lambda: "solver" not in inspect.stack(0)[2].filename),
        pytest.raises(Interrupted),
    ):
        allocara.bound(HEAVY | {"sizes": [], "design": design})
    with only_while(lambda: False), pytest.raises(Interrupted):
        trial.verified()
