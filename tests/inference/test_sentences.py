"""How the sentence for a paper writes its numbers."""

import pytest

from allocara.inference.sentences import figure


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (5.04e-05, "0.0000504"),
        (-9.996e-05, "−0.000100"),
        (0.249, "0.249"),
        (-2, "−2.00"),
        (99.96, "100"),
        (1234567.8, "1234568"),
        (-0.0, "0"),
    ],
)
def test_afigure_has_three_digits_and_no_exponent(value, written):
    assert figure(value) == written
