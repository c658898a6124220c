import pytest

from tests.support.redcap import TOKEN, Redcap


@pytest.fixture
def redcap(request, monkeypatch, tmp_path):
    """A classic project, unless the test's parameter asks for a longitudinal one."""
    monkeypatch.setenv("REDCAP_TOKEN", TOKEN)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with Redcap(getattr(request, "param", None) == "longitudinal") as project:
        yield project
