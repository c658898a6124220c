import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.server import ADMIN, Server, run

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)
# These come last: a locked trial or a revoked token would turn every other request away.
LAST = "^(pause|resume|close|lock|revoke_token)$"
# Most generated requests name a trial that exists, so that they reach past the 404.
CONFIG = """
[dictionaries.trials]
values = ["demo", "example"]
[parameters]
"path.trial" = { dictionary = "trials", probability = 0.9 }
"""


@pytest.mark.long
def test_schemathesis_finds_no_server_error_and_no_schema_violation(
    tmp_path, database_url, compiled
):
    with Server(tmp_path, database_url, "--demo") as server, server.everyone() as api:
        (tmp_path / "schemathesis.toml").write_text(CONFIG)
        for selection, token in (("--exclude", api.token), ("--include", ADMIN)):
            command = [
                Path(sys.executable).parent / "schemathesis",
                *("run", f"{server.url}/openapi.json", "--checks", CHECKS, "--seed", "1"),
                *("--phases", "examples,fuzzing", "--max-examples", "40", "--no-color"),
                *("--suppress-health-check", "all", "--generation-database", "none"),
                *("-H", f"Authorization: Bearer {token}", "-H", "Prefer: wait=1"),
                *(f"{selection}-operation-id-regex", LAST),
            ]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout[-6000:] + done.stderr
            assert "Authentication failed" not in done.stdout
        assert '"level": "error"' not in server.log.read_text()
        assert run("verify", ALLOCARA_DATABASE_URL=database_url).returncode == 0
