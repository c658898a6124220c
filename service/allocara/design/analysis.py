"""How a trial will be analysed, as users write it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from allocara import limits
from allocara.models import Better, Name, Spec

USUAL_ALPHA = 0.05


class Analysis(Spec):
    method: Literal["finite_sample", "asymptotic"] = Field(
        "finite_sample", description="asymptotic is the paper's, and needs large strata."
    )
    stratify_by: list[Name] | None = Field(
        None,
        max_length=limits.FACTORS,
        description="Some of the design's factors, if it does not adapt. Default: all of them.",
    )
    adjust_for: list[Name] = Field([], max_length=limits.COVARIATES, description="Covariates.")
    better: Better | None = Field(None, description="The direction of benefit.")
    margin: float = Field(
        0.0,
        ge=0,
        le=limits.MAGNITUDE,
        description="For non-inferiority: how much worse than control an arm may be.",
    )
    alpha: float = Field(
        USUAL_ALPHA,
        ge=1e-6,
        le=0.5,
        description="Two-sided, for a trial without looks. With a margin, half of it is used.",
    )

    @property
    def level(self) -> float:
        return round(1 - self.alpha, 12)

    @model_validator(mode="after")
    def _margin_has_a_side(self) -> Self:
        if self.margin and self.better is None:
            raise ValueError("a margin needs better, to say which side is worse")
        return self
