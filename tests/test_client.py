import math
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import allocara
from allocara import Client, errors
from tests.support.scenarios import CONTINUOUS
from tests.support.server import free_port


@contextmanager
def flaky(api, faults):
    """A proxy that passes each request on, and then loses its reply or answers 503."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            reply = api.post(
                self.path, content=self.rfile.read(int(self.headers["Content-Length"]))
            )
            fault = faults.pop(0) if faults else None
            if fault != "lost":
                self.send_response(fault or reply.status_code)
                self.end_headers()
                self.wfile.write(b"" if fault else reply.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        with Client(f"http://127.0.0.1:{proxy.server_port}", api.token) as client:
            yield client
        proxy.shutdown()


@pytest.fixture
def client(lite):
    with Client(str(lite.base_url), lite.token) as opened:
        yield opened


def test_an_assignment_is_retried_after_a_lost_reply_and_drawn_once(lite):
    trial = lite.new_trial()
    with flaky(lite, ["lost", 503]) as client:
        assigned = client.assign(trial.id, "P")
    assert [(row["arm"], row["code"]) for row in trial.read("export")] == [
        (assigned.arm, assigned.code)
    ]


def test_what_could_happen_twice_is_not_retried(lite):
    with flaky(lite, ["lost"]) as client, pytest.raises(errors.Unreachable):
        client.create_token("only once", ["edc"])
    assert [token["name"] for token in lite.read("/tokens")].count("only once") == 1


def test_refusals_are_typed(lite, client):
    trial = lite.new_trial().load([(0, 1)]).id
    for kind, code, call in (
        (errors.NotFound, "unknown_trial", lambda: client.trial("nothing")),
        (errors.Conflict, "reason_required", lambda: client.respond(trial, "I0", 2)),
        (
            errors.Invalid,
            "invalid_value",
            lambda: client.respond(trial, "I0", math.nan, reason="x"),
        ),
        (errors.Unauthorized, "invalid_token", Client(str(lite.base_url), "wrong").me),
        (
            errors.Unavailable,
            "unreachable",
            Client(f"http://127.0.0.1:{free_port()}", "x", retries=1).me,
        ),
    ):
        with pytest.raises(kind) as refused:
            call()
        assert refused.value.code == code


def test_a_trial_through_every_method(client, compiled):
    request = {"scenario": CONTINUOUS, "n": 50}
    assert client.bound(request) == allocara.bound(request)
    request |= {"designs": {"d": {"burn_in": 2}}, "replicates": 100, "seed": 1}
    planned = client.simulate(request)
    assert planned == allocara.simulate(request)
    trial = client.create_trial(
        id="by-client",
        arms=["a", "b"],
        factors={"x": [1, 2]},
        outcome={"type": "continuous"},
        design=planned.designs["d"].design,
    ).id
    names = ["..", "a/b?c#d", "50%", *range(5)]
    for i, name in enumerate(names):
        assert (
            client.assign(trial, name, {"x": np.int64(1)}).code
            == client.participant(trial, name).code
        )
        client.respond(trial, name, np.float32(i))
    assert (
        client.respond_many(trial, [{"participant_id": 0, "value": 9}], reason="typo").corrected
        == 1
    )
    assert client.import_participants(trial, b"participant_id,x,arm\nE,2,a").imported == 1
    assert client.correct_factors(trial, 1, {"x": 2}, "typo").corrected_factors == {"x": "2"}
    assert client.void(trial, "E", "in error").voided
    assert client.unblind(trial, 0, "emergency").arm == client.export(trial)[3].arm
    assert client.history(trial, 3).points[-1].estimate == client.estimate(trial).estimate
    assert 0 < client.rerandomization_test(trial, 200).p_value <= 1
    assert len(list(client.participants(trial))) == 9
    assert list(client.audit(trial))[-1].hash == client.verify(trial).head


def test_importing_the_client_loads_no_compiler_or_server():
    program = "import sys; from allocara import Client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "httpx" in loaded and not {"numba", "scipy", "sqlalchemy", "fastapi"} & set(loaded)


def test_the_server_never_loads_numba():
    program = "import sys, allocara.api.app; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
