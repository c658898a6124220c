from hypothesis import given
from hypothesis import strategies as st

from allocara.design.moments import CellSums

numbers = st.floats(-1e50, 1e50)


@given(st.lists(numbers, max_size=10), numbers)
def test_taking_a_response_out_leaves_no_trace(values, mistake):
    corrected, fresh = CellSums(), CellSums()
    corrected.count_response(mistake, 99, 1)
    for order, value in enumerate(values):
        corrected.count_response(value, order, 1)
    corrected.summary()
    corrected.count_response(mistake, 99, -1)
    for order, value in reversed(list(enumerate(values))):
        fresh.count_response(value, order, 1)
    assert corrected == fresh
    assert corrected.summary() == fresh.summary()
    assert fresh.summary()[3] >= 0
