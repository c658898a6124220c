"""Many strata at once, with arrays, get the targets that the rule's loops give them."""

from typing import get_args
from unittest.mock import Mock

import numpy as np
import pytest

from allocara.design import allocation, wide
from allocara.design.layout import Layout
from allocara.design.methods.cadbcd import Cadbcd
from allocara.design.moments import CellSums, as_columns, columns_of, pools, summaries
from allocara.design.plan import Plan
from allocara.design.rule import new_state
from allocara.design.solver import wide_polytope
from allocara.design.target_allocation import new_workspace, set_targets
from allocara.design.targets import TARGETS

STRATA = [(x, y) for x in range(11) for y in range(2)]


def random_constraints(rng, arms):
    costs = {arm: 1.0 + place * rng.uniform(0.5, 2) for place, arm in enumerate(arms)}
    on_outcome = {"scope": "trial", "at_most": rng.uniform(0.25, 0.5), "where": {"y": "0"}}
    on_cost = {"scope": "trial", "on": "cost", "costs": costs, "at_least": 1.2, "at_most": 1.6}
    by_stratum = {"at_most": rng.uniform(0.25, 0.6)}
    in_some = on_cost | {"scope": "stratum", "where": {"y": "1"}}
    choices = [[], [on_outcome], [on_cost], [by_stratum], [on_outcome, on_cost]]
    choices += [[by_stratum, in_some], [in_some, on_outcome], [by_stratum, on_cost]]
    return {
        "constraints": choices[rng.integers(len(choices))],
        "if_infeasible": ["nearest", "neyman"][rng.random() < 0.4],
    }


def random_design(rng, arms, target):
    even = 1 / len(arms)
    return Cadbcd(
        method="cadbcd",
        burn_in=2,
        estimates=["stratum", "pooled"][rng.integers(2)],
        target=target,
        target_limits=[rng.choice([0.02, 0.2, 0.6]) * even, rng.choice([0.9, 1.3 * even])],
        analysis={"adjust_for": ["z"][: rng.integers(2)]},
    )


def random_cell(rng, arm, binary):
    """Of any size, and at times with no spread."""
    cell, spread = CellSums(), rng.choice([0, 0.1, 1, 3], p=[0.1, 0.3, 0.4, 0.2])
    for order in range(rng.choice([0, 2, 5, 12], p=[0.03, 0.07, 0.1, 0.8])):
        z = round(rng.normal(), 1)
        value = round(0.2 + 0.2 * arm + spread * (z + rng.normal()) / 4, 2)
        cell.count_response(float(value > 0.4) if binary else value, order, 1, as_columns([z]))
    cell.randomized = cell.responded + rng.integers(3)
    return cell


def chances_and_targets(prepare, plan, sums, closed):
    rule, columns, arms = plan.rule(STRATA), columns_of(plan.adjust_for, 1), len(sums[0])
    state, workspace = new_state(rule, len(columns)), new_workspace(rule)
    state.cells[:], state.joint[:] = summaries(sums, arms, columns)
    terms = ([cells[arm].pool_terms(columns) for cells in sums] for arm in range(arms))
    state.pool[:], state.pool_joint[:] = pools(np.sum(own, axis=0) for own in terms)
    state.open[closed] = False
    prepare(rule, state, workspace, 0)
    allocation.set_probabilities(rule, state, workspace, 0, np.arange(0))
    return [*workspace.probabilities, *state.targets.estimates["target"].ravel()]


@pytest.fixture(autouse=True)
def no_stratum_is_left_to_the_loop(monkeypatch):
    monkeypatch.delattr(wide, "set_targets")


def compare(rng, arms, target, binary):
    closed = [1][: len(arms) > 2 and rng.random() < 0.3]
    layout = Layout(arms, {"x": [str(x) for x in range(11)], "y": "01"}, ["z"])
    plan = Plan(random_design(rng, arms, target), layout, binary)
    sums = [[random_cell(rng, arm, binary) for arm in range(len(arms))] for _ in STRATA]
    with np.errstate(all="raise", under="ignore"):
        found = chances_and_targets(wide.prepare, plan, sums, closed)
    assert found == pytest.approx(
        chances_and_targets(allocation.prepare, plan, sums, closed), abs=1e-9
    )


@pytest.mark.parametrize(("arms", "cases"), [("ab", 24), ("abc", 16), ("abcde", 8)])
def test_arrays_give_the_rules_optimum(arms, cases):
    rng = np.random.default_rng(1)
    for _ in range(cases):
        compare(rng, arms, random_constraints(rng, arms), rng.random() < 0.3)


@pytest.mark.parametrize("kind", TARGETS)
def test_every_target_takes_arrays(kind):
    rng = np.random.default_rng(1)
    (rule,) = get_args(kind.model_fields["rule"].annotation)
    for arms in ["ab", "abcd"][: 1 + kind.many_arms] * 4:
        shares = dict(zip(arms, rng.dirichlet([3] * len(arms)), strict=True))
        options = {"rule": rule, "better": "lower", "scale": 0.3, "shares": shares}
        target = {name: value for name, value in options.items() if name in kind.model_fields}
        compare(rng, arms, target, rule == "urn" or rng.random() < 0.3)


@pytest.mark.parametrize("scope", ["stratum", "trial"])
@pytest.mark.parametrize("unmet", ["nearest", "neyman"])
def test_a_stratum_that_does_not_settle_is_left_to_the_loop(monkeypatch, scope, unmet):
    loop = Mock(wraps=set_targets)
    monkeypatch.setattr(wide, "set_targets", loop, raising=False)
    monkeypatch.setattr(wide_polytope, "_STEPS", 1)
    constraints = [{"at_most": 0.4}, {"scope": scope, "at_least": 0.33}]
    target = {"constraints": constraints, "if_infeasible": unmet}
    compare(np.random.default_rng(1), "abc", target, False)
    assert loop.called
