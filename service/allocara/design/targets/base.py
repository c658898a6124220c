"""What every target is: its options, as users write them, and the weight that it gives an arm."""

from collections.abc import Sequence
from typing import ClassVar, Self

from allocara.design.constraints import Constraint
from allocara.design.jitable import Floats, Records
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.models import Spec


class Target(Spec):
    """A subclass has a field `rule`, and a `weight` that is marked `jitable`."""

    many_arms: ClassVar[bool] = True
    uses_means: ClassVar[bool] = False
    uses_variances: ClassVar[bool] = False
    uses_posterior: ClassVar[bool] = False  # it has no `weight` then, and serves stages only

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        """With its defaults for this trial written out. It refuses a trial that it cannot serve."""
        return self

    def parameters(self, layout: Layout) -> Sequence[float]:
        return ()

    def constrained_by(self) -> tuple[Sequence[Constraint], bool]:
        """Its constraints, and whether one that cannot be met is ignored."""
        return (), False

    @staticmethod
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        """A number in proportion to the arm's target. `estimates` has each arm's mean and variance.

        Unless the target `uses_means`, pooled variances are right only in their ratios.
        """
        raise NotImplementedError
