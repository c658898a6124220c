import csv
import io

import openpyxl
import pytest

import allocara

IDS = [
    "=1+1",
    "+1",
    "-2",
    "@x",
    "'=y",
    "'z",
    "007",
    "1.0",
    "1.2E+3",
    "NA",
    'a,"b";c',
    "<r>&</r>",
    "http://x/",
    "Zoë",
    "_x0041_",
]
SPEC = {
    "arms": ["-", "=B"],
    "factors": {"value": ["+", "NA"], "Code": ["01", "1"], "site": ["A", "B"]},
    "design": {"burn_in": 2, "stratify_by": []},
}


@pytest.fixture
def trial(api):
    trial = api.new_trial(**SPEC)
    for i, name in enumerate(IDS):
        trial.assign(name, **{factor: levels[i % 2] for factor, levels in SPEC["factors"].items()})
        if i != 3:
            trial.respond(name, (0.1 + 0.2) * (i - 4) ** 7 * 1e-3)
    trial.send("void", participant_id="007", reason="in error")
    trial.send("transfer", participant_id="@x", site="A", reason="moved")
    trial.send("unblind", participant_id="NA", reason="emergency")
    trial.send("correct-factors", participant_id="+1", factors={"site": "A"}, reason="typo")
    return trial


def exported(trial, format):
    return trial.api.get(f"{trial.path}/export", params={"format": format}).content


@pytest.mark.parametrize("format", ["json", "csv", "xlsx"])
def test_an_export_imports_again_without_loss(api, trial, format):
    again = api.new_trial(**SPEC)
    reply = again.upload("import", exported(trial, format))
    assert reply.status_code == 201, reply.text
    assert again.read("export") == [row | {"imported": True} for row in trial.read("export")]
    assert again.read("estimate") == trial.read("estimate")
    again.verified()


def test_text_stays_text_in_a_spreadsheet(trial):
    sheet = openpyxl.load_workbook(io.BytesIO(exported(trial, "xlsx"))).active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:3]] == [
        ("=1+1", "s"),
        ("+1", "s"),
    ]
    rows = list(csv.DictReader(io.StringIO(exported(trial, "csv").decode("utf-8-sig"))))
    assert [row["participant_id"] for row in rows[:4]] == ["'=1+1", "'+1", "'-2", "'@x"]
    assert float(rows[0]["value"]) < 0


def test_analyze_of_an_export_leaves_the_voided_out(trial):
    result = allocara.analyze(exported(trial, "csv"), arm="arm", control="-", outcome="value")
    assert result.estimate == trial.read("estimate")["estimate"]


@pytest.mark.parametrize("format", ["json", "csv", "xlsx"])
def test_covariates_and_several_arms_probabilities_come_back(lite, format):
    spec = {
        "arms": ["a", "=b", "c"],
        "factors": {"age": ["young", "old"]},
        "covariates": {"age": {"cuts": [65]}, "value": {}, "target.a": {}, "weight": {}},
        "design": {"burn_in": 2, "stratify_by": [], "analysis": {"adjust_for": ["value"]}},
    }
    trial, again = lite.new_trial(**spec), lite.new_trial(**spec)
    for i in range(10):
        numbers = {"age": 60 + i, "value": (0.1 + 0.2) * i, "target.a": -i, "weight": i or None}
        trial.send("assign", participant_id=i, covariates=numbers)
        trial.respond(i, i**2 / 7)
    trial.send("assign", participant_id="no age", factors={"age": "old"})
    trial.send("correct-factors", participant_id=1, covariates={"age": 71}, reason="typo")
    reply = again.upload("import", exported(trial, format))
    assert reply.status_code == 201, reply.text
    rows = trial.read("export")
    assert len(set(rows[-1]["probabilities"].values())) == 3 and rows[1]["corrected_factors"]
    assert again.read("export") == [row | {"imported": True} for row in rows]
    assert again.read("estimate") == trial.read("estimate")
    again.verified()
