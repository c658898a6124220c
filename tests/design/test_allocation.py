"""Whatever the responses and constraints, the rule gives a probability within its limits."""

from hypothesis import given, settings
from hypothesis import strategies as st

from allocara.inference.report import report
from allocara.inference.standing import TrialData
from allocara.ledger.definition import Definition
from allocara.ledger.ledger import Ledger, Totals
from allocara.schemas.requests import TrialSpec

numbers = st.sampled_from([0.0, 1.0, 2.0, -3.0, 1e9, 1e9 + 1e-3]) | st.floats(-1e50, 1e50)
constraints = st.builds(
    lambda scope, side, limit, costs, where: (
        {"scope": scope, side: limit, "where": where}
        | ({"on": "cost", "costs": dict(zip("ab", costs, strict=True))} if costs else {})
    ),
    st.sampled_from(["trial", "trial", "stratum"]),
    st.sampled_from(["at_most", "at_least"]),
    numbers,
    st.none() | st.tuples(numbers, numbers),
    st.sampled_from([{}, {"x": 0}]),
)
cells = st.lists(numbers, min_size=1, max_size=4)


@settings(max_examples=300)
@given(
    st.sampled_from(["dbcd", "cadbcd", "erade"]),
    st.lists(constraints, max_size=4),
    st.sampled_from(["nearest", "neyman"]),
    st.lists(st.tuples(cells, cells), min_size=1, max_size=3),
)
def test_no_data_and_no_constraints_break_the_rule(method, limits, policy, strata):
    target = {"constraints": limits, "if_infeasible": policy}
    spec = TrialSpec(
        id="t",
        arms=["a", "b"],
        factors={"x": [0, 1, 2]},
        outcome={"type": "continuous"},
        design={"method": method, "burn_in": 2, "target": target},
    )
    ledger = Ledger(Definition(spec).plan, Totals())
    for x, pair in enumerate(strata):
        for cell, values in zip(ledger.sums[x,], pair, strict=True):
            cell.randomized = max(2, len(values))
            for order, value in enumerate(values):
                cell.count_response(value, order, 1)
    draw = ledger.draw((0,), 0.5)
    assert 0 < draw.probabilities[1] < 1 and 0.1 - 1e-7 <= draw.targets[1] <= 0.9 + 1e-7
    assert (
        report(TrialData(ledger.plan, ledger.sums, 100), 0.95).strata[0].target == draw.targets[1]
    )
