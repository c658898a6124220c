"""The target of Rosenberger, Stallard, Ivanova, Harper and Ricks."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.design.rule import TIE
from allocara.design.targets.base import Target
from allocara.errors import Invalid
from allocara.models import Better


class Rsihr(Target, title="RSIHR"):
    """The least total harm for a given variance."""

    many_arms = False
    uses_means = uses_variances = True

    rule: Literal["rsihr"]
    better: Better

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        if self.better == "higher" and not outcome.is_proportion:
            message = 'The target rsihr with "better": "higher" is for binary outcomes only.'
            raise Invalid(message, "needs_binary")
        return self

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.better == "higher"]

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        """σ₁√μ₀ against σ₀√μ₁, μ being the harm. Equal while a harm is not positive."""
        own, other = estimates[arm]["mean"], estimates[1 - arm]["mean"]
        if parameters[0]:
            own, other = 1 - own, 1 - other
        if min(own, other) <= TIE * math.sqrt(estimates[0]["variance"] + estimates[1]["variance"]):
            return 1.0
        return math.sqrt(estimates[arm]["variance"] * other)
