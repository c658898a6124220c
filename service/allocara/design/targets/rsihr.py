"""The target of Rosenberger, Stallard, Ivanova, Harper and Ricks."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from allocara.design.jitable import Floats, Numbers, Records, jitable
from allocara.design.layout import Layout
from allocara.design.rule import TIE
from allocara.design.strata import larger, smaller, where
from allocara.design.targets.base import Target
from allocara.errors import Invalid
from allocara.models import Better


class Rsihr(Target, title="RSIHR"):
    """The least total harm for a given variance."""

    many_arms = False
    uses_means = uses_variances = True

    rule: Literal["rsihr"]
    better: Better

    def with_defaults(self, layout: Layout, binary: bool) -> Self:
        if self.better == "higher" and not binary:
            message = 'The target rsihr with "better": "higher" is for binary outcomes only.'
            raise Invalid(message, "needs_binary")
        return self

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.better == "higher"]

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> Numbers:
        """σ₁√μ₀ against σ₀√μ₁, μ being the harm. Equal while a harm is not positive."""
        own, other = estimates[arm]["mean"], estimates[1 - arm]["mean"]
        if parameters[0]:
            own, other = 1 - own, 1 - other
        equal = smaller(own, other) <= TIE * np.sqrt(
            estimates[0]["variance"] + estimates[1]["variance"]
        )
        return where(equal, 1.0, np.sqrt(estimates[arm]["variance"] * larger(other, 0.0)))
