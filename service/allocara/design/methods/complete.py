"""Complete randomization."""

from typing import Literal

from allocara.design.jitable import Flags, Floats, jitable
from allocara.design.methods.base import WithRatio
from allocara.design.rule import (
    COMPLETE,
)


class Complete(WithRatio, title="Complete"):
    place = COMPLETE
    method: Literal["complete"]


@jitable
def weigh(ratio: Floats, open_arms: Flags, weights: Floats) -> None:
    for arm in range(len(weights)):
        weights[arm] = ratio[arm] * open_arms[arm]
