"""Shares that stay fixed within a stage. `inference/stages.py` works them out."""

import itertools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from allocara import limits
from allocara.design.jitable import Floats
from allocara.design.layout import Layout
from allocara.design.methods.base import Targeted, WithRatio, lowest_share
from allocara.design.outcome import OutcomeModel
from allocara.design.rule import STAGED
from allocara.errors import Invalid
from allocara.models import WHOLE, Key, Share, Spec, list_or_by_arm
from allocara.text import quoted

Randomized = Annotated[int, Field(ge=1, le=limits.TRIAL_SIZE), WHOLE]
Counts = Annotated[list[Randomized], Field(max_length=limits.STAGES)]
Limits = Annotated[list[Annotated[float, Field(ge=1e-6, le=1)]], Field(min_length=2, max_length=2)]
_COUNTS = TypeAdapter[list[int]](Counts, config=Spec.model_config)
_HIGHEST = 0.9


class StageCounts(Spec, title="By participants"):
    """In participants randomized."""

    first: Randomized
    every: Randomized


class Staged(Targeted, WithRatio, title="Staged"):
    """The shares change at a few planned times, and the analysis is by stage."""

    place = STAGED
    method: Literal["staged"]
    stages: Counts | StageCounts | Literal["looks"] = Field(
        description="When the shares are worked out anew: after so many participants, at each "
        "look, or with an empty list only by hand.",
        examples=[[100]],
    )
    ratio: list[Annotated[int, Field(ge=0, le=1000), WHOLE]] = Field(
        [1, 1],
        min_length=2,
        max_length=limits.ARMS,
        description="The first stage's, control first. Default: equal. An arm at 0 opens when a "
        "statistician gives it a share.",
    )
    estimates: Literal["stratum", "pooled"] = Field(
        "pooled", description="With stratum, each stratum follows its own responses."
    )
    target_limits: Annotated[
        Limits | Annotated[dict[Key, Limits], Field(max_length=limits.ARMS)], list_or_by_arm(Limits)
    ] = Field(
        [0.1, _HIGHEST],
        description="On treatment's share; with more arms, on each one's; or by arm. Default: "
        "from 0.2/arms to 0.9.",
    )
    control_share: Share | Literal["best"] | None = Field(
        None, description="A number, or best: as much as the best other arm."
    )

    @field_validator("stages", mode="wrap")
    @classmethod
    def _one_form(cls, given: Any, _: ValidatorFunctionWrapHandler) -> Any:
        """So that a refusal speaks only of the form that was meant."""
        if isinstance(given, dict | StageCounts):
            return StageCounts.model_validate(given)
        if not isinstance(given, list) and given != "looks":
            raise ValueError('must be "looks", a list of counts, or an object with first and every')
        return given if given == "looks" else _COUNTS.validate_python(given)

    @field_validator("control_share", mode="wrap")
    @classmethod
    def _share_or_best(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError('must be "best", or a share above 0 and below 1') from None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        counts = self.stages if isinstance(self.stages, list) else []
        if any(low >= high for low, high in itertools.pairwise(counts)):
            raise ValueError("stages must rise: each is the participants randomized before it")
        if self.stages == "looks" and self.interim is None:
            raise ValueError('"stages": "looks" needs interim, to plan the looks')
        given = self.target_limits
        if any(
            low > high for low, high in (given.values() if isinstance(given, dict) else [given])
        ):
            raise ValueError("target_limits must be [lowest, highest]")
        if not self.ratio[0] or not any(self.ratio[1:]):
            raise ValueError("the ratio must give the first stage control, and some other arm")
        if self.control_share is not None and not self.has_control:
            raise ValueError('control_share needs a control, and "against": "all" has none')
        if self.target.constrained_by()[0] and not self.has_plain_limits:
            raise ValueError("constraints cannot go with control_share, or with limits by arm")
        return self

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        design = super().with_defaults(layout, outcome)
        if "target_limits" not in self.model_fields_set:
            design = design.model_copy(update={"target_limits": _usual_limits(layout)})
        design._check_limits(layout)
        return design

    @property
    def has_plain_limits(self) -> bool:
        """Whether they are such as the paper's coin has."""
        return self.control_share is None and isinstance(self.target_limits, list)

    @property
    def differs_by_stratum(self) -> bool:
        own = (
            c.where or (c.scope, c.on) == ("stratum", "outcome")
            for c in self.target.constrained_by()[0]
        )
        return self.estimates == "stratum" or any(own)

    def limits_by_arm(self, layout: Layout) -> Floats:
        """[arm, end]."""
        if isinstance(given := self.target_limits, dict):
            return np.array(layout.for_some_arms(given, _usual_limits(layout)))
        low, high = given
        if len(layout.arms) > 2:
            return np.tile(given, (len(layout.arms), 1))
        # An upper limit of 1 would leave control nothing, so it then has the same floor.
        high = high if high < 1 else 1 - low
        return np.array([[1 - high, 1 - low], [low, high]])

    def _check_limits(self, layout: Layout) -> None:
        ends = self.limits_by_arm(layout)
        if isinstance(share := self.control_share, float):
            if not ends[0, 0] - 1e-9 <= share <= ends[0, 1] + 1e-9:
                raise Invalid(
                    f"control_share is {share:g}, and the target_limits hold "
                    f"{quoted(layout.arms.names[0])} from {ends[0, 0]:g} to {ends[0, 1]:g}.",
                    "limits_conflict",
                )
            ends[0] = share
        least, most = ends.sum(axis=0)
        if not least - 1e-9 <= 1 <= most + 1e-9:
            side, total = ("lower", least) if least > 1 else ("upper", most)
            raise Invalid(
                f"The shares must add up to 1, and the arms' {side} target_limits"
                f"{', with control_share,' * isinstance(share, float)} add up to {total:g}.",
                "limits_conflict",
            )

    def next_count(self, randomized: int) -> float:
        """The participants before the next planned stage, after one that began with so many."""
        if isinstance(counts := self.stages, StageCounts):
            steps = max((randomized - counts.first) // counts.every + 1, 0)
            return counts.first + steps * counts.every
        planned = counts if isinstance(counts, list) else []
        return next((count for count in planned if count > randomized), math.inf)

    def counts(self, size: float) -> list[int]:
        """The participants before each later stage, if each response comes at once."""
        if self.stages == "looks" and self.interim:
            return [round(time * size) for time in self.interim.times(size)]
        found = [0]
        while len(found) <= limits.STAGES and (count := self.next_count(found[-1])) < size:
            found.append(int(count))
        return found[1:]

    def misfit_at(self, size: int) -> str | None:
        """Why its stages do not suit a trial of this size, if they do not."""
        counts = [0, *self.counts(size)]
        if self.next_count(counts[-1]) < size:
            return f"A size of {size} gives over {limits.STAGES} changes of the shares, the limit."
        return None


def _usual_limits(layout: Layout) -> list[float]:
    return [lowest_share(len(layout.arms)), _HIGHEST]
