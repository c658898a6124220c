"""Thompson's target, softened as Thall and Wathen do."""

from typing import Literal

import numpy as np
from pydantic import Field

from allocara.design.jitable import Floats
from allocara.design.targets.base import Target
from allocara.models import Better

# Below their accuracy, probabilities count alike. Rounding must not share out the others' places.
_LEAST = 1e-6


class ProbabilityBest(Target, title="Probability of being best"):
    """More participants on the arm that is probably best. For staged designs."""

    uses_means = uses_posterior = True

    rule: Literal["probability_best"]
    better: Better
    power: float = Field(
        0.5, ge=0, le=10, description="Of P(best). The larger, the harder it chases that arm."
    )
    variance_power: float = Field(
        0.0, ge=0, le=10, description="Of the posterior variance over the responses plus one."
    )

    def weights(self, best: Floats, variance: Floats, responded: Floats) -> Floats:
        """P(best)^power × (posterior variance/(n + 1))^variance_power, for [arm, trial]."""
        gain = variance / (responded + 1)
        gain = gain / np.nanmax(gain, axis=0, initial=1e-300)
        return np.asarray(np.maximum(best, _LEAST) ** self.power * gain**self.variance_power)
