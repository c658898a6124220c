import numpy as np
import pytest

import allocara
from allocara.errors import Invalid
from benchmarks.paper import budget, capped
from benchmarks.scenarios import equal_strata, rates
from tests.support.scenarios import ASYMPTOTIC, BINARY, CONTINUOUS, normal, one_stratum


def targets(result):
    return [stratum.target for stratum in result.strata]


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("scenario", "design", "bound", "shares"),
    [
        (CONTINUOUS, {}, 0.1360121, [0.3333, 0.75, 0.2]),
        (CONTINUOUS, capped(17), 0.1613258, [0.3333, 0.3131, 0.2]),
        (CONTINUOUS, capped(13.5, scope="trial"), 0.1475111, [0.1292, 0.5078, 0.1662]),
        (CONTINUOUS, budget(300), 0.1568156, [0.1164, 0.4153, 0.135]),
        (CONTINUOUS, capped(13) | {"stratify_by": []}, 0.2717716, [0.2326]),
        (BINARY, capped(0.55), 0.00207873, [0.125, 0.5]),
    ],
)
def test_exact_bounds_and_targets_of_the_papers_populations(scenario, design, bound, shares):
    result = allocara.bound(scenario=scenario, design=design, n=500)
    assert f"{result.bound:.6g}" == f"{bound:.6g}"
    assert result.design_variance == pytest.approx(result.bound)
    assert [round(share, 4) for share in targets(result)] == shares
    assert round(result.true_effect, 7) == (0.2666667 if scenario is BINARY else 14.2878345)


def test_a_trial_wide_constraint_saves_11_percent_at_the_same_mean_outcome():
    by_stratum = allocara.bound(scenario=CONTINUOUS, design=capped(17), n=500)
    whole = allocara.bound(
        scenario=CONTINUOUS, design=capped(by_stratum.mean_outcome, scope="trial"), n=500
    )
    assert whole.mean_outcome == pytest.approx(by_stratum.mean_outcome)
    assert round(1 - whole.bound / by_stratum.bound, 2) == 0.11


def test_other_strata_make_up_for_one_that_stops_at_its_limit():
    result = allocara.bound(scenario=CONTINUOUS, design=budget(250), n=500)
    assert targets(result)[0] == 0.1 > result.strata[0].optimal_target
    assert 100 + 900 * sum(targets(result)) / 3 == pytest.approx(250)
    assert codes(result) == ["target_at_limit"]


@pytest.mark.parametrize("scope", ["stratum", "trial"])
@pytest.mark.parametrize(("policy", "share"), [("nearest", 0.1), ("neyman", 0.75)])
def test_an_infeasible_constraint_has_no_bound(scope, policy, share):
    scenario = one_stratum(normal(10, 1), normal(20, 3))
    result = allocara.bound(scenario=scenario, design=capped(9, policy, scope), n=100)
    assert targets(result) == pytest.approx([share])
    assert result.bound is None and result.unconstrained_bound == pytest.approx(0.16)
    assert "constraint_infeasible" in codes(result)


@pytest.mark.parametrize("scope", ["stratum", "trial"])
def test_a_constraint_that_only_the_limits_prevent_is_not_ignored(scope):
    scenario = one_stratum(normal(10, 1), normal(20, 3))
    result = allocara.bound(scenario=scenario, design=capped(10.5, "neyman", scope), n=100)
    assert targets(result) == pytest.approx([0.1])
    assert result.strata[0].optimal_target == pytest.approx(0.05)


@pytest.mark.parametrize("scope", ["stratum", "trial"])
def test_a_constraint_that_needs_an_empty_arm_has_no_bound(scope):
    scenario = one_stratum(normal(10, 1), normal(20, 3))
    assert allocara.bound(scenario=scenario, design=capped(10, scope=scope), n=100).bound is None


def test_where_limits_a_constraint_to_its_strata():
    constraint = {"at_least": 18, "where": {"X": 1}}
    result = allocara.bound(
        scenario=CONTINUOUS, design={"target": {"constraints": [constraint]}}, n=500
    )
    assert result.strata[0].mean_outcome == pytest.approx(18)
    assert targets(result)[1:] == pytest.approx([0.75, 0.2])


@pytest.mark.parametrize("design", [{}, budget(1000)])
def test_no_spread_in_either_arm_gives_a_half(design):
    result = allocara.bound(scenario=one_stratum(normal(1, 0), normal(2, 0)), design=design, n=10)
    assert targets(result) == pytest.approx([0.5]) and result.bound == 0


def test_sample_size_is_the_textbooks():
    scenario, design = one_stratum(normal(0, 1), normal(0.5, 1)), {"analysis": ASYMPTOTIC}
    result = allocara.bound(scenario=scenario, design=design, n=10, power=0.9)
    assert result.sample_size == result.equal_allocation_sample_size == 169  # 4 × 10.507/0.25
    assert allocara.bound(scenario=one_stratum(normal(0, 1)), n=10).sample_size is None


