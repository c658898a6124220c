import pytest

from allocara.models import parse
from allocara.protocol.page import write_report
from allocara.schemas.protocol import ReportRequest
from allocara.simulation.executors import Threads
from tests.support.scenarios import BINARY

PLAN = {"scenario": BINARY, "designs": {"mine": {}}, "n": 100, "replicates": 200, "seed": 1}


@pytest.mark.long
def test_the_route_gives_the_commands_page(lite, compiled):
    made = write_report(parse(ReportRequest, PLAN), Threads(1))
    reply = lite.post("/report", json=PLAN, headers={"Prefer": "wait=200"})
    assert reply.json() == made.model_dump()


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"designs": {"d": {"analysis": {"better": "lower", "margin": 0.6}}}}, "no_null_scenario"),
        (
            {"designs": {"d": {"method": "staged", "stages": {"first": 1, "every": 1}}}, "n": 2000},
            "stages_do_not_fit",
        ),
        ({"n": 1_000_000, "replicates": 10_000}, "invalid_value"),
    ],
)
def test_what_cannot_run_is_refused_at_once(lite, change, code):
    assert lite.call("/report", PLAN | change, 422)["code"] == code
