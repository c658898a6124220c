"""Neyman's shares: the least summed variance of the K comparisons with control."""

import math
from typing import Literal

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.targets.base import Target


class LeastVariance(Target):
    uses_variances = True

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        """√K·σ for control, and σ for each other arm."""
        return math.sqrt(estimates[arm]["variance"] * (1 if arm else comparisons))


class Neyman(LeastVariance, title="Neyman"):
    """The least variance, without constraints."""

    rule: Literal["neyman"]
