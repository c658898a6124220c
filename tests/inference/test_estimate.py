import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.paper import capped
from tests.support import reference
from tests.support.scenarios import ASYMPTOTIC

X = {"x": ["a", "b", "c"]}
A, B, C = ({"x": level} for level in "abc")
BINARY = {"type": "binary"}
PAPERS = {"analysis": ASYMPTOTIC}


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def cell(arm, values, factors=()):
    return [(arm, value, factors) for value in values]


def test_every_number_agrees_with_the_formulas(lite):
    rng = np.random.default_rng(2)
    strata = {
        level: [
            (i % 3 % 2, None if i % 11 == 0 else rng.normal(i % 3 % 2 * effect, 1 + i % 3 % 2))
            for i in range(size)
        ]
        for level, size, effect in (("a", 40, 1), ("b", 70, 3), ("c", 25, -1))
    }
    trial = lite.new_trial(factors=X, planned_size=200, design=PAPERS)
    trial.load([(*person, {"x": level}) for level, people in strata.items() for person in people])
    result = trial.read("estimate", level=0.9)
    tau, within, between = reference.estimate(strata)
    error = math.sqrt(within + between)
    assert (result["estimate"], result["std_error"]) == pytest.approx((tau, error))
    assert result["variance"] == pytest.approx({"within": within, "between": between})
    assert result["confidence_interval"] == pytest.approx(stats.norm.interval(0.9, tau, error))
    assert result["test"] == pytest.approx(
        {"method": "wald", "statistic": tau / error, "p_value": 2 * stats.norm.sf(tau / error)}
        | {"std_error": error, "df": None, "null": 0, "sides": 2}
    )
    by_arm = [
        [v for people in strata.values() for a, v in people if a == arm and v is not None]
        for arm in (0, 1)
    ]
    assert result["unstratified_estimate"] == pytest.approx(np.mean(by_arm[1]) - np.mean(by_arm[0]))
    neyman = sum(
        (s["weight"] * sum(a["sd"] for a in s["arms"].values())) ** 2
        / sum(a["responded"] for a in s["arms"].values())
        for s in result["strata"]
    )
    assert result["efficiency"]["bound"] == pytest.approx(neyman + between)
    assert result["efficiency"]["ratio"] == pytest.approx((neyman + between) / error**2)
    k = 8.212 * result["responded"] / 200
    margin = error * math.sqrt((1 + 1 / k) * math.log((k + 1) / 0.05**2))
    assert trial.read("estimate")["confidence_sequence"] == pytest.approx(
        [tau - margin, tau + margin], rel=1e-4
    )


def test_the_asymptotic_analysis_of_rates_has_the_score_test_and_the_adjusted_interval(lite):
    rows = cell(0, [1] * 2 + [0] * 28) + cell(1, [True] * 9 + [False] * 11)
    result = lite.new_trial(outcome=BINARY, design=PAPERS).load(rows).read("estimate")
    chi2 = stats.chi2_contingency([[2, 28], [9, 11]], correction=False)
    assert [result["test"][name] for name in ("method", "statistic", "p_value")] == pytest.approx(
        ["score", chi2.statistic**0.5, chi2.pvalue]
    )
    error = math.sqrt(3 / 32 * 29 / 32 / 30 + 10 / 22 * 12 / 22 / 20)
    assert result["confidence_interval"] == pytest.approx(
        stats.norm.interval(0.95, 9.5 / 21 - 2.5 / 31, error)
    )


def test_a_binary_interval_never_leaves_minus_one_to_one(lite):
    result = (
        lite.new_trial(outcome=BINARY).load(cell(0, [0] * 10) + cell(1, [1] * 10)).read("estimate")
    )
    assert (
        result["estimate"]
        == result["confidence_interval"][1]
        == result["confidence_sequence"][1]
        == 1
    )
    assert 0.6 < result["confidence_interval"][0] < 0.8


@pytest.mark.parametrize("design", [{}, capped(1, scope="trial"), {"method": "minimization"}])
def test_an_empty_trial_gives_nulls_and_a_warning(lite, design):
    trial = lite.new_trial(factors=X, design=design)
    result = trial.read("estimate")
    assert result["estimate"] is result["std_error"] is result["efficiency"]["bound"] is None
    assert codes(result) == {"no_estimate"}
    assert trial.read("history")["points"] == trial.read("export") == []


def test_the_asymptotic_analysis_leaves_out_a_stratum_with_one_arm_and_names_it(lite):
    rows = cell(0, [1, 3], A) + cell(1, [5, 9], A) + cell(1, [100, 200], B) + cell(0, [None], B)
    result = lite.new_trial(factors=X, design=PAPERS).load(rows).read("estimate")
    assert (result["estimate"], result["variance"]) == (5, {"within": 5, "between": 0})
    assert [s["weight"] for s in result["strata"]] == [1, 0]
    assert "(x = b)" in next(
        w["message"] for w in result["warnings"] if w["code"] == "stratum_left_out"
    )


