"""A real server process, and short ways to call it."""

import contextlib
import functools
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx

from allocara.api.app import create_app
from allocara.api.problems import MEDIA_TYPE

ALLOCARA = Path(sys.executable).parent / "allocara"
ADMIN = "admin-token-for-tests"
ROLES = ["admin", "edc", "pharmacist", "investigator", "statistician"]


def free_port():
    """Below the range that outgoing connections use, so none takes it during a restart."""
    while True:
        port = 10_000 + secrets.randbelow(20_000)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def environment(**settings):
    """This process's environment, without any of the developer's own Allocara settings."""
    dropped = ("ALLOCARA_", "REDCAP_", "PYTHONDONTWRITEBYTECODE")  # bytecode speeds each start
    kept = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    kept["ALLOCARA_PRECOMPILE"] = "false"  # or each of the many servers would start compiling
    return kept | {name: str(value) for name, value in settings.items()}


def until(condition, seconds=90):
    """Wait for a condition. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def run(*arguments, cwd=None, **settings):
    command = [ALLOCARA, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**settings), cwd=cwd, capture_output=True, text=True, timeout=200
    )


_BUILDING = threading.Lock()  # or each of many threads would build the schema for itself


@functools.cache
def documented_refusals():
    return [
        (method.upper(), re.sub(r"\{\w+\}", "[^/]+", path) + "$", operation["responses"])
        for path, operations in create_app().openapi()["paths"].items()
        for method, operation in operations.items()
    ]


def hold_to_the_schema(reply):
    """Every refusal that any test meets must be one that the schema gives for its route."""
    if reply.headers.get("Content-Type") != MEDIA_TYPE or reply.status_code in (405, 500):
        return
    reply.read()
    request, code = reply.request, reply.json()["code"] if reply.content else None
    with _BUILDING:
        refusals = documented_refusals()
    for method, path, responses in refusals:
        if method == request.method and re.match(path, request.url.path) and code != "not_found":
            documented = responses.get(str(reply.status_code), {})
            assert code in documented.get("x-codes", ()), f"{method} {path} does not list {code}"
            assert ("Retry-After" in reply.headers) == ("headers" in documented)


class Api(httpx.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, timeout=200, verify=False, trust_env=False)
        self.token = token
        self.event_hooks["response"].append(hold_to_the_schema)

    def call(self, path, body, status=None):
        reply = self.post(path, json=body)
        assert reply.status_code == status if status else reply.is_success, reply.text
        return reply.json()

    def read(self, path, **params):
        reply = self.get(path, params=params or None)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def holding(self, *roles, **scope):
        """A client with a new token."""
        issued = self.call("/tokens", {"name": "+".join(roles), "roles": roles, **scope})
        return Api(self.base_url, issued["token"])

    def new_trial(self, **fields):
        spec = {
            "id": f"t-{secrets.token_hex(5)}",
            "arms": ["control", "treatment"],
            "outcome": {"type": "continuous"},
            "test_seed": 1,
        }
        return Trial(self, self.call("/trials", spec | fields, 201)["id"])


class Trial:
    def __init__(self, api, trial_id):
        self.api, self.id, self.path = api, trial_id, f"/trials/{trial_id}"

    def seen_by(self, api):
        return Trial(api, self.id)

    def send(self, action, status=None, **body):
        return self.api.call(f"{self.path}/{action}", body, status)

    def read(self, what="", **params):
        return self.api.read(f"{self.path}/{what}".rstrip("/"), **params)

    def assign(self, participant, status=None, **factors):
        return self.send("assign", status, participant_id=participant, factors=factors)

    def respond(self, participant, value, status=None, **more):
        return self.send("responses", status, participant_id=participant, value=value, **more)

    def upload(self, route, content, **params):
        return self.api.post(f"{self.path}/{route}", content=content, params=params)

    def load(self, rows):
        """Import (arm, value) or (arm, value, factors) rows."""
        names, first = self.read()["arms"], len(self.read("export"))
        body = [
            {
                "participant_id": f"I{first + i}",
                "arm": names[arm],
                "value": value,
                "factors": dict(*rest),
            }
            for i, (arm, value, *rest) in enumerate(rows)
        ]
        self.api.call(f"{self.path}/import", body, 201)
        return self

    def verified(self):
        result = self.send("verify")
        assert result["ok"], result["problems"]
        return result


class Server:
    def __init__(self, folder, database=None, *options, program=ALLOCARA, **settings):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.database = database or f"sqlite:///{self.folder / 'allocara.db'}"
        self.log = self.folder / f"server-{self.port}.log"
        self._command = [program, "serve", "--port", str(self.port), *options]
        defaults = {"ALLOCARA_DATABASE_URL": self.database, "ALLOCARA_ADMIN_TOKEN": ADMIN}
        self._environment = environment(**defaults | settings)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                env=self._environment,
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            until(self._answers)
        except BaseException:
            self.kill()
            raise
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx.TransportError), Api(self.url, None) as api:
            return api.get("/readyz").is_success
        return False

    def kill(self):
        """SIGKILL for the server and every process that it started."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.wait_for_its_port()

    def wait_for_its_port(self):
        until(self._port_is_free)

    def _port_is_free(self):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", self.port)):
            return True
        return False

    def everyone(self):
        """A client with every role."""
        with Api(self.url, ADMIN) as admin:
            return admin.holding(*ROLES)
