"""A binary outcome's ratios. Single tables are checked against SciPy's optimizer."""

import numpy as np
import pytest
from scipy import optimize, special

from allocara.inference.estimator import compare
from allocara.simulation.experiment import Run
from benchmarks import scenarios as s
from tests.support.simulated import experiment


def table(local, *arms):
    """Each arm as (events, size)."""
    rows = [(arm, int(i < events)) for arm, (events, size) in enumerate(arms) for i in range(size)]
    return local(binary=True, design=s.BLOCKS).load(rows).estimate()


def test_seven_of_34_against_one(local):
    (found,) = table(local, (1, 34), (7, 34)).comparisons
    assert found.confidence_interval[0] > 0 and found.risk_ratio.estimate == pytest.approx(7)
    assert found.risk_ratio.confidence_interval == pytest.approx((1.21, 43.0), rel=3e-3)


@pytest.mark.parametrize("arms", [((1, 34), (7, 34)), ((18, 20), (5, 31)), ((40, 90), (9, 10))])
@pytest.mark.parametrize("name", ["risk_ratio", "odds_ratio"])
def test_at_each_end_pearsons_statistic_is_the_critical_one(local, arms, name):
    events, sizes = np.transpose(arms)
    for end in getattr(table(local, *arms).comparisons[0], name).confidence_interval:

        def rates(p, end=end):
            return np.array([p, end * p / (1 + (end - 1) * p * (name == "odds_ratio"))])

        def deviance(p, rates=rates):
            return -(
                special.xlogy(events, rates(p)) + special.xlog1py(sizes - events, -rates(p))
            ).sum()

        most = min(1, 1 / end) if name == "risk_ratio" else 1
        best = optimize.minimize_scalar(deviance, bounds=(0, most), options={"xatol": 1e-12}).x
        p = rates(best)
        pearson = ((events - sizes * p) ** 2 / (sizes * p * (1 - p))).sum()
        assert pearson * (1 - 1 / sizes.sum()) == pytest.approx(1.959964**2, rel=1e-4)


def test_no_events_on_treatment_still_give_an_upper_end(local):
    (found,) = table(local, (6, 20), (0, 20)).comparisons
    low, high = found.risk_ratio.confidence_interval
    assert (found.risk_ratio.estimate, low) == (0, 0) and 0.4 < high < 0.7
    (turned,) = table(local, (0, 20), (6, 20)).comparisons
    assert turned.risk_ratio.estimate is turned.risk_ratio.confidence_interval is None


@pytest.mark.parametrize("method", ["finite_sample", "asymptotic"])
def test_one_participant_in_an_arm_gives_no_p_value(local, method):
    trial = local(binary=True, design=s.BLOCKS | {"analysis": {"method": method}})
    result = trial.load([(0, 0)] * 11 + [(1, 1)]).estimate()
    assert result.estimate == 1 and "no_test" in {w.code for w in result.warnings}
    (found,) = result.comparisons
    assert found.test.p_value is found.adjusted_p_value is found.confidence_interval is None


@pytest.mark.parametrize(
    ("strata", "n"),
    [([(0.05, 0.15), (0.3, 0.6)], 120), ([(0.1, 0.1), (0.9, 0.5)], 200), ([(0.1, 0.3)] * 12, 100)],
    ids=["rare", "unlike effects", "sparse"],
)
def test_over_strata_they_cover_and_agree_with_the_difference(strata, n):
    outcomes = [s.rates(*own)["strata"][0]["outcomes"] for own in strata]
    scenario = {"strata": [{"factors": {"x": x}, "outcomes": o} for x, o in enumerate(outcomes)]}
    made, rng = experiment(scenario, s.BLOCKS, n), np.random.default_rng(1)
    (fit,) = compare(Run(made, made.prepare(4000, rng), rng).advance(n + 1), made.settings)
    rates, z = np.mean(strata, axis=0), made.settings.z
    for name, (control, other) in (("risk_ratio", rates), ("odds_ratio", rates / (1 - rates))):
        low, high = fit.ratios([z, -z])[name]
        assert 0.935 < np.mean((low <= other / control) & (other / control <= high)) < 0.975
        assert np.array_equal((low > 1) | (high < 1), np.abs(fit.z) > z)
