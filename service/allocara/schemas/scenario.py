"""A scenario: the population and the conditions of a trial that is being planned."""

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from allocara import limits
from allocara.models import Key, Levels, Name, Number, Spec
from allocara.schemas.distributions import Distribution

MissingChance = Annotated[float, Field(ge=0, le=0.999)]
Missing = Annotated[
    Annotated[MissingChance, Tag("both")] | Annotated[dict[Key, MissingChance], Tag("by_arm")],
    Discriminator(lambda given: "by_arm" if isinstance(given, dict) else "both"),
]
Slope = Annotated[float, Field(ge=-1e12, le=1e12)]
Amount = Annotated[float, Field(ge=1e-12, le=1e12)]


class ScenarioStratum(Spec):
    factors: Levels = Field({})
    weight: Amount = Field(1.0, description="Relative: weights need not add up to 1.")
    outcomes: dict[Key, Distribution] = Field(description="By arm.", max_length=limits.ARMS)
    covariates: dict[Key, Distribution | None] = Field(
        {},
        max_length=limits.COVARIATES,
        description="Drawn independently. Null for one that is missing in this stratum.",
    )
    slopes: dict[Key, Annotated[dict[Key, Slope], Field(max_length=limits.COVARIATES)]] = Field(
        {},
        max_length=limits.ARMS,
        description="By arm and covariate. A response is the arm's draw plus Σ slope × covariate.",
    )


class Scenario(Spec):
    arms: list[Name] = Field(["control", "treatment"], min_length=2, max_length=limits.ARMS)
    strata: list[ScenarioStratum] = Field(min_length=1, max_length=limits.SCENARIO_STRATA)
    accrual_rate: Amount | None = Field(
        None, description="Participants per unit of time, arriving at random."
    )
    delay: Distribution | None = Field(
        None, description="The time to a response, in that unit. A negative draw is 0."
    )
    missing: Missing = Field(
        0.0, description="The chance that a response never comes: one number, or one by arm."
    )
    drift: Number = Field(
        0.0, description="The change in every mean from the first participant to the last."
    )
    difference: Number | None = Field(
        None, description="Moves every other arm's mean to control's plus this."
    )

    @model_validator(mode="after")
    def _delay_has_a_clock(self) -> Self:
        if self.delay is not None and self.accrual_rate is None:
            raise ValueError("a delay needs an accrual_rate, which sets its unit of time")
        return self
