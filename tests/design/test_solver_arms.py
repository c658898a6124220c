"""Problem (3) with several arms, against SciPy's general optimizer."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import allocara
from allocara.design.layout import Layout
from allocara.design.methods.dbcd import Dbcd
from allocara.design.plan import Plan
from allocara.design.rule import new_state
from allocara.design.solver import newton
from allocara.design.target_allocation import new_workspace, set_targets
from allocara.outcomes.continuous import KIND as CONTINUOUS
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


def with_one_constraint(rng):
    """A rule and the state before its targets. Some start from shares that are far out."""
    arms = arm_names(rng.integers(2, 7))
    constraint = {
        "scope": rng.choice(["trial", "stratum"][: len(arms) - 1]),
        "at_most": rng.uniform(-0.6, 0.3),
    }
    limits = [rng.choice([0.02, 0.5]) / len(arms), rng.choice([0.9, 1.6 / len(arms)])]
    design = Dbcd(target={"constraints": [constraint]}, target_limits=limits)
    rule = Plan(design, Layout(arms, {"x": "012"}), CONTINUOUS).rule([(0,), (1,), (2,)])
    state = new_state(rule)
    state.open[1] = len(arms) == 2 or rng.random() < 0.7
    kept, shape = state.targets, state.cells.shape
    kept.estimates["mean"], kept.estimates["variance"] = (
        rng.normal(0, 1, shape),
        rng.lognormal(0, 1, shape),
    )
    kept.estimates["target"] = rng.dirichlet(np.full(len(arms), 4), 3) * (rng.random() < 0.5)
    kept.strata["weight"] = 5, rng.integers(2), 2
    return rule, state


def test_newtons_first_try_finds_the_searchs_optimum(monkeypatch):
    short_cut, taken = newton.solve, []

    def counted(*given):
        taken.append(short_cut(*given))
        return taken[-1]

    for seed in range(60):
        found = []
        for attempt in (counted, lambda *_: False):
            monkeypatch.setattr(newton, "solve", attempt)
            rule, state = with_one_constraint(np.random.default_rng(seed))
            met = set_targets(rule.target, state.open, state.targets, new_workspace(rule), 0)
            found.append([met, *state.targets.estimates["target"].ravel()])
        assert found[0] == pytest.approx(found[1], abs=1e-9), seed
    assert 25 < sum(taken) < 60
