"""`analyze` and `scenario` on several arms, covariates and exports."""

import numpy as np
import pytest

import allocara
from allocara.errors import Invalid
from allocara.files.finished import Roles, read_finished
from allocara.files.options import Upload
from allocara.files.pilot import pilot_request
from tests.support.files import codes, text

ARMS = ["a", "b", "c"]
ROLES = {"arm": "arm", "control": "a", "outcome": "value", "strata": ["risk"]}


def people(count=90):
    random = np.random.default_rng(1)
    rows = [["participant_id", "arm", "risk", "base", "twin", "value"]]
    for i in range(count):
        base, noise, other = random.normal(size=3).round(3).tolist()
        value = round(i % 3 + i % 2 + (2 + i % 3) * base + noise, 3)
        rows.append([f"P{i}", ARMS[i % 3], "lh"[i % 2], base, round(base + other / 3, 3), value])
    return rows


def plan(rows, **roles):
    return pilot_request(read_finished(Upload(text(rows).encode()), Roles(**ROLES | roles)), None)


@pytest.mark.parametrize(
    "analysis", [{}, {"method": "asymptotic"}, {"better": "lower", "margin": 0.5}]
)
def test_analyze_compares_every_arm_as_the_server_does(lite, analysis):
    rows = people()
    rows[1][3] = rows[2][5] = None
    analysis = analysis | {"adjust_for": ["base"]}
    trial = lite.new_trial(
        arms=ARMS,
        factors={"risk": ["h", "l"]},
        covariates={"base": {}},
        design={"analysis": analysis},
        planned_size=90,
    )
    assert trial.upload("import", text(rows)).status_code == 201
    result = allocara.analyze(text(rows).encode(), **ROLES, **analysis)
    assert result.model_dump(mode="json")["comparisons"] == trial.read("estimate")["comparisons"]
    (warning,) = result.warnings
    assert warning.code == "covariate_missing" and "correct-factors" not in warning.message


def test_an_outlier_is_named_and_no_design_is_judged():
    rows = people(48)
    rows[7][5] = 1400
    result = allocara.analyze(text(row[1:] for row in rows).encode(), **ROLES, treatment="b")
    assert set(codes(result)) == {"other_arms_left_out", "outlier"}
    assert "row 8 (1400)" in result.warnings[-1].message


def test_matched_pairs_give_the_paired_standard_error():
    values = np.random.default_rng(2).normal(size=(20, 2)) + np.arange(20)[:, None]
    rows = [[ARMS[arm], pair, values[pair, arm]] for pair in range(20) for arm in (0, 1)]
    result = allocara.analyze(text([["arm", "risk", "value"], *rows]).encode(), **ROLES)
    paired = np.diff(values).std(ddof=1) / 20**0.5
    assert (result.std_error, result.test.df) == pytest.approx((paired, 19))


def test_corrected_strata_fall_back_on_the_level_as_randomized(lite):
    rows = people(24)
    trial = lite.new_trial(arms=ARMS, factors={"risk": ["h", "l"]})
    trial.upload("import", text(rows))
    trial.send("correct-factors", participant_id="P0", factors={"risk": "h"}, reason="typo")
    export = lite.get(f"{trial.path}/export", params={"format": "csv"}).content
    rows[1][2] = "h"
    found = allocara.analyze(export, **ROLES | {"strata": "corrected.risk"})
    assert found.comparisons == allocara.analyze(text(rows).encode(), **ROLES).comparisons


def test_a_plan_has_the_pilots_adjusted_effects_and_variance():
    request, notices = plan(people(600), adjust_for=["base"])
    pilot = allocara.analyze(text(people(600)).encode(), **ROLES, adjust_for="base")
    exact = allocara.bound(scenario=request["scenario"], design=request["designs"]["equal"], n=600)
    for planned, found in zip(exact.comparisons, pilot.comparisons, strict=True):
        assert planned.true_effect == pytest.approx(found.estimate)
        assert planned.design_variance == pytest.approx(found.std_error**2, rel=0.05)
    adaptive = request["designs"]["adaptive"]
    assert (adaptive["estimates"], adaptive["analysis"]) == ("pooled", {"adjust_for": ["base"]})
    assert not notices


def test_a_plan_says_what_it_cannot_carry_over():
    rows = people()
    for row in rows[1::2]:
        row[3] = None
    request, notices = plan(rows, adjust_for=["base"])
    assert [s["covariates"]["base"] is None for s in request["scenario"]["strata"]] == [False, True]
    assert [notice.code for notice in notices] == ["covariate_missing"]

    summed = [people()[0], *([*row[:5], row[3] + row[4]] for row in people()[1:])]
    assert plan(summed, adjust_for=["base", "twin"])[1][0].code == "covariates_correlated"
    constant = [people()[0], *([*row[:3], 0.1, *row[4:]] for row in people()[1:])]
    assert plan(constant, adjust_for=["base"])[1][0].code == "covariate_unused"

    binary = [people()[0], *([*row[:5], int(row[5] > 1)] for row in people()[1:])]
    request, notices = plan(binary, adjust_for=["base"])
    assert notices[0].code == "no_slopes"
    assert allocara.bound(scenario=request["scenario"], design=request["designs"]["equal"], n=90)


def test_a_margin_needs_a_direction():
    with pytest.raises(Invalid, match="needs better"):
        allocara.analyze(text(people()).encode(), **ROLES, margin=1)
