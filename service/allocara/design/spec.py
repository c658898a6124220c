"""A design, as users write it: the same object for a live trial and for a simulation."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from allocara import limits
from allocara.models import WHOLE, Key, Levels, Name, Number, Share, Spec

Better = Literal["lower", "higher"]


def _chosen_by(field: str, default: str, choices: str) -> Discriminator:
    def tag(value: object) -> str:
        if isinstance(value, dict):
            return str(value.get(field, default))
        return str(getattr(value, field, None))

    choose: Callable[[object], str] = tag
    return Discriminator(
        choose,
        custom_error_type=f"unknown_{field}",
        custom_error_message=f"must be an object whose {field} is one of: {choices}",
    )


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


class Optimal(Spec):
    """The least variance that the constraints allow."""

    rule: Literal["optimal"] = "optimal"
    constraints: list[Constraint] = Field([], max_length=limits.CONSTRAINTS)
    if_infeasible: Literal["nearest", "neyman"] = "nearest"

    @model_validator(mode="after")
    def _few_coupled(self) -> Self:
        if sum(c.scope == "trial" for c in self.constraints) > limits.TRIAL_WIDE_CONSTRAINTS:
            raise ValueError(f"at most {limits.TRIAL_WIDE_CONSTRAINTS} may have the scope trial")
        return self


class Neyman(Spec):
    rule: Literal["neyman"]


class Rsihr(Spec):
    rule: Literal["rsihr"]
    better: Better


class BandyopadhyayBiswas(Spec):
    rule: Literal["bandyopadhyay_biswas"]
    scale: float = Field(ge=1 / limits.MAGNITUDE, le=limits.MAGNITUDE)
    better: Better


class Urn(Spec):
    rule: Literal["urn"]
    better: Better


class Fixed(Spec):
    rule: Literal["fixed"]
    share: Share


Target = Annotated[
    Annotated[Optimal, Tag("optimal")]
    | Annotated[Neyman, Tag("neyman")]
    | Annotated[Rsihr, Tag("rsihr")]
    | Annotated[BandyopadhyayBiswas, Tag("bandyopadhyay_biswas")]
    | Annotated[Urn, Tag("urn")]
    | Annotated[Fixed, Tag("fixed")],
    _chosen_by("rule", "optimal", "optimal, neyman, rsihr, bandyopadhyay_biswas, urn, fixed"),
]


class Stratified(Spec):
    stratify_by: list[Name] | None = Field(
        None,
        max_length=limits.FACTORS,
        description="The factors that make the strata of randomization and analysis. "
        "Default: all. An empty list is one stratum.",
    )


class Adaptive(Stratified):
    """What the response-adaptive methods share."""

    target: Target = Optimal()
    burn_in: Annotated[int, Field(ge=2, le=100_000), WHOLE] = 10
    target_limits: list[Share] = Field([0.1, 0.9], min_length=2, max_length=2)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.target_limits[0] > self.target_limits[1]:
            raise ValueError("target_limits must be [lowest, highest]")
        return self


Gamma = Annotated[float, Field(ge=0, le=100)]
Bias = Annotated[float, Field(ge=0.5, le=1)]
Ratio = Annotated[
    list[Annotated[int, Field(ge=1, le=1000), WHOLE]],
    Field(min_length=2, max_length=2, description="Control to treatment."),
]


class Dbcd(Adaptive):
    method: Literal["dbcd"] = "dbcd"
    gamma: Gamma = 2.0


class Cadbcd(Adaptive):
    method: Literal["cadbcd"]
    gamma: Gamma = 2.0


class Erade(Adaptive):
    method: Literal["erade"]
    alpha: float = Field(0.5, ge=0, le=1)


class Complete(Stratified):
    method: Literal["complete"]
    ratio: Ratio = Field([1, 1])


class PermutedBlock(Stratified):
    method: Literal["permuted_block"]
    ratio: Ratio = Field([1, 1])
    block_sizes: list[Annotated[int, Field(ge=2, le=10_000), WHOLE]] = Field(
        default_factory=list,
        min_length=1,
        max_length=20,
        description="Default: two and three times the ratio's sum, so [4, 6] for 1:1.",
    )

    @model_validator(mode="after")
    def _blocks_fit_the_ratio(self) -> Self:
        unit = sum(self.ratio) // math.gcd(*self.ratio)
        self.block_sizes = self.block_sizes or [2 * unit, 3 * unit]
        if any(size % unit for size in self.block_sizes):
            raise ValueError(f"with this ratio, block_sizes must be multiples of {unit}")
        return self


class Efron(Stratified):
    method: Literal["efron"]
    p: Bias = 0.75


class Minimization(Stratified):
    method: Literal["minimization"]
    p: Bias = 0.75
    weights: dict[Key, Annotated[float, Field(ge=0, le=1e12)]] = Field(
        {}, max_length=limits.FACTORS, description="By factor name; 1 for a factor left out."
    )


Design = Annotated[
    Annotated[Dbcd, Tag("dbcd")]
    | Annotated[Cadbcd, Tag("cadbcd")]
    | Annotated[Erade, Tag("erade")]
    | Annotated[Complete, Tag("complete")]
    | Annotated[PermutedBlock, Tag("permuted_block")]
    | Annotated[Efron, Tag("efron")]
    | Annotated[Minimization, Tag("minimization")],
    _chosen_by(
        "method", "dbcd", "dbcd, cadbcd, erade, complete, permuted_block, efron, minimization"
    ),
]
