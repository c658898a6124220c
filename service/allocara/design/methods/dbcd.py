"""Hu and Zhang's doubly-adaptive biased coin, within each stratum."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.methods.base import Adaptive
from allocara.design.rule import DBCD


class HuZhang(Adaptive):
    gamma: float = Field(2.0, ge=0, le=100)

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.gamma]


class Dbcd(HuZhang, title="DBCD"):
    place = DBCD
    method: Literal["dbcd"] = "dbcd"


@jitable
def g(gamma: float, estimates: Records, weights: Floats) -> None:
    """The allocation function g(x, ρ) ∝ ρ(ρ/x)^γ, for an arm with the target ρ and the share x.

    `weights` come in proportional to each arm's ρ/x, and leave proportional to its g.
    """
    if gamma == 2:
        for arm in range(len(weights)):
            weights[arm] *= weights[arm] * estimates[arm]["target"]
        return
    largest = 0.0
    for arm in range(len(weights)):
        largest = max(largest, weights[arm])
    for arm in range(len(weights)):
        weights[arm] = estimates[arm]["target"] * (weights[arm] / largest) ** gamma


@jitable
def weigh(parameters: Floats, cells: Records, estimates: Records, weights: Floats) -> None:
    """Step (2) of Xin and Ma's procedure: x is the arm's share of its own stratum."""
    for arm in range(len(weights)):
        weights[arm] = estimates[arm]["target"] / max(cells[arm]["randomized"], 1.0)
    g(parameters[0], estimates, weights)
