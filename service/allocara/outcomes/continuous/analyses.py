"""The two analyses of a continuous outcome."""

from functools import cached_property

import numpy as np
from scipy import special

from allocara.design.jitable import Floats
from allocara.inference.contrast import Contrast
from allocara.inference.estimator import Fit, Variance, quietly
from allocara.outcomes.continuous import moderation


class Wald(Fit):
    """The paper's: estimate/std_error against the normal distribution."""

    def tested_variance(self) -> Variance:
        return self.plug_in_variance()._replace(exists=self.within > 0)


class ModeratedT(Fit):
    """A t test, on Welch's variance or a moderated one."""

    def tested_variance(self) -> Variance:
        cells, df = moderation.tested(self.contrast)
        return self.small_sample_variance()._replace(cells=cells, df=df, exists=self.within > 0)

    @cached_property
    def z(self) -> Floats:
        t = self.statistic(self.settings.null)
        tail = np.maximum(special.stdtr(self.variance.df, -np.abs(t)), 1e-300)
        return np.asarray(-np.sign(t) * special.ndtri(tail))

    @quietly
    def interval(self, z: Floats | float) -> Floats:
        t = -special.stdtrit(np.asarray(self.variance.df), special.ndtr(-z))
        return super().interval(t)

    def planned_tests(self, c: Contrast, rest: Floats) -> list[tuple[Floats, Floats | float]]:
        return [
            (one.total + rest, np.nan_to_num(one.df, nan=np.inf, posinf=np.inf))
            for one in moderation.candidates(c)
        ]
