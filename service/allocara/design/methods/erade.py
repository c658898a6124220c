"""The efficient randomized-adaptive design of Hu, Zhang and He, within each stratum."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from allocara.design.jitable import Flags, Floats, Records, jitable_apart
from allocara.design.layout import Layout
from allocara.design.methods.base import Adaptive
from allocara.design.rule import (
    ERADE,
    TIE,
    size,
)


class Erade(Adaptive, title="ERADE"):
    place = ERADE
    method: Literal["erade"]
    alpha: float = Field(0.5, ge=0, le=1)

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.alpha]


@jitable_apart
def weigh(
    parameters: Floats, cells: Records, estimates: Records, open_arms: Flags, weights: Floats
) -> None:
    """An arm above its target gets αρ. Those below share what that frees, on top of their ρ."""
    everyone = size(cells, open_arms)
    tie = 1e3 * TIE * everyone * (1 - estimates[0]["target"])  # wider than the solver's tolerance
    freed, behind = 0.0, 0
    for arm in range(len(weights)):
        lead = cells[arm]["randomized"] * open_arms[arm] - estimates[arm]["target"] * everyone
        weights[arm] = lead
        freed += (1 - parameters[0]) * estimates[arm]["target"] * (lead > tie)
        behind += int(lead < -tie)
    for arm in range(len(weights)):
        lead, weights[arm] = weights[arm], estimates[arm]["target"]
        if lead < -tie:
            weights[arm] += freed / behind
        elif lead > tie and behind:
            weights[arm] *= parameters[0]
