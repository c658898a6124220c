"""Limits on cost that no shares can meet are known before there is any response."""

import pytest


def cost(scope="stratum", where=None, **limit):
    return {"on": "cost", "costs": {"a": 1, "b": 3}, "scope": scope, "where": where or {}} | limit


@pytest.mark.parametrize(
    ("constraints", "unmet"),
    [
        ([cost(at_most=1.2)], False),
        ([cost(at_most=1.1)], True),  # only below the target's lower limit
        ([cost("trial", at_least=3.5)], True),
        ([cost(at_most=1.5), cost("trial", at_least=2)], True),
        ([cost(where={"x": "0"}, at_most=1.5), cost("trial", at_least=2)], False),
        ([cost(where={"x": "0"}, at_most=1.5), cost(where={"x": "1"}, at_least=2)], False),
        ([{"at_most": -1e9}], False),
    ],
)
def test_a_new_trial_is_warned(lite, constraints, unmet):
    spec = {"id": "costs", "arms": ["a", "b"], "outcome": {"type": "continuous"}}
    spec |= {"factors": {"x": ["0", "1"]}, "design": {"target": {"constraints": constraints}}}
    warned = [w["code"] for w in lite.call("/trials?dry_run=true", spec)["warnings"]]
    assert warned == ["cost_infeasible"] * unmet
