"""What a design needs to know of a kind of outcome. `allocara.outcomes` has the kinds."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from allocara.design.analysis import Analysis
from allocara.design.constraints import Constraint


class OutcomeModel:
    name: ClassVar[str]  # the outcome's `type`, and its folder's name
    # A mean is then a rate, which fixes the variance: there are no outliers and no heavy tails.
    is_proportion: ClassVar[bool] = False
    analyses: ClassVar[Mapping[str, Any]]  # for each `analysis.method`, its `estimator.Fit`

    def conjugate(self, totals: Any, priors: Sequence[Sequence[float]]) -> Any:
        """Each arm's `inference.posterior.Posterior`, from its `cells.Totals` and its prior."""
        raise NotImplementedError

    def check_design(self, analysis: Analysis, constraints: Sequence[Constraint]) -> None:
        """Refuse what makes no sense on this outcome's scale."""
