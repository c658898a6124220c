"""Interim looks, as they are recorded and returned. A stored `Look` is part of the data format."""

from typing import Literal

from pydantic import Field

from allocara.models import Result

Interval = tuple[float, float]


class StageWise(Result):
    """What allows for the looks, if the trial stops at this one. Its level is 1 − 2 × alpha."""

    p_value: float = Field(description="One-sided.")
    adjusted_p_value: float = Field(description="For all comparisons.")
    estimate: float | None = Field(description="Median-unbiased.")
    confidence_interval: Interval | None


class LookComparison(Result):
    arm: str
    estimate: float | None
    std_error: float | None
    statistic: float | None = Field(description="A normal deviate, positive for benefit.")
    efficacy_boundary: float | None = Field(description="Null if there is no alpha to spend.")
    futility_boundary: float | None
    conditional_power: float | None = Field(description="On the trend so far. Null at the end.")
    repeated_interval: Interval | None = Field(description="Valid over all looks and arms.")
    recommendation: Literal["continue", "efficacy", "futility"]
    if_stopped: StageWise | None


class Look(Result):
    number: int
    final: bool
    randomized: int
    responded: int
    information_fraction: float
    alpha_spent: float = Field(description="By this look and all before it.")
    correlation: float = Field(description="Between comparisons, as the boundary took it.")
    comparisons: list[LookComparison] = Field(description="Of the arms that were open.")


class StoppedComparison(StageWise):
    arm: str
    look: int
    look_estimate: float | None = Field(description="The ordinary one, from that look's data.")
    look_std_error: float | None


class AfterStopping(Result):
    """With two arms, the one comparison's fields are repeated at the top."""

    look: int
    responded: int = Field(description="At that look.")
    responses_since: int = Field(description="They are in the ordinary figures only.")
    level: float
    p_value: float | None
    estimate: float | None
    confidence_interval: Interval | None
    comparisons: list[StoppedComparison]
