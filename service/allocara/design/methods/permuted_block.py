"""Permuted blocks of random sizes, within each stratum."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field

from allocara.design.jitable import Flags, Floats, Ints, jitable
from allocara.design.layout import Layout
from allocara.design.methods import complete
from allocara.design.methods.base import WithRatio
from allocara.design.outcome import OutcomeModel
from allocara.design.rule import (
    PERMUTED_BLOCK,
)
from allocara.errors import Invalid
from allocara.models import WHOLE


class PermutedBlock(WithRatio, title="Permuted blocks"):
    place = PERMUTED_BLOCK
    method: Literal["permuted_block"]
    block_sizes: list[Annotated[int, Field(ge=2, le=100_000), WHOLE]] = Field(
        default_factory=list,
        min_length=1,
        max_length=20,
        description="Default: two and three times the ratio's sum, so [4, 6] for 1:1.",
    )

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        design = super().with_defaults(layout, outcome)
        unit = sum(design.lowest_terms(len(layout.arms)))
        if any(length % unit for length in self.block_sizes):
            raise Invalid(f"With this ratio, block_sizes must be multiples of {unit}.")
        return design.model_copy(update={"block_sizes": self.block_sizes or [2 * unit, 3 * unit]})

    def parameters(self, layout: Layout) -> Sequence[float]:
        """How many times each size holds the ratio."""
        return [length // sum(self.lowest_terms(len(layout.arms))) for length in self.block_sizes]


@jitable
def _places(block: Ints, open_arms: Flags) -> int:
    """A closed arm's places are struck out, of this block and of all later ones."""
    places = 0
    for arm in range(len(block)):
        places += block[arm] * open_arms[arm]
    return places


@jitable
def weigh(ratio: Floats, block: Ints, open_arms: Flags, weights: Floats) -> None:
    if _places(block, open_arms):
        for arm in range(len(weights)):
            weights[arm] = block[arm] * open_arms[arm]
    else:
        complete.weigh(ratio, open_arms, weights)


@jitable
def take(
    parameters: Floats, ratio: Floats, block: Ints, open_arms: Flags, arm: int, uniform: float
) -> None:
    """Take the arm's place. If a block begins, `uniform` chooses its size."""
    if not _places(block, open_arms):
        times = parameters[min(int(uniform * len(parameters)), len(parameters) - 1)]
        for other in range(len(block)):
            block[other] = int(times * ratio[other]) * open_arms[other]
    block[arm] -= 1
