"""The console's logic that needs no browser, under Node's own test runner."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.needs import need


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parent / "unit").glob("*.test.js")), ids=lambda file: file.name
)
def test_in_node(file):
    node = need(shutil.which("node"), "Node is not installed, so the scripts were NOT tested")
    done = subprocess.run([node, "--test", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
