"""`POST /pilot`: a file's columns for a form, and then a plan."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from allocara.cli import finished
from tests.support.files import text, workbook

PILOT = Path(__file__).parents[2] / "examples/pilot.csv"
ROWS = [["arm", "dose", "y"], ["a", 10, 1.5], ["A", 2, 2.5], ["b", 2, None], ["b", 2, 4.5]]


@pytest.mark.parametrize(
    "data",
    [
        "Trial 7, as of 1 May\n\n" + text(ROWS),
        text(ROWS, ";").replace(".", ","),
        text(ROWS, " ", missing="NA"),
        text([ROWS[0], *([i, *row] for i, row in enumerate(ROWS[1:], 1))], "\t"),
        workbook([["Read me"]], [["Trial 7"], *ROWS]),
    ],
    ids=["title", "semicolons", "spaces", "row names", "xlsx"],
)
def test_a_file_alone_gives_its_columns(lite, data):
    reply = lite.post("/pilot", content=data).json()
    arm, dose, y = reply["columns"]
    assert (arm["name"], arm["numeric"], reply["plan"]) == ("arm", False, None)
    assert arm["values"] == [{"value": "a", "rows": 2}, {"value": "b", "rows": 2}]
    assert [value["value"] for value in dose["values"]] == ["2", "10"]
    assert (y["numeric"], y["missing"], y["distinct"]) == (True, 1, 3)


def test_the_plan_is_the_commands(lite):
    roles = {"arm": "group", "control": "placebo", "outcome": "ldl", "strata": "risk", "n": 300}
    roles |= {"adjust_for": "ldl_baseline", "where": "id!=made-up-33"}
    reply = lite.post("/pilot", content=PILOT.read_bytes(), params=roles).json()
    options = [f"--{name.replace('_', '-')}={value}" for name, value in roles.items()]
    done = CliRunner().invoke(finished.app, ["scenario", str(PILOT), *options])
    assert reply["plan"] == json.loads(done.stdout)
    assert "59 used, 1 left out by --where" in done.stderr
    assert (reply["understood"]["used"], reply["columns"][0]["values"]) == (59, None)


@pytest.mark.parametrize(
    ("data", "params", "cause"),
    [
        ("", {}, "empty"),
        ("one line", {}, "no table"),
        (text(ROWS), {"arm": "arm"}, "needs arm, control and outcome"),
        (text(ROWS), {"arm": "arm", "control": "c", "outcome": "y"}, "has: 'a', 'b'"),
    ],
)
def test_what_gives_no_plan_says_why(lite, data, params, cause):
    reply = lite.post("/pilot", content=data, params=params)
    assert reply.status_code == 422 and cause in reply.json()["detail"]
