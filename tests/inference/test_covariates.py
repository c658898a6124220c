"""Adjustment for covariates, against the influence function computed from the participants."""

import numpy as np
import pytest

import allocara
from benchmarks import scenarios as s

FACTORS = {"x": [0, 1]}


def generated(n=400):
    """With shares of 0.2 and 0.8, and a model that is not linear."""
    rng = np.random.default_rng(1)
    x, z = rng.integers(2, size=n), rng.normal(50, 10, (n, 2))
    arm = (rng.random(n) < 0.2 + 0.6 * x).astype(int)
    return x, arm, z, 3 * x + arm + (z[:, 0] / 10) ** 2 + arm * z[:, 1] / 4 + rng.normal(0, 2, n)


def analysed(local, x, arm, z, y):
    names = [f"z{i}" for i in range(z.shape[1])]
    design = {"method": "complete", "analysis": {"adjust_for": names}}
    trial = local(factors=FACTORS, covariates={name: {} for name in names}, design=design)
    known = [dict(zip(names, row, strict=True)) for row in np.where(np.isnan(z), None, z)]
    factors = [{"x": level} for level in x.tolist()]
    return trial.load(zip(arm, y.tolist(), factors, known, strict=True)).estimate()


def by_influence(x, arm, z, y):
    columns, phi = np.column_stack([np.eye(2)[x], z]), []
    for own in (arm == 0, arm == 1):
        fit = columns @ np.linalg.lstsq(columns[own], y[own])[0]
        share = np.array([own[x == level].mean() for level in (0, 1)])[x]
        phi.append(fit + own * (y - fit) / share)
    return np.mean(phi[1] - phi[0]), np.std(phi[1] - phi[0]) / len(y) ** 0.5


def test_the_estimate_and_its_error_are_the_influence_functions(local):
    data = generated()
    result, (estimate, error) = analysed(local, *data), by_influence(*data)
    assert result.estimate == pytest.approx(estimate, abs=1e-9)
    assert result.std_error == pytest.approx(error, rel=1e-9)
    assert error < result.test.std_error < 1.05 * error
    assert result.std_error < 0.6 * analysed(local, *data[:2], data[2][:, :0], data[3]).std_error


def test_a_missing_covariate_gets_a_constant_and_an_indicator(local):
    x, arm, z, y = generated()
    z[::5, 0] = np.nan
    result = analysed(local, x, arm, z, y)
    filled = np.column_stack([np.nan_to_num(z), np.isnan(z[:, 0])])
    assert result.estimate == pytest.approx(by_influence(x, arm, filled, y)[0], abs=1e-9)
    assert result.analysed == len(y)
    assert "'z0' for 20%" in next(
        w.message for w in result.warnings if w.code == "covariate_missing"
    )


@pytest.mark.parametrize(
    "useless",
    [
        lambda x, z: 0 * z + 0.1,
        lambda x, z: 3 * z - 0.7,
        lambda x, z: x * 1.1,
        lambda x, z: z * np.nan,
    ],
    ids=["constant", "collinear", "the stratum itself", "never measured"],
)
def test_a_covariate_that_adds_nothing_changes_nothing_and_is_named(local, useless):
    x, arm, z, y = generated(100)
    alone = analysed(local, x, arm, z[:, :1], y)
    z[:, 1] = useless(x, z[:, 0])
    result = analysed(local, x, arm, z, y)
    assert result.confidence_interval == pytest.approx(alone.confidence_interval)
    assert "'z1' is not" in next(w.message for w in result.warnings if w.code == "covariate_unused")


def test_the_bound_and_the_targets_use_the_residual_variances():
    scenario = s.with_baseline(s.equal_strata(s.normal(0, 1), s.normal(1, 3)), 4)
    raw, adjusted = (allocara.bound(scenario=scenario, design=d, n=100) for d in ({}, s.ADJUSTED))
    assert (adjusted.bound, adjusted.strata[0].target) == pytest.approx((0.16, 0.75))
    assert raw.bound == pytest.approx((17**0.5 + 5) ** 2 / 100)


def test_a_cut_gives_the_level_and_the_number_is_kept(lite):
    trial = lite.new_trial(
        factors={"age": ["young", "old"]}, covariates={"age": {"cuts": [65], "max": 120}}
    )
    for name, age in (("A", 64.9), ("B", 65)):
        trial.send("assign", 201, participant_id=name, covariates={"age": age})
    rows = [(row["factors"]["age"], row["covariates"]["age"]) for row in trial.read("export")]
    assert rows == [("young", 64.9), ("old", 65)]
    for body, code in (
        ({"covariates": {"age": 650}}, "out_of_range"),
        ({"covariates": {"age": 70}, "factors": {"age": "young"}}, "level_mismatch"),
        ({"covariates": {"age": None}}, "missing_factor"),
        ({"covariates": {"weight": 70}}, "unknown_covariate"),
    ):
        assert trial.send("assign", 422, participant_id="C", **body)["code"] == code
    assert (
        trial.send("assign", 409, participant_id="B", covariates={"age": 66})["code"]
        == "covariates_differ"
    )


def test_a_mistyped_covariate_gets_a_warning_that_names_it(local):
    x, arm, z, y = generated(100)
    for typo in (False, True):
        z[7, 1] *= 10 if typo else 1
        found = [
            w.message
            for w in analysed(local, x, arm, z, y).warnings
            if w.code == "covariate_outlier"
        ]
        assert [message[:4] for message in found] == ["'z1'"] * typo
