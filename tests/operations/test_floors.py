"""The oldest releases that pyproject.toml allows do work together."""

import io
import itertools
import subprocess
import sys
import tomllib
from pathlib import Path

import openpyxl
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.browser import Visit
from tests.support.scenarios import CONTINUOUS, DESIGNS
from tests.support.server import Server, environment

ROOT = Path(__file__).parents[2]


@pytest.mark.long
def test_with_every_dependency_at_its_floor_a_trial_runs(tmp_path, postgres, browser):
    if sys.version_info >= (3, 12):
        pytest.skip("Some floors have no wheel for a later Python than 3.11")
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in wanted)
    floors = [requirement.replace(">=", "==", 1) for requirement in wanted]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    install = [tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", ROOT, *floors]
    subprocess.run(install, check=True)
    program, url = tmp_path / "env/bin/allocara", postgres.new_database()
    settings = {"NUMBA_CACHE_DIR": tmp_path / "compiled"}
    with Server(tmp_path, url, "--demo", program=program, **settings) as server:
        api = server.everyone()
        trial = api.new_trial().load([(i % 2, i * 0.1 + 0.2) for i in range(20)])
        trial.assign("P", 201)
        assert trial.read("estimate")["std_error"] > 0
        binary = api.new_trial(arms=["a", "b", "c"], outcome={"type": "binary"})
        binary.load([(i % 3, i % 2) for i in range(30)])  # its intervals need SciPy's root finder
        assert all(each["risk_ratio"] for each in binary.read("estimate")["comparisons"])
        book = api.get(f"{trial.path}/export", params={"format": "xlsx"}).content
        assert (
            0.30000000000000004 in list(openpyxl.load_workbook(io.BytesIO(book)).active.values)[2]
        )
        assert api.new_trial().upload("import", book).status_code == 201
        assert api.call(f"{trial.path}/assign", {"participant": "P"}, 422)["errors"]
        assert "/simulate" in api.read("/openapi.json")["paths"]
        request = {"scenario": CONTINUOUS, "designs": DESIGNS, "n": 200, "replicates": 50}
        simulated = api.post("/simulate", json=request, headers={"Prefer": "wait=190"})
        assert simulated.status_code == 200, simulated.text
        visit = Visit(browser, server.url, api.token).open("trials/demo/monitor")
        visit.page.locator(".chart .cartesianlayer .trace").first.wait_for(state="attached")
        visit.assert_clean()
    for database, *command in (
        (url, "backup", "copy.db"),
        ("sqlite:///restored.db", "restore", "copy.db"),
        (url, "trials", "--help"),
    ):
        settings = environment(ALLOCARA_DATABASE_URL=database)
        subprocess.run([program, *command], cwd=tmp_path, env=settings, check=True)


def test_the_lock_pins_every_dependency_within_its_bounds_and_names_no_host():
    text = (ROOT / "constraints.txt").read_text()
    pins = [Requirement(line) for line in text.splitlines() if not line.startswith("#")]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = itertools.chain(*project["optional-dependencies"].values())
    wanted = {
        canonicalize_name(r.name): r for r in map(Requirement, [*project["dependencies"], *extras])
    }
    for name in wanted.keys() - {"allocara"}:
        own = [str(pin.specifier).removeprefix("==") for pin in pins if pin.name == name]
        assert own and all(version in wanted[name].specifier for version in own), name
    assert not wanted["httpx"].specifier.contains("1.0.dev3", prereleases=True)
    assert "://" not in text
    assert all(
        "constraints.txt" in (ROOT / name).read_text() for name in ("Dockerfile", "Makefile")
    )
