import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import allocara
from allocara.errors import Unavailable
from allocara.simulation import executors
from tests.support.server import environment

PROGRAM = """
import numpy as np
from allocara.schemas.distributions import Normal
from allocara.simulation import kernels, sampling
out = np.empty(1)
sources = sampling.as_sources([Normal(distribution="normal", mean=3, sd=0)])
kernels.fill(sources, out, np.random.default_rng())
print(out[0], sum(kernels.fill.stats.cache_hits.values()))
"""


@pytest.mark.long
def test_the_cache_follows_the_source_and_may_be_absent(tmp_path):
    package = tmp_path / "allocara"
    shutil.copytree(Path(allocara.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))

    def run(**settings):
        settings = environment(**{"NUMBA_CACHE_DIR": tmp_path / "cache"} | settings)
        return subprocess.check_output(
            [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=settings, text=True
        ).split()

    assert [run(), run()] == [["3.0", "0"], ["3.0", "1"]]
    callee = package / "simulation" / "sampling.py"
    callee.write_text(
        callee.read_text().replace("float(value + drift)", "float(value + drift + 1)")
    )
    assert run() == ["4.0", "0"]
    # A file in each folder's place stops even root from writing there.
    blocked = package / "simulation" / "__pycache__"
    shutil.rmtree(blocked, ignore_errors=True)
    blocked.touch()
    assert run(NUMBA_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked, HOME=blocked) == ["4.0", "0"]


@pytest.mark.parametrize("changed", ["version.py", "inference/crossing.py"])
def test_a_dask_worker_with_other_code_is_refused(tmp_path, monkeypatch, changed):
    def release_of_copy():
        monkeypatch.setattr(executors, "__file__", str(tmp_path / "simulation/executors.py"))
        return executors.release.__wrapped__()

    shutil.copytree(Path(executors.__file__).parents[1], tmp_path, dirs_exist_ok=True)
    assert executors.release() == release_of_copy()
    assert executors._run_remotely(str, [1], release_of_copy()) == ["1"]
    (tmp_path / changed).write_text("# another release")
    with pytest.raises(Unavailable, match="another release"):
        executors._run_remotely(str, [1], release_of_copy())
