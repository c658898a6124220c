"""The model behind posterior probabilities, as users write it."""

from typing import Annotated, Literal, Self

from pydantic import Field

from allocara import limits
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.errors import Invalid
from allocara.models import Key, Spec, list_or_by_arm

BetaPrior = Annotated[
    list[Annotated[float, Field(ge=0.01, le=1e6)]], Field(min_length=2, max_length=2)
]
_UNIFORM = [1.0, 1.0]


class PosteriorModel(Spec, title="Posterior"):
    model: Literal["stratified", "conjugate"] = Field(
        "stratified",
        description="stratified is normal, from the analysis by stage and stratum. conjugate "
        "pools each arm's responses, so drift can bias it.",
    )
    prior: Annotated[
        BetaPrior | Annotated[dict[Key, BetaPrior], Field(max_length=limits.ARMS)] | None,
        list_or_by_arm(BetaPrior),
    ] = Field(
        None,
        description="For a binary conjugate model: a beta's events and non-events, as one pair or "
        "by arm. Default: 1 and 1.",
    )

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        if self.model == "conjugate" and outcome.is_proportion:
            self.priors(layout)
            return self.model_copy(update={"prior": self.prior or _UNIFORM})
        if self.prior is not None:
            raise Invalid(
                "posterior.prior is a beta distribution, for a binary outcome under the conjugate "
                f"model. This is a {outcome.name} outcome under the {self.model} one, whose prior "
                "is flat. Leave it out.",
                "prior_does_not_fit",
            )
        return self

    def priors(self, layout: Layout) -> list[list[float]]:
        """By arm."""
        if not isinstance(self.prior, dict):
            return [self.prior or _UNIFORM] * len(layout.arms)
        return layout.for_some_arms(self.prior, _UNIFORM)
