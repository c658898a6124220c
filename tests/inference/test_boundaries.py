"""Interim looks' figures, against those of rpact 3.3.4 and gsDesign 3.10.1."""

import math

import numpy as np
import pytest
from scipy import stats

import allocara
from allocara.design.interim import Interim
from allocara.errors import Invalid
from allocara.inference.crossing import Statistics
from allocara.inference.look_schedule import LookSchedule
from benchmarks import scenarios as s

THIRDS = {"looks": [1 / 3, 2 / 3]}


def schedule(times, interim=THIRDS, count=1, correlation=0.5, final=False):
    interim = Interim(**interim)
    found = LookSchedule(interim, interim.times(100), Statistics(count, correlation))
    for place, time in enumerate(times, 1):
        found = found.then(time, final and place == len(times))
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
    interim = THIRDS | {"futility": 0.39355}
    first, second = schedule([1 / 3], interim), schedule([1 / 3, 2 / 3], interim)
    assert first.conditional_power(1.5) == pytest.approx(0.77671, abs=1e-5)
    assert second.conditional_power(1.5) == pytest.approx(0.39355, abs=1e-5)
    assert second.futility_boundary() == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize(("arms", "gap"), [(2, 6e-3), (2, 1e-3), (2, 1e-4), (4, 6e-3)])
def test_a_look_just_before_the_final_one_leaves_the_error_at_alpha(arms, gap):
    times = np.array([1 - gap, 1])
    found = schedule(times.tolist(), count=arms - 1, final=True).boundaries
    over_time = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    if arms == 2:
        both = stats.multivariate_normal(cov=over_time, abseps=1e-9, releps=1e-9).cdf(found)
        assert 1 - both == pytest.approx(0.025, abs=1e-6)
    else:
        covariance = np.kron(over_time, 0.5 + 0.5 * np.eye(3))
        normal = stats.multivariate_normal(cov=covariance, seed=1, maxpts=300_000)
        assert 1 - normal.cdf(np.repeat(found, 3)) == pytest.approx(0.025, abs=1e-4)


def test_a_protocols_own_boundaries_say_what_they_spend():
    own = {"boundaries": {"efficacy": [3.71030, 2.51143, 1.99305]}}
    found, spending = planned(THIRDS | own), planned(THIRDS)
    assert found.interim.alpha_spent == pytest.approx(spending.interim.alpha_spent, abs=1e-6)
    assert found.sample_size == pytest.approx(spending.sample_size, abs=1) and not found.warnings
    naive = planned(THIRDS | {"boundaries": {"efficacy": [1.96] * 3}})
    assert naive.interim.alpha_spent[-1] == pytest.approx(0.107 / 2, abs=5e-4)  # Armitage's table
    assert [w.code for w in naive.warnings] == ["alpha_exceeded"]


@pytest.mark.long
def test_looks_by_count_are_those_of_the_same_fractions():
    counted = planned({"looks": {"first": 20, "every": 25}})
    assert counted.interim.information_fractions == [0.2, 0.45, 0.7, 0.95, 1]
    assert (
        counted.interim.boundaries == planned({"looks": [0.2, 0.45, 0.7, 0.95]}).interim.boundaries
    )
    n = planned({"looks": {"first": 50_000, "every": 40_000}}).sample_size
    assert n == pytest.approx(planned({"looks": [50_000 / n, 90_000 / n]}).sample_size, abs=3)


def test_a_hundred_looks_hold_the_error():
    times = np.arange(1, 101) / 100
    found = schedule(
        times.tolist(), {"looks": times[:-1].tolist(), "spending": "pocock"}
    ).boundaries
    steps = np.random.default_rng(1).standard_normal((100_000, 100), dtype=np.float32)
    crossed = (steps.cumsum(axis=1) / np.sqrt(100 * times) >= found).any(axis=1).mean()
    assert crossed == pytest.approx(0.025, abs=0.0015)  # three standard errors


def test_very_early_and_very_close_looks_still_hold_the_error():
    early = schedule([0.001, 0.02, 0.5, 0.500001, 0.999999, 1]).boundaries
    assert early[0] == math.inf and 14 < early[1] < 17
    plain = schedule([0.5, 1]).boundaries
    assert early[2] == pytest.approx(plain[0]) and early[3] > early[2]
    assert early[4] == pytest.approx(plain[1], abs=1e-4)


def test_alpha_stays_spent_when_the_planned_size_grows():
    interim = Interim(**THIRDS)
    grown = LookSchedule(interim, (), times=(0.25,), allowed=(interim.spent(0.5),)).then(0.4)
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
        ({"looks": {"first": 10}}, "looks.every: is required$"),
        ({"looks": ["0.5"]}, r"looks.0: .*without the quotes$"),
        ({"looks": [0.5], "harm": -2.5}, "without its minus sign"),
        (THIRDS | {"boundaries": {"efficacy": [3, 2]}}, "has 2 values, and needs 3"),
        ({"looks": [0.5], "boundaries": {"efficacy": [3, 2], "futility": [0, 2]}}, "needs 1"),
        ({"looks": [0.5], "boundaries": {"efficacy": [3, 2], "futility": [3]}}, "must be below"),
        ({"looks": [0.5], "boundaries": {"efficacy": [3, 2]}, "spending": "pocock"}, "only one"),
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


def test_early_looks_by_count_can_put_the_power_out_of_reach():
    own = {"efficacy": [4, 2], "futility": [0]}
    found = planned({"looks": {"first": 60, "every": 1000}, "boundaries": own})
    assert found.sample_size is None and [w.code for w in found.warnings] == ["power_out_of_reach"]


def test_a_needed_size_that_the_boundaries_do_not_fit_is_warned_of():
    found = planned({"looks": {"first": 50, "every": 50}, "boundaries": {"efficacy": [5, 2]}})
    assert found.sample_size > 100 and [w.code for w in found.warnings] == ["looks_do_not_fit"]


@pytest.mark.parametrize("floor", [1e-6, 0.1, 0.8])
@pytest.mark.parametrize("gain", [1.0, 1.5])
@pytest.mark.parametrize("taken", [1, 10, 19, 20])
def test_among_many_looks_the_futility_boundary_has_the_floors_power(floor, gain, taken):
    times = [look / 21 for look in range(1, 21)]
    look = schedule(times[:taken], {"looks": times, "futility": floor})
    power = look.conditional_power(look.futility_boundary(gain), gain)
    at_efficacy = look.conditional_power(look.boundaries[-1], gain)  # which it never passes
    assert power == pytest.approx(min(floor, at_efficacy), rel=1e-7)
