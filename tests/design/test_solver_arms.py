"""Problem (3) with several arms, against SciPy's general optimizer."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import allocara
from benchmarks.scenarios import arm_names, normal


def generated(seed):
    """A scenario with up to five constraints of all kinds, and the same as A·π ≤ b."""
    rng = np.random.default_rng(seed)
    shape = count, arms = rng.integers(1, 4), rng.integers(3, 7)
    names, weight = arm_names(arms), rng.dirichlet(np.full(count, 2.0))
    mean, sd = rng.normal(10, 4, shape), np.exp(rng.normal(0, 0.8, shape))
    inside = 0.5 / arms + 0.5 * rng.dirichlet(np.ones(arms), count)
    constraints, rows, limits = [], [], []
    for _ in range(rng.integers(1, 6)):
        constraint, value, part = {"scope": "trial"}, mean, weight
        if rng.random() < 0.4:
            value = np.tile(rng.uniform(50, 1000, arms), (count, 1))
            constraint |= {"on": "cost", "costs": dict(zip(names, value[0], strict=True))}
        if rng.random() < 0.5:
            x = rng.integers(count)
            constraint, part = (
                constraint | {"scope": "stratum", "where": {"x": int(x)}},
                np.eye(count)[x],
            )
        sign, scale = rng.choice([1, -1]), part @ np.ptp(value, axis=1)
        row = (sign * part[:, None] * value / scale).ravel()
        # Most can be met at `inside`. The rest may conflict.
        limit = row @ inside.ravel() + rng.uniform(-0.5 if seed % 4 == 0 else 0, 0.03)
        constraints.append(
            constraint | {"at_most" if sign > 0 else "at_least": float(sign * limit * scale)}
        )
        rows.append(row)
        limits.append(limit)
    strata = [
        {
            "factors": {"x": x},
            "weight": weight[x],
            "outcomes": dict(zip(names, map(normal, mean[x], sd[x]), strict=True)),
        }
        for x in range(count)
    ]
    design = {"target": {"constraints": constraints}, "analysis": {"method": "asymptotic"}}
    result = allocara.bound(scenario={"arms": names, "strata": strata}, design=design, n=1)
    terms = weight[:, None] * sd**2 * [arms - 1, *[1] * (arms - 1)]
    return result, terms / terms.sum(), np.array(rows), np.array(limits)


def scipy_optimum(terms, rows, limits, low, high):
    """None if no shares within the limits meet the constraints."""
    (count, arms), flat = terms.shape, terms.ravel()
    sums, bounds = np.kron(np.eye(count), np.ones(arms)), [(low, high)] * terms.size
    if not linprog(0 * flat, rows, limits, sums, np.ones(count), bounds).success:
        return None
    found = minimize(
        lambda share: np.log(flat @ (1 / share)),
        np.full(terms.size, 1 / arms),
        jac=lambda share: -flat / share**2 / (flat @ (1 / share)),
        method="SLSQP",
        bounds=bounds,
        constraints=[
            {"type": "ineq", "fun": lambda share: limits - rows @ share, "jac": lambda _: -rows},
            {"type": "eq", "fun": lambda share: sums @ share - 1, "jac": lambda _: sums},
        ],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert (rows @ found.x - limits).max() < 1e-7
    return found.x


@pytest.mark.parametrize(
    "seeds", [range(24), pytest.param(range(24, 160), marks=pytest.mark.long)], ids=str
)
def test_solver_agrees_with_scipy_on_generated_problems(seeds):
    solved = infeasible = 0
    for seed in seeds:
        result, terms, rows, limits = generated(seed)
        usual = round(0.2 / terms.shape[1], 4), 0.9
        for field, (low, high) in (("optimal_targets", (1e-6, 1)), ("targets", usual)):
            theirs = scipy_optimum(terms, rows, limits, low, high)
            if theirs is None:
                warning = "constraint_infeasible" if result.bound is None else "target_at_limit"
                assert warning in [w.code for w in result.warnings], seed
                assert field == "targets" or result.bound is None, seed
                infeasible += 1
                continue
            ours = np.array([[*getattr(stratum, field).values()] for stratum in result.strata])
            assert ours.sum(axis=1) == pytest.approx(1, abs=1e-9), seed
            assert (rows @ ours.ravel() - limits).max() < 1e-8, seed
            assert (terms / ours).sum() == pytest.approx(terms.ravel() @ (1 / theirs), rel=1e-6), (
                seed
            )
            solved += 1
    assert solved > len(seeds) and infeasible > len(seeds) / 20
