"""Finds a response that is far from all others in its arm, as a mistyped one is."""

from collections.abc import Iterable
from typing import NamedTuple

from allocara.design.plan import Stratum
from allocara.inference.trial_analysis import TrialAnalysis
from allocara.models import Notice

_FAR = 6.0  # standard deviations of the others
_FEWEST = 8  # responses to judge by


class Extreme(NamedTuple):
    name: str  # as the statistician knows it: "participant 'P-7'", or "row 12"
    stratum: Stratum
    arm: int
    value: float


Extremes = Iterable[Extreme]


def _stands_out(value: float, count: float, mean: float, squares: float) -> bool:
    """In a large trial it must also hold a fifth of the sum of squares, or it does no harm."""
    if count < _FEWEST or squares == 0:
        return False
    own = (value - mean) ** 2 * count / (count - 1)
    limit = max(_FAR**2, count / 4) * (1 + 16 / count) * (squares - own) / (count - 2)
    return own > limit


def about_outliers(analysis: TrialAnalysis, extremes: Extremes) -> list[Notice]:
    if analysis.plan.outcome.is_proportion or not analysis.strata:
        return []
    whole, found = analysis.cells.whole(), {}
    for name, stratum, arm, value in extremes:
        _, responded, mean, squares, *_ = analysis.data.sums[stratum][arm].summary()
        overall = (float(v[arm, 0, 0]) for v in (whole.responded, whole.mean, whole.squares))
        if _stands_out(value, *overall) or _stands_out(value, responded, mean, squares):
            found[name] = f"{name} ({value:.15g})"
    message = (
        f"Far from the other responses of its arm: {', '.join(found.values())}. Check it against "
        "the source, and correct it if it is wrong. If it is right, the estimate leans on it."
    )
    return [Notice(code="outlier", message=message)] if found else []
