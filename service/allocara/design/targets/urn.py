"""The shares that a play-the-winner urn tends to."""

from collections.abc import Sequence
from typing import Literal, Self

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.design.targets.base import Target
from allocara.errors import Invalid
from allocara.models import Better


class Urn(Target, title="Urn"):
    """Shares inverse to the failure rates."""

    uses_means = True

    rule: Literal["urn"]
    better: Better

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        if not outcome.is_proportion:
            raise Invalid("The target urn is for binary outcomes only.", "needs_binary")
        return self

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.better == "higher"]

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        """1/q, q being the chance of failure."""
        failure = 1 - estimates[arm]["mean"] if parameters[0] else estimates[arm]["mean"]
        return 1 / max(float(failure), 1e-200)
