"""Data frames in and out, and results in a notebook."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import polars
import pytest

import allocara
from allocara import Client, errors

EXAMPLES = Path(__file__).parents[1] / "examples"
ROLES = {"arm": "group", "control": "placebo", "outcome": "ldl", "strata": "risk"}
LIBRARIES = pytest.mark.parametrize("library", [pandas, polars], ids=["pandas", "polars"])


@pytest.fixture
def client(lite):
    with Client(str(lite.base_url), lite.token) as opened:
        yield opened


@LIBRARIES
def test_a_frame_gives_what_its_file_gives(library):
    file, roles = EXAMPLES / "pilot.csv", ROLES | {"adjust_for": "ldl_baseline"}
    ours, theirs = (allocara.analyze(data, **roles) for data in (library.read_csv(file), file))
    assert ours.comparisons == theirs.comparisons and ours.randomized == 60


def test_every_way_of_saying_missing_and_a_categorical_column():
    y, arm = [1.234, 2, None, 6, 7.234, None], list("aaabbb")
    frames = [
        pandas.DataFrame({"arm": arm, "y": y}),
        pandas.DataFrame({"arm": arm, "y": pandas.array(y, dtype="Float64")}).set_index("arm"),
        pandas.DataFrame({"arm": arm, "y": np.array(y, dtype="float32")}),
        polars.DataFrame({"arm": arm, "y": y}).lazy(),
        polars.DataFrame({"arm": arm, "y": y}).fill_null(float("nan")),
    ]
    for frame in frames:
        result = allocara.analyze(frame, arm="arm", control="a", outcome="y")
        assert (result.estimate, result.responded) == (pytest.approx(5, abs=1e-12), 4)
    staged = frames[0].assign(stage=pandas.Categorical([1, 2, 3] * 2))
    result = allocara.analyze(staged, arm="arm", control="a", outcome="y", adjust_for="stage")
    assert result.understood.categories == {"stage": ["1", "2", "3"]}
    with pytest.raises(errors.Invalid, match="or a data frame, not a dict"):
        allocara.analyze({"y": y}, arm="arm", control="a", outcome="y")


@LIBRARIES
def test_the_clients_batches_take_frames_and_its_results_give_them(lite, client, library):
    trial, nan = lite.new_trial(covariates={"age": {}}).id, float("nan")
    people = {"participant_id": [1.0, 2.0, 3.0, 4.0], "arm": ["control", "treatment"] * 2}
    client.import_participants(trial, library.DataFrame(people | {"age": [60.0, nan, 1.125, 7.0]}))
    client.assign(trial, 5, covariates={"age": nan})
    values = {"participant_id": [1, 2, 3, 4, 5], "value": [1.0, 4.0, 2.0, 7.0, nan]}
    report = client.respond_many(trial, library.DataFrame(values))
    assert (report.recorded, report.missing) == (4, 1)

    export = client.export(trial).to_frame(library.__name__)
    assert isinstance(export, library.DataFrame)
    assert list(export["participant_id"]) == list("12345") and export["covariates.age"][2] == 1.125
    estimate = client.estimate(trial)
    frame = estimate.to_frame(library.__name__)
    assert list(frame["estimate"]) == [4]
    assert frame["confidence_interval.high"][0] == estimate.confidence_interval[1]
    assert len(client.history(trial).plot().axes) == 1


def test_text_in_a_frame_is_read_as_a_files_is():
    text, roles = ["1,500", "2,250", "2,500", "3,250"], {"arm": 0, "control": "a"}
    frame = pandas.DataFrame({0: list("aabb"), 1: text, 2: [1.125, 2, 4.125, 5], 3: "\ud800"})
    with pytest.raises(errors.Invalid, match=r"could be 1\.5 or 1500"):
        allocara.analyze(frame, outcome=1, **roles)
    for outcome, effect in ((1, 1), (2, 3)):
        assert allocara.analyze(frame, outcome=outcome, decimal="comma", **roles).estimate == effect
    waited = frame.assign(wait=pandas.to_timedelta([1, 2, 1, 2], "D"))
    with pytest.raises(errors.Invalid, match="has no numbers"):
        allocara.analyze(waited, outcome=2, adjust_for="wait", **roles)


@pytest.mark.parametrize("names", [("q", "q"), ("q", "Q"), ("", None)])
@pytest.mark.parametrize("kind", ["float", "category"])
def test_two_columns_of_one_name_refuse_a_frame_only_if_they_are_read(names, kind):
    frame = pandas.DataFrame({"arm": list("aabb"), "y": [1, 2, 4, 7], "p": 1, "q": 2})
    frame = frame.astype({"p": kind, "q": kind}).set_axis(["arm", "y", *names], axis=1)
    assert allocara.analyze(frame, arm="arm", control="a", outcome="y").estimate == 4
    with pytest.raises(errors.Invalid, match="'y' more than once"):
        allocara.analyze(frame[["arm", "y", "y"]], arm="arm", control="a", outcome="y")


def test_a_result_is_a_table_in_a_notebook_and_names_stay_text():
    name = "<b>$x^</b>"
    frame = pandas.DataFrame({"arm": ["a", "a", name, name], "y": [1, 2, 4, 7]})
    result = allocara.analyze(frame, arm="arm", control="a", outcome="y")
    shown = result._repr_html_()
    assert "<td>estimate</td><td>4</td>" in shown and "&lt;b&gt;" in shown and name not in shown
    assert "fewer than 5 responses" in shown
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert tuple(figure.axes[0].lines[0].get_xdata()) == result.confidence_interval


def test_neither_library_is_needed():
    code = f"""