def test_missing_responses_cost_precision():
    scenario = one_stratum(normal(0, 1), missing=0.2)
    assert allocara.bound(scenario=scenario, n=100).bound == pytest.approx(4 / 80)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"method": "dbcd", "ratio": [3, 1]}, "ratio"),
        ({"method": "minimization", "ratio": [300, 1]}, "ratio may sum"),
        ({"method": "permuted_block", "ratio": [3, 1], "block_sizes": [6]}, "multiples of 4"),
        ({"method": "coin"}, "one of: dbcd"),
        ({"burn_in": 1}, "burn_in"),
        ({"target_limits": [0.9, 0.1]}, "lowest, highest"),
        ({"target": {"rule": "urn", "better": "higher"}}, "binary"),
        ({"target": {"rule": "rsihr", "better": "higher"}}, "binary"),
        ({"target": {"rule": "rsihr"}}, "better"),
        ({"target": {"rule": "neyman", "constraints": []}}, "constraints"),
        ({"target": {"constraints": [{}]}}, "at_most or at_least"),
        (
            {"target": {"constraints": [{"on": "cost", "at_most": 1, "costs": {"control": 1}}]}},
            "both arms",
        ),
        ({"target": {"constraints": [{"at_most": 1, "where": {"x": 9}}]}}, "'1', '2', '3'"),
        (
            {"stratify_by": [], "target": {"constraints": [{"at_most": 1, "where": {"x": 1}}]}},
            "stratify_by",
        ),
        ({"stratify_by": ["age"]}, "'age' is no factor"),
        ({"method": "minimization", "weights": {"x": 0}}, "above 0"),
    ],
)
def test_a_design_that_cannot_be_honoured_is_refused(design, cause):
    with pytest.raises(Invalid, match=cause):
        allocara.bound(scenario=CONTINUOUS, design=design, n=100)


def test_a_scenario_that_is_only_partly_binary_gets_a_warning():
    scenario = one_stratum({"distribution": "bernoulli", "p": 0.5}, normal(1, 1))
    assert codes(allocara.bound(scenario=scenario, n=100)) == ["mixed_outcomes"]


FOUR_ARMS = equal_strata(*(normal(0, sd) for sd in (1, 1, 2, 3)))


def test_with_several_arms_control_gets_root_k_times_its_spread():
    result = allocara.bound(scenario=FOUR_ARMS, n=800)
    weights = np.array([3**0.5, 1, 2, 3])
    assert list(result.strata[0].targets.values()) == pytest.approx(weights / weights.sum())
    assert result.bound == pytest.approx(weights.sum() ** 2 / 3 / 800)
    assert np.mean([c.design_variance for c in result.comparisons]) == pytest.approx(result.bound)
    assert result.true_effect is result.sample_size is result.strata[0].target is None


def test_the_default_limits_leave_room_for_ten_arms():
    result = allocara.bound(scenario=equal_strata(*[normal(0, 1)] * 10), n=1000)
    assert result.strata[0].targets["control"] == pytest.approx(0.25) and codes(result) == []


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"method": "complete", "ratio": [1, 1]}, "2 numbers, and there are 4 arms"),
        ({"target_limits": [0.3, 0.9]}, "cannot sum to 1"),
        ({"target_limits": [0.1, 0.2]}, "cannot sum to 1"),
        ({"method": "efron"}, "efron takes two arms"),
        ({"target": {"rule": "rsihr", "better": "lower"}}, "rsihr takes two arms"),
        ({"target": {"rule": "fixed", "share": 0.5}}, "needs shares"),
        ({"analysis": {"stratify_by": []}}, "would be biased"),
        ({"analysis": {"adjust_for": ["age"]}}, "'age' is no covariate"),
        ({"analysis": {"margin": 1}}, "needs better"),
    ],
)
def test_a_design_that_does_not_fit_four_arms_is_refused(design, cause):
    with pytest.raises(Invalid, match=cause):
        allocara.bound(scenario=FOUR_ARMS, design=design, n=100)


def test_a_binary_trial_is_sized_for_its_score_test():
    design = {"method": "permuted_block", "ratio": [2, 1]}
    result = allocara.bound(scenario=rates(0.10, 0.03, count=1), design=design, n=10)
    assert result.sample_size == pytest.approx(461, rel=0.01)  # statsmodels'


def test_a_continuous_trial_is_sized_for_its_t_test():
    scenario, design = one_stratum(normal(0, 1), normal(1, 1)), {"method": "permuted_block"}
    assert allocara.bound(scenario=scenario, design=design, n=10).sample_size == 34  # Cohen's 17
