"""Bandyopadhyay and Biswas's target."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from allocara import limits
from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.targets.base import Target
from allocara.models import Better


class BandyopadhyayBiswas(Target, title="Bandyopadhyay–Biswas"):
    """More participants on the better arm. The smaller the scale, the more."""

    many_arms = False
    uses_means = True

    rule: Literal["bandyopadhyay_biswas"]
    scale: float = Field(ge=1 / limits.MAGNITUDE, le=limits.MAGNITUDE, examples=[30])
    better: Better

    def parameters(self, layout: Layout) -> Sequence[float]:
        return [self.scale if self.better == "higher" else -self.scale]

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        """Φ(the arm's advantage/scale)."""
        advantage = (estimates[arm]["mean"] - estimates[1 - arm]["mean"]) / parameters[0]
        return 0.5 * math.erfc(-advantage / math.sqrt(2.0))
