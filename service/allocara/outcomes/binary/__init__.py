"""Whether an event happened: 0 or 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from allocara.design.analysis import Analysis
from allocara.design.constraints import Constraint
from allocara.design.jitable import Floats
from allocara.errors import Invalid
from allocara.inference.cells import Totals
from allocara.models import Notice
from allocara.outcomes.base import OutcomeKind, Planned
from allocara.outcomes.binary import planning
from allocara.outcomes.binary.analyses import MiettinenNurminen, PooledScore
from allocara.outcomes.binary.beta import Beta
from allocara.schemas.requests import Ranged


class Binary(OutcomeKind):
    name = "binary"
    is_proportion = True
    analyses = {"asymptotic": PooledScore, "finite_sample": MiettinenNurminen}
    notation = "yes_or_no"
    distributions = ("bernoulli",)
    takes_slopes = False
    mean_is_called = "rate"
    finite_sample_tests = "are score-based"
    moved_as = "The strata share the odds ratio that gives it."

    def check_design(self, analysis: Analysis, constraints: Sequence[Constraint]) -> None:
        if analysis.margin >= 1:
            raise Invalid("A binary outcome's margin is a difference in rates, below 1.")
        limits = (end for c in constraints if c.on == "outcome" for end in (c.at_most, c.at_least))
        if not all(0 <= limit <= 1 for limit in limits if limit is not None):
            raise Invalid("A limit on a binary outcome is a rate, from 0 to 1.")

    def check_range(self, allowed: Ranged) -> None:
        if allowed.min not in (None, 0) or allowed.max not in (None, 1):
            message = "a binary outcome is 0 or 1, and takes no other min or max"
            raise Invalid(f"outcome: {message}", errors=[{"field": "outcome", "message": message}])

    def check_value(self, value: float | bool) -> None:
        if value not in (0, 1):
            raise Invalid(f"The outcome is binary, so the value must be 0 or 1, not {value:g}.")

    def conjugate(self, totals: Totals, priors: Sequence[Sequence[float]]) -> Beta:
        events = np.rint(totals.mean * totals.responded)
        counts = np.array([events, totals.responded - events])
        return Beta(counts + np.transpose(priors)[..., None], totals.responded > 0)

    def means_at(
        self, control: Floats, explained: Floats, weight: Floats, difference: float
    ) -> Floats:
        return planning.rates_at(control, weight, difference)[:, None] + 0 * explained

    def resampled(self, responses: Floats) -> dict[str, Any]:
        return {"distribution": "bernoulli", "p": float(responses.mean())}

    def cautions(self, planned: Planned) -> list[Notice]:
        return planning.about_few_events(planned)


KIND = Binary()
