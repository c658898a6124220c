"""What the methods share. A design is one of them, for a live trial and a simulation alike."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from allocara import limits
from allocara.design.analysis import USUAL_ALPHA, Analysis
from allocara.design.decisions import Decisions
from allocara.design.interim import Interim
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.design.posterior import PosteriorModel
from allocara.design.rule import STAGED
from allocara.design.targets import AnyTarget
from allocara.design.targets.optimal import Optimal
from allocara.errors import Invalid
from allocara.models import WHOLE, Name, Share, Spec

Bias = Annotated[float, Field(ge=0.5, le=1, title="Chance for the arm behind")]


class Method(Spec):
    place: ClassVar[int]  # its number in `rule`

    stratify_by: list[Name] | None = Field(
        None,
        max_length=limits.FACTORS,
        description="The factors that make the strata. Default: all. An empty list is one stratum.",
    )
    analysis: Analysis = Analysis()
    interim: Interim | None = None
    posterior: PosteriorModel | None = Field(
        None,
        description="For decisions, and for the target probability_best. Default: stratified.",
        exclude_if=lambda posterior: posterior is None,
    )

    @property
    def decisions(self) -> Decisions | None:
        return self.interim.decisions if self.interim else None

    @property
    def group_sequential(self) -> Interim | None:
        """Its looks, if they are judged by boundaries."""
        return None if self.decisions else self.interim

    @property
    def has_control(self) -> bool:
        return not self.decisions or self.decisions.against == "control"

    @property
    def uses_posterior(self) -> bool:
        return self.decisions is not None

    def two_sided_alpha(self, otherwise: float) -> float:
        """In planning, what the design says takes the place of what the request does."""
        if self.interim and not self.decisions:
            return 2 * self.interim.alpha
        return otherwise if self.analysis.alpha == USUAL_ALPHA else self.analysis.alpha

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        """With its defaults for this trial written out. It refuses a trial that it cannot serve."""
        if not (self.uses_posterior or self.posterior):
            return self
        if not self.uses_posterior and self.place != STAGED:
            raise Invalid("posterior serves interim.decisions, or stages. This design has neither.")
        posterior = (self.posterior or PosteriorModel()).with_defaults(layout, outcome)
        return self.model_copy(update={"posterior": posterior})

    def parameters(self, layout: Layout) -> Sequence[float]:
        return ()

    def lowest_terms(self, arms: int) -> list[int]:
        """The ratio, or for a method without one, equal shares."""
        return [1] * arms


class WithRatio(Method):
    ratio: list[Annotated[int, Field(ge=1, le=1000), WHOLE]] = Field(
        [1, 1],
        min_length=2,
        max_length=limits.ARMS,
        description="A number for each arm, control first. Default: equal.",
    )

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        design, arms = super().with_defaults(layout, outcome), len(layout.arms)
        if "ratio" not in self.model_fields_set:
            return design.model_copy(update={"ratio": [1] * arms})
        if len(self.ratio) != arms:
            raise Invalid(f"The ratio has {len(self.ratio)} numbers, and there are {arms} arms.")
        return design

    def lowest_terms(self, arms: int) -> list[int]:
        return [part // math.gcd(*self.ratio) for part in self.ratio]


class Targeted(Method):
    """A method whose shares follow the responses."""

    target: AnyTarget = Optimal()
    estimates: Literal["stratum", "pooled"] = Field(
        "stratum",
        description="stratum is the paper's rule. pooled borrows across strata, and adapts only "
        "as far as the evidence warrants.",
    )

    @property
    def uses_posterior(self) -> bool:
        return super().uses_posterior or self.target.uses_posterior

    @property
    def differs_by_stratum(self) -> bool:
        """Whether the strata's shares can differ."""
        return True

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        if len(layout.arms) > 2 and not self.target.many_arms:
            message = f"The target {dict(self.target)['rule']} takes two arms. Use optimal."
            raise Invalid(message, "needs_two_arms")
        if not self.has_control and self.target.constrained_by()[0]:
            raise Invalid(
                'Constraints need a control that stays open, and "against": "all" has none.'
            )
        target = self.target.with_defaults(layout, outcome)
        return super().with_defaults(layout, outcome).model_copy(update={"target": target})


def lowest_share(arms: int) -> float:
    """The default of the lower target limit."""
    return round(0.2 / arms, 4)


class Adaptive(Targeted):
    """What the methods share that work their targets out at every draw."""

    burn_in: Annotated[int, Field(ge=2, le=100_000), WHOLE] = Field(
        10, title="Burn-in per arm", description="With pooled estimates the default is 2."
    )
    target_limits: list[Share] = Field(
        [0.1, 0.9],
        min_length=2,
        max_length=2,
        description="On treatment's share. With more arms, on each one's: from 0.2/arms to 0.9.",
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.target_limits[0] > self.target_limits[1]:
            raise ValueError("target_limits must be [lowest, highest]")
        if self.estimates == "pooled" and "burn_in" not in self.model_fields_set:
            self.burn_in = 2
        return self

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        arms, (low, high) = len(layout.arms), self.target_limits
        if self.target.uses_posterior:
            raise Invalid(
                f"The target {dict(self.target)['rule']} needs the method staged. Chasing the best "
                "arm at every draw leaves no analysis that drift does not bias.",
                "needs_stages",
            )
        design = super().with_defaults(layout, outcome)
        if "target_limits" not in self.model_fields_set:
            low = lowest_share(arms)
        elif arms > 2 and not arms * low - 1e-9 <= 1 <= arms * high + 1e-9:
            raise Invalid(
                f"The shares of {arms} arms cannot sum to 1 within the target_limits "
                f"{low:g} and {high:g}. The limits must lie on either side of 1/{arms}."
            )
        return design.model_copy(update={"target_limits": [low, high]})
