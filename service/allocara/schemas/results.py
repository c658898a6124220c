"""What an analysis returns."""

from typing import Literal

from pydantic import Field

from allocara.models import Notice, Result

Interval = tuple[float, float]


class Variance(Result):
    within: float | None
    between: float | None


class Significance(Result):
    method: Literal["wald", "score"]
    statistic: float | None
    p_value: float | None


class Efficiency(Result):
    """Variances of the estimate. `ratio` is bound/achieved."""

    bound: float | None = None
    unconstrained_bound: float | None = None
    achieved: float | None = None
    ratio: float | None = None


class ArmSummary(Result):
    randomized: int
    responded: int
    mean: float | None
    sd: float | None


class StratumEstimate(Result):
    factors: dict[str, str]
    weight: float = Field(description="0 for a stratum that is left out.")
    effect: float | None
    std_error: float | None
    confidence_interval: Interval | None
    target: float
    share: float
    arms: dict[str, ArmSummary]


class Estimate(Result):
    """The effect of `arm` against `versus`. What cannot be computed yet is null, with a warning."""

    arm: str
    versus: str
    randomized: int
    responded: int
    estimate: float | None
    std_error: float | None
    variance: Variance
    level: float
    confidence_interval: Interval | None = Field(description="Valid for one planned look.")
    confidence_sequence: Interval | None = Field(
        description="Valid however often one looks. The guarantee is asymptotic."
    )
    test: Significance
    unstratified_estimate: float | None = Field(
        description="For comparison only: it is biased under response-adaptive designs."
    )
    efficiency: Efficiency
    strata: list[StratumEstimate]
    warnings: list[Notice]
    test_trial: bool = False