def test_a_cell_with_one_response_borrows_its_arms_variance(lite):
    rows = cell(0, [1, 3], A) + cell(1, [5, 9], A) + cell(0, [4], B) + cell(1, [7, 8, 12], B)
    result = lite.new_trial(factors=X).load(rows).read("estimate")
    assert result["variance"]["within"] == pytest.approx((2 / 2 + 8 / 2) / 4 + (2 / 1 + 7 / 3) / 4)
    assert {"variance_borrowed", "sparse_stratum"} <= codes(result)


def test_one_response_in_each_arm_gives_an_estimate_without_an_error(lite):
    result = lite.new_trial().load([(0, 1), (1, 4)]).read("estimate")
    assert (result["estimate"], result["std_error"], result["confidence_interval"]) == (
        3,
        None,
        None,
    )
    assert "no_variance" in codes(result)


def test_constant_responses_give_no_test(lite):
    rows = [(arm, 0.1 + 0.2 * arm, level) for arm in (0, 1) for level in (A, B, C)] * 11
    result = lite.new_trial(factors=X).load(rows).read("estimate")
    assert (result["estimate"], result["std_error"]) == (pytest.approx(0.2), 0)
    assert result["test"]["p_value"] is result["confidence_interval"] is None
    assert [s["target"] for s in result["strata"]] == [0.5] * 3 and "no_spread" in codes(result)


def test_all_zero_binary_responses_still_give_an_interval(lite):
    result = lite.new_trial(outcome=BINARY).load([(0, 0), (1, 0)] * 20).read("estimate")
    assert (result["estimate"], result["variance"]["within"], result["test"]["p_value"]) == (
        0,
        0,
        None,
    )
    assert result["confidence_interval"][0] < 0 < result["confidence_interval"][1]
    assert "no_spread" in codes(result)


def test_responses_near_1e9_keep_their_small_spread(lite):
    rows = [(i % 2, (i * i % 17 + 3 * (i % 2)) / 1024) for i in range(40)]
    near, far = (
        lite.new_trial().load([(a, base + v) for a, v in rows]).read("estimate")
        for base in (0, 1e9)
    )
    assert (
        far["std_error"] == near["std_error"]
        and far["strata"][0]["target"] == near["strata"][0]["target"]
    )
    assert far["estimate"] == pytest.approx(near["estimate"], abs=2e-7)  # a float's spacing at 1e9


@pytest.mark.parametrize("scale", [5e-324, 1e-160, 1e49])
@pytest.mark.parametrize("design", [{}, capped(0, scope="trial")])
def test_extreme_responses_never_give_an_error(lite, scale, design):
    trial = lite.new_trial(design=design).load([(i % 2, scale * (i % 7 - 3)) for i in range(30)])
    trial.assign("P", 201)
    assert abs(trial.read("estimate")["estimate"]) <= scale


def test_warnings_appear_when_they_should_and_not_otherwise(lite):
    noise = np.random.default_rng(4).normal(size=200)

    def warned(value, **fields):
        rows = [(i % 2, value(i, noise[i])) for i in range(200)]
        return codes(lite.new_trial(**fields).load(rows).read("estimate"))

    assert warned(lambda i, e: e) == set()
    waiting = capped(9, scope="trial") | {"burn_in": 101}
    assert warned(lambda i, e: e, design=waiting) == {"constraint_waiting", "sequence_not_started"}
    assert warned(lambda i, e: e + i / 100) == {"drift"}
    assert warned(lambda i, e: None if i % 8 < 2 else e) == {"many_missing"}
    assert warned(lambda i, e: None if i % 8 == 0 else e) == {"unequal_missing"}
    assert warned(lambda i, e: e * (1 + 30 * (i % 2))) == {"target_at_limit"}
    assert warned(lambda i, e: e + i % 2, design=capped(-5, "neyman")) == {"constraint_infeasible"}


def test_history_is_what_estimate_said_at_the_time(api):
    trial, rng, said = api.new_trial(factors=X, design={"burn_in": 2}), np.random.default_rng(5), []
    for i in range(40):
        trial.assign(i, x="ab"[i % 2])
        trial.respond(i, rng.normal())
        if i % 10 == 9:
            trial.respond(i - 3, rng.normal(), reason="corrected")
            trial.send("void", participant_id=i - 5, reason="in error")
            said.append(trial.read("estimate"))
    points = trial.read("history", points=4)["points"]
    for point, then in zip(points, said, strict=True):
        for name in ("randomized", "estimate", "confidence_interval", "confidence_sequence"):
            assert point[name] == then[name]
        assert point["bound"] == then["efficiency"]["bound"]
        assert point["strata"] == [
            {k: s[k] for k in ("factors", "stage", "share", "target", "shares", "targets")}
            for s in then["strata"]
        ]
    assert len(trial.read("history", points=1000)["points"]) == 88
