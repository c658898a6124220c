"""What a worker keeps between requests, and the solver for many strata, change no probability."""

import numpy as np
import pytest

from allocara.design.aiming import new_scratch
from allocara.design.layout import Layout
from allocara.design.methods.dbcd import Dbcd
from allocara.design.plan import Plan
from allocara.design.rule import new_state
from allocara.design.solver import constrained, wide
from allocara.errors import Conflict
from allocara.ledger import memory

TRIAL_WIDE = {"constraints": [{"scope": "trial", "at_most": 5}]}
DESIGNS = {
    "cadbcd": {"method": "cadbcd", "burn_in": 2},
    "pooled cadbcd": {"method": "cadbcd", "estimates": "pooled", "analysis": {"adjust_for": ["z"]}},
    "constrained": {"burn_in": 2, "target": TRIAL_WIDE},
    "blocks": {"method": "permuted_block"},
    "minimization": {"method": "minimization"},
}


@pytest.mark.parametrize("case", DESIGNS)
def test_workers_that_keep_their_state_draw_as_one_that_keeps_nothing(local, monkeypatch, case):
    def course(memories):
        trial = local("abc", factors={"x": [0, 1, 2]}, covariates={"z": {}}, design=DESIGNS[case])
        for i in range(36):
            monkeypatch.setattr(memory, "_KEPT", memories(i // 3))
            arm = trial.assign(i, {"z": i % 4}, x=i % 2 if i < 30 else 2)
            monkeypatch.setattr(memory, "_KEPT", memories(i // 2))
            trial.respond(i, i * i % 7 + 2 * arm)
            if i == 20:
                trial.void(3)
            if i == 26:
                trial.close_arm(1)
        trial.verified()
        return [(row["arm"], row["probabilities"]) for row in trial.export()]

    workers = [{}, {}]
    assert course(lambda turn: workers[turn % 2]) == course(lambda _: {})


def test_a_transaction_that_fails_leaves_nothing_in_the_worker(local, monkeypatch):
    trial = local(design=DESIGNS["cadbcd"])
    trial.assign("first")
    keep = memory.keep

    def keep_and_fail(*given):
        keep(*given)
        raise Conflict("The commit failed.")

    with monkeypatch.context() as patched, pytest.raises(Conflict):
        patched.setattr(memory, "keep", keep_and_fail)
        trial.assign("lost")
    earlier = memory._KEPT.copy()
    monkeypatch.setattr(memory, "_KEPT", {})
    for name in "ABC":  # another worker goes on from the same place
        trial.assign(name)
    monkeypatch.setattr(memory, "_KEPT", earlier)
    trial.assign("last")
    trial.verified()


def random_problem(rng):
    costs = {"a": 1.0, "b": rng.uniform(1.5, 3)}
    on_outcome = {"scope": "trial", "at_most": rng.uniform(0.1, 0.7), "where": {"y": "0"}}
    on_cost = {"scope": "trial", "on": "cost", "costs": costs, "at_least": 1.2, "at_most": 1.6}
    chosen = [[on_outcome], [on_cost], [on_outcome, on_cost]][rng.integers(3)]
    design = Dbcd(target={"constraints": chosen}, target_limits=[rng.choice([0.01, 0.3]), 0.9])
    layout = Layout("ab", {"x": [str(x) for x in range(15)], "y": "01"})
    rule = Plan(design, layout, False).rule([(x, y) for x in range(15) for y in range(2)])
    kept = new_state(rule).targets
    kept.views["mean"] = rng.normal([0, 1], 0.5, (30, 2))
    kept.views["variance"] = rng.lognormal(0, 2, (30, 2))
    kept.views["variance"][0, 0] = 0
    kept.notes["weight"] = rng.integers(0, 30, 30)
    return rule, kept


def test_the_solver_for_many_strata_finds_the_rules_optimum():
    rng, short_cuts = np.random.default_rng(1), 0
    for _ in range(30):
        rule, kept = random_problem(rng)
        found = []
        for solve in (wide.solve, constrained.solve):
            views, notes, solver = kept.views.copy(), kept.notes.copy(), new_scratch(rule).solver
            met = solve(
                rule.aim, np.ones(2, bool), views, notes, kept.multipliers.copy(), 0, solver
            )
            found.append([met, *views["target"].ravel()])
            short_cuts += solve is wide.solve and not solver.parts["high"].any()
        assert found[0] == pytest.approx(found[1], abs=1e-9)
    assert short_cuts >= 15


def test_draws_of_either_solver_replay(local, monkeypatch):
    trial = local(factors={"x": list(range(5))}, design=DESIGNS["constrained"])
    for i in range(40):
        monkeypatch.setattr(wide, "_MANY", 3 if i % 2 else 99)
        trial.respond(i, i * i % 7 + 4 * trial.assign(i, x=i % 5))
    trial.verified()
    optimum = wide._optimum
    monkeypatch.setattr(wide, "_optimum", lambda *given: optimum(*given) + 1e-8)
    trial.verified()
