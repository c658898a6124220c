"""Covariates that are categories, in a live trial."""

import numpy as np
import pytest

import allocara
from tests.support.files import codes

LEVELS = ["north", "east", "south, far"]


def adjusted_for(lite, covariates):
    design = {"estimates": "pooled", "analysis": {"adjust_for": list(covariates)}}
    return lite.new_trial(covariates=covariates, design=design)


def test_a_category_counts_as_its_indicators_do(lite):
    by_level = adjusted_for(lite, {"region": {"levels": LEVELS}, "age": {}})
    by_hand = adjusted_for(lite, {"east": {}, "south": {}, "age": {}})
    rng = np.random.default_rng(1)
    for i, (place, age, noise) in enumerate(
        zip(rng.integers(3, size=60), *rng.normal(size=(2, 60)), strict=True)
    ):
        known = i % 11 > 0
        region = {"region": LEVELS[place].upper() if known else None}
        flags = {"east": float(place == 1), "south": float(place == 2)} if known else {}
        arms = [
            trial.send("assign", participant_id=i, covariates=own | {"age": age})["arm"]
            for trial, own in ((by_level, region), (by_hand, flags))
        ]
        assert arms[0] == arms[1]
        for trial in (by_level, by_hand):
            trial.respond(i, [0, 6, -5][place] + age + noise * (1 + 2 * (arms[0] == "control")))
    for trial, own in ((by_level, {"region": "east"}), (by_hand, {"east": 1, "south": 0})):
        trial.send("correct-factors", participant_id=0, covariates=own, reason="found")

    live = by_level.read("estimate")
    assert live["comparisons"] == by_hand.read("estimate")["comparisons"]
    assert by_level.send("verify")["ok"]
    export = lite.get(f"{by_level.path}/export?format=csv").content
    roles = {"arm": "arm", "control": "control", "outcome": "value"}
    again = allocara.analyze(export, adjust_for=["region", "age"], **roles)
    assert again.estimate == pytest.approx(live["estimate"], abs=1e-9)

    copy = adjusted_for(lite, {"region": {"levels": LEVELS}, "age": {}})
    assert copy.upload("import", export).status_code == 201
    assert copy.read("estimate")["estimate"] == live["estimate"]
    assert copy.read("export")[0]["covariates"]["region"] == "east"


@pytest.mark.parametrize(
    ("covariates", "cause"),
    [({"region": "west"}, "'north', 'east'"), ({"age": "60"}, "without the quotes")],
)
def test_a_value_of_the_wrong_kind_is_refused(lite, covariates, cause):
    trial = adjusted_for(lite, {"region": {"levels": LEVELS}, "age": {}})
    assert cause in trial.send("assign", 422, participant_id="P", covariates=covariates)["detail"]


@pytest.mark.long
def test_a_rerandomization_test_adjusts_for_a_category(lite, compiled):
    trial = adjusted_for(lite, {"region": {"levels": LEVELS}})
    for i in range(40):
        trial.send("assign", participant_id=i, covariates={"region": LEVELS[i % 3]})
        trial.respond(i, 10 * (i % 3 == 1) + i % 7)
    tested = trial.send("rerandomization-test", replicates=200, seed=1)
    assert tested["estimate"] == pytest.approx(trial.read("estimate")["estimate"])


def test_an_export_keeps_the_level_na_and_is_doubted_where_levels_are_numbers(lite):
    trial = adjusted_for(lite, {"zone": {"levels": ["EU", "NA"]}, "grade": {"levels": [1, 2, 10]}})
    own = [{"zone": ["EU", "NA", None][i % 3], "grade": [1, 2, 10][i % 7 % 3]} for i in range(40)]
    arms = ["control", "treatment"]
    rows = [
        {"participant_id": i, "arm": arms[i % 2], "value": i * i % 17, "covariates": own[i]}
        for i in range(40)
    ]
    lite.call(f"{trial.path}/import", rows)
    export = lite.get(f"{trial.path}/export?format=csv").content
    roles = {"arm": "arm", "control": "control", "outcome": "value", "adjust_for": list(own[0])}
    assert "taken_as_number" in codes(allocara.analyze(export, **roles))
    stated = allocara.analyze(export, categorical="grade", **roles)
    assert stated.estimate == pytest.approx(trial.read("estimate")["estimate"], abs=1e-9)
