"""Trial-wide constraints that conflict, where the solver works among rounding errors."""

import pytest

from allocara.design.layout import Layout
from allocara.design.methods.dbcd import Dbcd
from allocara.design.plan import Plan
from allocara.design.solver import duals
from allocara.ledger.ledger import Ledger, Totals


def cost(treatment, **limits):
    return {"scope": "trial", "on": "cost", "costs": {"a": 1, "b": treatment}} | limits


def outcome(**limits):
    return {"scope": "trial"} | limits


FIRST = {"where": {"x": "0"}}
# The target, each stratum's responses by arm, and the probability and target of a draw in the first
# stratum as the release of data format 0001 recorded them.
RELEASED = {
    "two limits": (
        {"constraints": [outcome(at_least=10.8, at_most=10.8), outcome(at_most=10.2, **FIRST)]},
        [[[7, 8], [12, 11, 11, 13]], [[12, 10, 10, 10], [9, 11, 14]]],
        (0.5692264971015171, 0.635294103346635),
    ),
    "a cost": (
        {"constraints": [outcome(at_least=10.6, at_most=10.6), cost(2, at_least=2, at_most=2)]},
        [[[10, 11, 11, 11], [10, 9]], [[10, 11], [8, 11, 12, 12]]],
        (0.08236004477046018, 0.22000000437995565),
    ),
    "one is ignored": (
        {
            "constraints": [
                {"at_least": 10.5, **FIRST},
                outcome(at_least=11.1, at_most=11.1, **FIRST),
                outcome(at_most=9.7, **FIRST),
            ],
            "if_infeasible": "neyman",
        },
        [[[10, 10], [9, 13, 13, 10]], [[8, 9, 12, 10], [7, 14]]],
        (0.994542974079127, 0.9),
    ),
}


def draw(target, responses, recorded=None):
    design = Dbcd(method="dbcd", burn_in=2, target=target)
    ledger = Ledger(Plan(design, Layout("ab", {"x": "012"}, []), False), Totals())
    for x, arms in enumerate(responses):
        for cell, values in zip(ledger.sums[x,], arms, strict=True):
            cell.randomized = len(values)
            for value in values:
                cell.count_response(value, 0, 1)
    found = ledger.draw((0,), 0.5, recorded and [s for v in recorded for s in (1 - v, v)])
    return found.probabilities[1], found.targets[1]


@pytest.mark.parametrize("case", RELEASED)
def test_a_draw_of_format_0001_replays(case):
    target, responses, recorded = RELEASED[case]
    assert draw(target, responses) != pytest.approx(recorded, abs=1e-9)
    assert draw(target, responses, recorded) == pytest.approx(recorded, abs=1e-15)
    forged = recorded[0] + 1e-8, recorded[1]
    assert draw(target, responses, forged) != pytest.approx(forged, abs=1e-9)


def test_rounding_does_not_set_aside_a_constraint_that_can_be_met():
    target, responses, _ = RELEASED["one is ignored"]
    assert draw(target, responses)[1] == pytest.approx((11.1 - 10) / (11.25 - 10))


def test_a_move_of_almost_nothing_does_not_end_the_search():
    target = {"constraints": [outcome(at_most=10.4), cost(3, at_least=1.8, at_most=1.8)]}
    responses = [[[11, 10], [10, 11]], [[10, 10], [12, 11, 11]]]
    assert draw(target, responses)[1] == pytest.approx(0.6)


def test_the_search_ends_where_rounding_hides_its_moves(monkeypatch):
    """Without that rule it takes thousands of turns."""
    tried, attempt = [], duals._try
    monkeypatch.setattr(duals, "_try", lambda *given: tried.append(attempt(*given)))
    target = {"constraints": [outcome(at_least=10.3, **FIRST), cost(2, at_least=2.5)]}
    assert draw(target, [[[12, 12], [7, 11, 10]], [[9, 11], [9, 12]]])[1] == pytest.approx(0.6375)
    assert 0 < len(tried) < 200
