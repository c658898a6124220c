"""What callers send."""

import itertools
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from allocara import limits
from allocara.models import (
    WHOLE,
    Baselines,
    Key,
    Levels,
    Moment,
    Name,
    Number,
    Probability,
    Prose,
    Spec,
)
from allocara.schemas.design import DEFAULT, Design

TRIAL_ID = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
Role = Literal["admin", "edc", "pharmacist", "investigator", "statistician", "metrics"]
ByArm = Annotated[dict[Key, Probability], Field(max_length=limits.ARMS)]
TrialSize = Annotated[int, Field(ge=1, le=limits.TRIAL_SIZE), WHOLE]


def _one_error(value: object, validate: Callable[[object], object]) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f"must be a finite number within ±{limits.MAGNITUDE:g}") from None


Value = Annotated[bool | Number, WrapValidator(_one_error)]


class Ranged(Spec):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class Covariate(Ranged):
    """A number that is measured before randomization."""

    cuts: list[Number] | None = Field(
        None,
        min_length=1,
        max_length=limits.LEVELS,
        description="They give the level of the factor of the same name: below the first cut is "
        "the first level.",
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(low >= high for low, high in itertools.pairwise(self.cuts or ())):
            raise ValueError("cuts must rise")
        return self


class Outcome(Ranged):
    type: Literal["continuous", "binary"]
    name: Name | None = None

    @model_validator(mode="after")
    def _binary_has_its_range(self) -> Self:
        if self.type == "binary" and (self.min not in (None, 0) or self.max not in (None, 1)):
            raise ValueError("a binary outcome is 0 or 1, and takes no other min or max")
        return self


class TrialSpec(Spec):
    """What defines a trial. None of it can change once the trial exists."""

    id: str = Field(pattern=TRIAL_ID)
    title: Prose | None = None
    arms: list[Name] = Field(min_length=2, max_length=limits.ARMS, description="Control first.")
    factors: dict[Key, Annotated[list[Name], Field(min_length=1, max_length=limits.LEVELS)]] = (
        Field({}, max_length=limits.FACTORS, description="Each factor's levels.")
    )
    covariates: dict[Key, Covariate] = Field({}, max_length=limits.COVARIATES)
    outcome: Outcome
    design: Design = DEFAULT
    planned_size: TrialSize | None = Field(
        None, description="Where the confidence sequence is narrowest. Default: max_size, else 500."
    )
    max_size: TrialSize | None = None
    blinded: bool = False


class NewTrial(TrialSpec):
    test_seed: Annotated[int, WHOLE] | Prose | None = Field(
        None, description="Makes the draws repeatable, and marks the trial as a test."
    )


class Reasoned(Spec):
    reason: Prose
    actor: Name | None = Field(None, description="The person behind the token.")


class AboutParticipant(Reasoned):
    participant_id: Name


class FactorCorrection(AboutParticipant):
    factors: Levels = Field({}, description="The right levels. Those left out stay as they are.")
    covariates: Baselines = Field({}, description="Likewise. Null makes one missing.")


class ArmClosure(Reasoned):
    arm: Name


class Enrolment(Spec):
    participant_id: Name
    factors: Levels = Field({})
    covariates: Baselines = Field({}, description="One that is null or left out is missing.")
    site: Name | None = None
    actor: Name | None = Field(None, description="The person behind the token.")


class NewResponse(Spec):
    participant_id: Name
    value: Value | None = Field(description="Null, with a reason, withdraws the response.")
    reason: Prose | None = Field(None, description="Needed to change a response.")
    actor: Name | None = None


class KnownParticipant(Spec):
    """Someone who has an arm already."""

    participant_id: Name
    factors: Levels = Field({}, description="As randomized.")
    covariates: Baselines = Field({})
    site: Name | None = None
    code: Name | None = None


class RecoveryRow(KnownParticipant):
    """A participant who was lost in a restore. The code stands for the arm."""

    code: Name
    assigned_at: Moment | None = Field(None, description="Default: now.")
    arm: Name | None = Field(None, description="Ignored, so that a reply of /assign fits.")
    test_trial: bool | None = Field(None, description="Ignored.")


class ImportRow(KnownParticipant):
    """A participant randomized elsewhere. The fields after `value` bring an export back whole."""

    arm: Name
    value: Value | None = None
    probability: Probability | None = None
    target: Probability | None = None
    probabilities: ByArm | None = None
    targets: ByArm | None = None
    corrected_factors: Levels | None = None
    assigned_at: Moment | None = None
    responded_at: Moment | None = None
    voided: bool = False
    unblinded: bool = False
    order: int | None = Field(None, description="Ignored: rows are enrolled as listed.")
    imported: bool | None = Field(None, description="Ignored.")
    test_trial: bool | None = Field(None, description="Ignored.")


class NewToken(Spec):
    name: Name
    roles: list[Role] = Field(min_length=1, max_length=20)
    trial: Name | None = None
    site: Name | None = None
    expires_at: Moment | None = None


class VerifyRequest(Spec):
    head: str | None = Field(
        None, pattern="^[0-9a-f]{64}$", description="An earlier head, which must still be there."
    )
