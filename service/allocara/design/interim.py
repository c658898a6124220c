"""A trial's planned interim looks, as users write them."""

import itertools
import math
from statistics import NormalDist
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from allocara import limits
from allocara.models import Spec


class Interim(Spec):
    looks: list[Annotated[float, Field(ge=0.01, le=0.99)]] = Field(
        min_length=1,
        max_length=limits.LOOKS,
        description="Fractions of planned_size responses, or of n. The final analysis is implied.",
    )
    spending: Literal["obrien_fleming", "pocock", "hwang_shih_decani"] = "obrien_fleming"
    gamma: float | None = Field(None, ge=-40, le=40, description="For hwang_shih_decani.")
    alpha: float = Field(0.025, ge=1e-6, le=0.25, description="One-sided.")
    futility: float | None = Field(
        None, ge=1e-6, le=0.8, description="A floor on conditional power. It does not bind."
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if any(low >= high for low, high in itertools.pairwise(self.looks)):
            raise ValueError("looks must rise")
        if (self.spending == "hwang_shih_decani") != (self.gamma is not None):
            raise ValueError("gamma must be given with hwang_shih_decani, and only then")
        return self

    def spent(self, t: float) -> float:
        """The alpha that is spent by this fraction of the information (Lan and DeMets)."""
        if t >= 1:
            return self.alpha
        if self.spending == "obrien_fleming":
            return math.erfc(-NormalDist().inv_cdf(self.alpha / 2) / math.sqrt(2 * t))
        if self.spending == "pocock":
            return self.alpha * math.log1p((math.e - 1) * t)
        return self.alpha * (
            math.expm1(-self.gamma * t) / math.expm1(-self.gamma) if self.gamma else t
        )
