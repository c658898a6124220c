"""Interim looks' figures, against those of rpact 3.3.4 and gsDesign 3.10.1."""

import math

import numpy as np
import pytest
from scipy import stats

import allocara
from allocara.design.interim import Interim
from allocara.errors import Invalid
from allocara.inference.look_schedule import LookSchedule
from benchmarks import scenarios as s

THIRDS = {"looks": [1 / 3, 2 / 3]}


def schedule(times, interim=THIRDS, count=1, correlation=0.5, final=False):
    found, interim = LookSchedule((), (), count, correlation), Interim(**interim)
    for place, time in enumerate(times, 1):
        found = found.then(interim, time, final and place == len(times))
    return found


def planned(interim, arms=2, **more):
    scenario = s.equal_strata(s.normal(0, 1), *[s.normal(0.02, 1)] * (arms - 1))
    design = s.BLOCKS | {"analysis": {"better": "higher"}, "interim": interim}
    return allocara.bound(scenario=scenario, design=design, n=100, power=0.9, **more)


@pytest.mark.parametrize(
    ("interim", "boundaries", "inflation", "expected"),
    [
        (THIRDS, [3.71030, 2.51143, 1.99305], 1.01185, 0.81147),
        (
            {"looks": [0.2, 0.4, 0.6, 0.8]},
            [4.87688, 3.35701, 2.68028, 2.28982, 2.03103],
            1.02308,
            0.75867,
        ),
        (THIRDS | {"spending": "pocock"}, [2.27943, 2.29491, 2.29594], 1.15422, 0.72116),
        (
            THIRDS | {"spending": "hwang_shih_decani", "gamma": -4},
            [3.01074, 2.54653, 1.99923],
            1.01520,
            0.78365,
        ),
    ],
)
def test_boundaries_and_sizes_of_each_spending_function(interim, boundaries, inflation, expected):
    result, fixed = planned(interim), planned(None).sample_size
    assert result.interim.boundaries == pytest.approx(boundaries, abs=1e-5)
    assert (result.interim.inflation, result.sample_size / fixed) == pytest.approx(
        [inflation] * 2, abs=1e-4
    )
    assert (
        result.interim.expected_inflation,
        result.interim.expected_size / fixed,
    ) == pytest.approx([expected] * 2, abs=1e-4)


@pytest.mark.parametrize(("arms", "boundaries"), [(3, [3.16253, 2.22130]), (4, [3.27408, 2.35837])])
def test_several_arms_spend_on_the_largest_statistic(arms, boundaries):
    assert planned({"looks": [0.5]}, arms).interim.boundaries == pytest.approx(boundaries, abs=1e-4)


def test_with_more_looks_and_arms_the_error_is_scipys():
    times, correlation = np.array([0.25, 0.5, 0.75, 1]), 0.7
    found = schedule(times.tolist(), THIRDS | {"spending": "pocock"}, 3, correlation).boundaries
    over_time = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    covariance = np.kron(over_time, correlation + (1 - correlation) * np.eye(3))
    inside = stats.multivariate_normal(cov=covariance, seed=1, maxpts=300_000).cdf(
        np.repeat(found, 3)
    )
    assert 1 - inside == pytest.approx(0.025, abs=2e-4)


@pytest.mark.parametrize(("last", "boundary"), [(393, 2.01369), (370, 2.00351)])
def test_looks_spend_by_the_responses_that_are_really_in(last, boundary):
    found = schedule([205 / 387, 285 / 387, last / 387], final=True)
    assert found.boundaries == pytest.approx([2.86690, 2.39299, boundary], abs=1e-5)


def test_conditional_power_under_the_current_trend():
    interim = Interim(**THIRDS, futility=0.39355)
    first, second = schedule([1 / 3]), schedule([1 / 3, 2 / 3])
    assert first.conditional_power(interim, 1.5) == pytest.approx(0.77671, abs=1e-5)
    assert second.conditional_power(interim, 1.5) == pytest.approx(0.39355, abs=1e-5)
    assert second.futility_boundary(interim) == pytest.approx(1.5, abs=1e-4)


def test_very_early_and_very_close_looks_still_hold_the_error():
    early = schedule([0.001, 0.02, 0.5, 0.500001, 0.999999, 1]).boundaries
    assert early[0] == math.inf and 14 < early[1] < 17
    plain = schedule([0.5, 1]).boundaries
    assert early[2] == pytest.approx(plain[0]) and early[3] > early[2]
    assert early[4] == pytest.approx(plain[1], abs=1e-4)


def test_alpha_stays_spent_when_the_planned_size_grows():
    interim = Interim(**THIRDS)
    grown = LookSchedule((0.25,), (interim.spent(0.5),), 1, 0).then(interim, 0.4)
    assert grown.boundaries[1] == math.inf


def test_the_power_curve_passes_through_the_sample_size():
    for interim in (None, THIRDS | {"futility": 0.2}):
        n = planned(interim).sample_size
        powers = [
            point.power for point in planned(interim, sizes=[20, n - 1, n, 6 * n]).power_curve
        ]
        assert powers[0] < 0.06 and powers[1] < 0.9 <= powers[2] < 0.9001 and powers[3] > 0.999


@pytest.mark.parametrize(
    ("interim", "cause"),
    [
        ({"looks": [0.6, 0.3]}, "must rise"),
        ({"looks": [0.5, 1]}, "looks"),
        ({"looks": [0.5], "spending": "hwang_shih_decani"}, "gamma"),
        ({"looks": [0.5], "gamma": 1}, "gamma"),
    ],
)
def test_a_bad_plan_of_looks_is_refused(interim, cause):
    with pytest.raises(Invalid, match=cause):
        planned(interim)


def test_looks_need_a_direction_and_harm_has_no_sample_size():
    scenario = s.equal_strata(s.normal(0, 1), s.normal(1, 1))
    with pytest.raises(Invalid, match="better"):
        allocara.bound(scenario=scenario, design={"interim": THIRDS}, n=100)
    design = {"interim": THIRDS, "analysis": {"better": "lower"}}
    result = allocara.bound(scenario=scenario, design=design, n=100)
    assert result.sample_size is result.interim.expected_size is None
