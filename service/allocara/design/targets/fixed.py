"""A target that needs no responses."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.layout import Layout
from allocara.design.outcome import OutcomeModel
from allocara.design.targets.base import Target
from allocara.errors import Invalid
from allocara.models import Key, Share


class Fixed(Target, title="Fixed share"):
    """The shares that are given."""

    rule: Literal["fixed"]
    share: Share | None = Field(None, title="Share on treatment", examples=[0.5])
    shares: dict[Key, Share] | None = Field(None, description="By arm, in place of share.")

    def with_defaults(self, layout: Layout, outcome: OutcomeModel) -> Self:
        shares = self.parameters(layout)
        return self.model_copy(update={"share": shares[1]}) if len(shares) == 2 else self

    def parameters(self, layout: Layout) -> Sequence[float]:
        if self.shares is None:
            if self.share is None or len(layout.arms) > 2:
                raise Invalid("The target fixed needs shares, by arm, or with two arms a share.")
            return [1 - self.share, self.share]
        shares = layout.for_every_arm(self.shares, "The target's shares")
        if abs(sum(shares) - 1) > 0.011:  # room for 0.33 three times
            raise Invalid(f"The target's shares must add up to 1, not to {sum(shares):g}.")
        if self.share is not None and (len(shares) > 2 or self.share != shares[1]):
            raise Invalid("The target's share and shares disagree. Give one of them.")
        return shares

    @staticmethod
    @jitable
    def weight(parameters: Floats, estimates: Records, arm: int, comparisons: int) -> float:
        return float(parameters[arm])
