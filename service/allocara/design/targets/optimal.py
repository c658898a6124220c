"""Xin and Ma's problem (3): Neyman's criterion, under constraints."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from allocara import limits
from allocara.design.constraints import Constraint
from allocara.design.targets.neyman import LeastVariance


class Optimal(LeastVariance, title="Optimal"):
    """The least variance that the constraints allow."""

    rule: Literal["optimal"] = "optimal"
    constraints: list[Constraint] = Field([], max_length=limits.CONSTRAINTS)
    if_infeasible: Literal["nearest", "neyman"] = "nearest"

    @model_validator(mode="after")
    def _few_coupled(self) -> Self:
        if sum(c.scope == "trial" for c in self.constraints) > limits.TRIAL_WIDE_CONSTRAINTS:
            raise ValueError(f"at most {limits.TRIAL_WIDE_CONSTRAINTS} may have the scope trial")
        return self

    def constrained_by(self) -> tuple[Sequence[Constraint], bool]:
        return self.constraints, self.if_infeasible == "neyman"
