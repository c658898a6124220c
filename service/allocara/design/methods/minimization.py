"""Pocock and Simon's minimization of the weighted range.

It balances equal slots, of which each arm has as many as the ratio says (Kuznetsova and
Tymofyeyev). Every participant, taken alone, then has the ratio's chances. Weighting the arms'
counts would not give that, and the re-randomization test needs it.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from allocara import limits
from allocara.design.jitable import Flags, Floats, Ints, jitable, jitable_apart
from allocara.design.layout import Layout
from allocara.design.methods.base import Bias, WithRatio
from allocara.design.rule import (
    MINIMIZATION,
    TIE,
)
from allocara.errors import Invalid
from allocara.models import Key


class Minimization(WithRatio, title="Minimization"):
    place = MINIMIZATION
    method: Literal["minimization"]
    p: Bias = 0.75
    weights: dict[Key, Annotated[float, Field(ge=0, le=1e12)]] = Field(
        {}, max_length=limits.FACTORS, description="By factor name; 1 for a factor left out."
    )

    def parameters(self, layout: Layout) -> Sequence[float]:
        """p, then each factor's weight."""
        if sum(self.lowest_terms(len(layout.arms))) > limits.MINIMIZATION_RATIO:
            raise Invalid(
                f"In lowest terms, minimization's ratio may sum to {limits.MINIMIZATION_RATIO}."
            )
        given = dict(zip(layout.factors.find_all(self.weights), self.weights.values(), strict=True))
        weights = [given.get(factor, 1.0) for factor in range(max(1, len(layout.factors)))]
        if not any(weights):
            raise Invalid("At least one of the design's weights must be above 0.")
        return [self.p, *weights]


@jitable
def _add_ranges(counts: Floats, slots: Ints, open_arms: Flags, weight: float, out: Floats) -> None:
    """Add to each slot the margin's range, were that slot to come next."""
    least, most, lowest = math.inf, 0.0, 0
    for slot in range(len(slots)):
        if open_arms[slots[slot]]:
            lowest = 1 if counts[slot] < least else lowest + int(counts[slot] == least)
            least, most = min(least, counts[slot]), max(most, counts[slot])
    for slot in range(len(slots)):
        raised = counts[slot] == least and lowest == 1
        out[slot] += weight * (max(most, counts[slot] + 1) - least - raised)


@jitable_apart
def weigh(
    parameters: Floats,
    slots: Ints,
    counts: Floats,
    margins: Ints,
    open_arms: Flags,
    probabilities: Floats,
    weights: Floats,
) -> None:
    """The best slot gets p and the others share the rest. Slots that tie take turns at random.

    `probabilities` are left holding each slot's.
    """
    tie, best, count, tied = 0.0, math.inf, 0, 0
    for slot in range(len(slots)):
        probabilities[slot] = weights[slots[slot]] = 0.0
    for factor in range(len(margins)):
        _add_ranges(
            counts[margins[factor]], slots, open_arms, parameters[1 + factor], probabilities
        )
        tie += TIE * parameters[1 + factor]
    for slot in range(len(slots)):
        if open_arms[slots[slot]]:
            best, count = min(best, probabilities[slot]), count + 1
    for slot in range(len(slots)):
        tied += int(open_arms[slots[slot]] and probabilities[slot] <= best + tie)
    other = (1 - parameters[0]) / (count - 1)
    for slot in range(len(slots)):
        extra = (parameters[0] - other) / tied if probabilities[slot] <= best + tie else 0.0
        probabilities[slot] = (other + extra) * open_arms[slots[slot]]
        weights[slots[slot]] += probabilities[slot]


@jitable
def take(slots: Ints, probabilities: Floats, arm: int, part: float) -> int:
    """The arm's slot in which `part` of the arm's chance falls."""
    found = 0
    for slot in range(len(slots)):
        if slots[slot] == arm and probabilities[slot] > 0:
            found, part = slot, part - probabilities[slot]
            if part < 0:
                break
    return found
