"""Efron's biased coin, within each stratum."""

from collections.abc import Sequence
from typing import Literal, Self

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.methods.base import Bias, Method
from allocara.design.outcome import OutcomeModel
from allocara.design.rule import (
    EFRON,
)
from allocara.errors import Invalid


class Efron(Method, title="Efron's coin"):
    place = EFRON
    method: Literal["efron"]
    p: Bias = 0.75

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        if len(layout.arms) > 2:
            message = "The method efron takes two arms. Use permuted_block or minimization."
            raise Invalid(message, "needs_two_arms")
        return super().with_defaults(layout, outcome)

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.p]


@jitable
def weigh(parameters: Floats, cells: Records, weights: Floats) -> None:
    """The arm that is behind comes with probability p."""
    lead = cells[1]["randomized"] - cells[0]["randomized"]
    weights[1] = 0.5 if lead == 0 else 1 - parameters[0] if lead > 0 else parameters[0]
    weights[0] = 1 - weights[1]
