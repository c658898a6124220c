"""A limit on the targets, as users write it and as the solver reads it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from allocara import limits
from allocara.design.layout import Layout
from allocara.models import Key, Levels, Number, Spec


class Constraint(Spec):
    """A limit on the expected outcome or cost per participant."""

    on: Literal["outcome", "cost"] = "outcome"
    scope: Literal["stratum", "trial"] = Field(
        "stratum", description="In each matching stratum, or on average over them."
    )
    at_most: Number | None = None
    at_least: Number | None = None
    where: Levels = Field({}, description="Only the strata with these levels.")
    costs: dict[Key, Number] | None = Field(None, description="The cost of each arm, by name.")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise ValueError("a constraint needs at_most or at_least")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise ValueError("at_least must not exceed at_most")
        if (self.on == "cost") != (self.costs is not None):
            raise ValueError('costs must be given with "on": "cost", and only then')
        return self

    def rows(self, layout: Layout) -> list[tuple[int, float, bool, list[float]]]:
        """A `rule.CONSTRAINT` for each side."""
        costs = (
            [] if self.costs is None else layout.for_every_arm(self.costs, "A constraint's costs")
        )
        costs += [0.0] * (limits.ARMS - len(costs))
        sides = [
            (s, limit) for s, limit in ((1, self.at_most), (-1, self.at_least)) if limit is not None
        ]
        return [(sign, limit, self.on == "cost", costs) for sign, limit in sides]
