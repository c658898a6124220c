import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from allocara.api.meanings import MEANINGS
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


# These say all that there is to say.
PLAIN = """
arm arms assigned_at bias closed_arms constraints created_at detail df distribution efficiency
error events expires_at factors_corrected format id interval_width items last_assigned_at looks max
mean meanlog message method min name new number odds_ratio ok old outcome p_value paused
permissions power_curve problems responded_at result revoked_at risk_ratio roles row rows rule
scale sd sdlog shape shift statistic status std_error strata stratum test title token_id
transferred type values variance
"""


def test_each_field_is_described_unless_its_name_is_enough(lite):
    models = lite.read("/openapi.json")["components"]["schemas"]
    fields = [
        (model.partition("-")[0], name, field)
        for model, own in models.items()
        for name, field in own.get("properties", {}).items()
    ]
    assert {name for _, name, field in fields if "description" not in field} == set(PLAIN.split())
    known = {key for model, name, _ in fields for key in (name, f"{model}.{name}")}
    assert MEANINGS.keys() - known == {"limit"}  # a parameter


GENERATED = """
import sys
from allocara_client import AuthenticatedClient, models
from allocara_client.api.participants import assign, respond
from allocara_client.api.results import estimate

url, token, trial = sys.argv[1:]
client = AuthenticatedClient(url, token)
for i in range(12):
    told = assign.sync(trial, client=client, body=models.Enrolment(participant_id=f"P{i}"))
    response = models.NewResponse(told.participant_id, i % 3 + 10 * (told.arm == "treatment"))
    assert respond.sync(trial, client=client, body=response).result == "recorded"
refusal = assign.sync("absent", client=client, body=models.Enrolment(participant_id="P"))
print(estimate.sync(trial, client=client).estimate, refusal.code)
"""


@pytest.mark.long
def test_a_generated_client_assigns_responds_and_reads_an_estimate(lite, tmp_path):
    """In an environment of its own, or the generator's pins would reach our lock file."""

    def call(program, *arguments):
        done = subprocess.run(
            [tmp_path / "env/bin" / program, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PATH": f"{tmp_path / 'env/bin'}:{os.environ['PATH']}"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    call("pip", "install", "--quiet", "openapi-python-client==0.29.1")
    (tmp_path / "openapi.json").write_bytes(lite.get("/openapi.json").content)
    said = call("openapi-python-client", "generate", "--path=openapi.json", "--meta=none")
    assert not re.search("Unable to|omitted|not be generated", said)
    trial = lite.new_trial()
    estimate, code = call(
        "python", "-c", GENERATED, str(lite.base_url), lite.token, trial.id
    ).split()
    assert (float(estimate), code) == (trial.read("estimate")["estimate"], "unknown_trial")