import sys
sys.modules.update(pandas=None, polars=None)
import allocara
result = allocara.analyze({str(EXAMPLES / "pilot.csv")!r}, **{ROLES})
assert "<table>" in result._repr_html_()
result.to_frame()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "to_frame needs pandas or polars" in done.stderr.splitlines()[-1]


@pytest.mark.long
def test_the_example_notebook_runs(monkeypatch, compiled):
    monkeypatch.chdir(EXAMPLES)
    cells, names = json.loads(Path("pilot_to_plan.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    powers = names["simulated"].to_frame().set_index("design")["rejection_rate.value"]
    assert powers["adaptive"] == pytest.approx(0.9, abs=0.02)
    assert names["simulated"].n == names["sized"].sample_size
    assert names["simulated"].plot()._repr_png_().startswith(b"\x89PNG")


def test_the_level_na_is_kept_where_the_frame_declares_it_and_named_where_not():
    data = {"arm": list("ab") * 7, "y": [i * i % 11 for i in range(14)]}
    regions = ["NA", "NA", "EU", "EU", "AS", "AS"] * 2 + [None, "EU"]

    def analyzed(frame, **options):
        roles = {"arm": "arm", "control": "a", "outcome": "y", "adjust_for": "Region"}
        result = allocara.analyze(frame, **roles, **options)
        said = [w.message for w in result.warnings if w.code == "taken_as_missing"]
        return result.understood.categories["Region"], result.estimate, said

    as_text = pandas.DataFrame(data | {"Region": regions})
    levels, without, (said,) = analyzed(as_text)
    assert levels == ["AS", "EU"] and "In 'Region', 'NA' was taken as missing" in said
    right = analyzed(as_text, recode="Region:NA=North")[1]
    assert right != pytest.approx(without)
    for declared in (
        as_text.astype({"Region": "category"}),
        polars.DataFrame(data | {"Region": polars.Series(regions, dtype=polars.Categorical)}),
    ):
        assert analyzed(declared) == (["AS", "EU", "NA"], right, [])
        assert analyzed(declared, missing="NA") == (["AS", "EU"], without, [])
