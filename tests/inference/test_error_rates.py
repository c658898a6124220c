"""A quick form of `python -m benchmarks.inference`."""

import pytest

import allocara
from benchmarks.scenarios import ERROR_RATE_CASES, rates


@pytest.mark.parametrize("case", ["binary 0.1, n = 200", "skewed, no effect, n = 500"])
def test_errors_stay_near_five_percent_with_no_effect(case):
    scenario, n = ERROR_RATE_CASES[case]
    result = allocara.simulate(
        scenario=scenario, designs={"d": {}}, n=n, replicates=20_000, seed=1, monitor=True
    )
    design = result.designs["d"]
    assert 0.04 < design.stratified.rejection_rate.value <= 0.065
    assert 0.935 <= design.stratified.coverage.value < 0.965
    assert 0.005 < design.stratified.sequence_miss_rate.value <= 0.05


def test_the_binary_interval_covers_with_many_small_strata():
    result = allocara.simulate(scenario=rates(0.1, 0.9, 20), designs={"d": {}}, n=200, seed=1)
    assert result.designs["d"].stratified.coverage.value >= 0.935
    assert result.designs["d"].stratified.sequence_miss_rate is None
