"""Adjustment for baseline covariates: each arm's own slopes, with an intercept for each cell.

With mₖ the fit for arm k and π̂ its share of the stratum's responses, the arm's mean is the average
of φ = mₖ + 1{in arm k}(y − mₖ)/π̂, and the means' covariance is Cov(φ)/N. Both follow from the
cells' sums of products.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from allocara.design.jitable import Flags, Floats
from allocara.design.regression import residual_squares, sweep
from allocara.inference.cells import Cells

_FEWEST_FOR_PLUG_IN = 5


def filled(cells: Cells) -> Cells:
    """With missing covariates at the mean of the others, not at 0.

    Its flag makes the filling immaterial in an arm that has such a participant. In an arm that has
    none, it is the value at which the fit is read for those of the other arms.
    """
    count, everyone = len(cells.centres) // 2, np.maximum(cells.responded.sum(axis=(0, 1)), 1e-300)
    means = (cells.centres * cells.responded).sum(axis=(1, 2)) / everyone
    if not means[count:-1].any():
        return cells
    centres, products = cells.centres.copy(), cells.products.copy()
    for value, flag in zip(range(count), range(count, 2 * count), strict=True):
        fill = means[value] / np.maximum(1 - means[flag], 1e-12)
        centres[value] += fill * centres[flag]
        products[value] += fill * products[flag]
        products[:, value] += fill * products[:, flag]
    return replace(cells, centres=centres, products=products)


class Shifts(NamedTuple):
    """What adjusting does to a pair of arms. All but the first are parts of a variance."""

    mean: Floats | float = 0.0  # [arm, stratum, trial]
    slope_error: Floats | float = 0.0  # from having estimated the slopes, less what `spread` counts
    spread: Floats = np.zeros((2, 2, 1))  # Cov(mⱼ, mₖ)/N, within strata
    cross: Floats = np.zeros((2, 2, 1))  # Cov(arm j's residuals, mₖ)/N; 0 if the model is right
    gap: Floats = np.zeros((0, 1))  # [column, trial]: the difference in slopes
    covariance_gap: Floats = np.zeros((0, 1))  # Cov(z) × gap/N


@dataclass(frozen=True)
class Slopes:
    cells: Cells  # those that were fitted
    swept: Floats  # [column, column, arm, 1, trial]
    rank: Floats  # [arm, 1, trial]: the slopes that were fitted
    inflation: Floats  # for the degrees of freedom that they took
    waiting: Flags  # for more of those, before it fits any

    @classmethod
    def of(cls, cells: Cells, flagged: bool) -> "Slopes":
        """`flagged` says that the columns' second half are flags for missing."""
        df = np.maximum(cells.responded - 1, 0).sum(axis=1, keepdims=True)
        whole = cells.products.sum(axis=3, keepdims=True)
        if not len(whole):
            return cls(cells, whole, 0 * df, 1 + 0 * df, df < 0)
        cells = filled(cells) if flagged else cells
        swept = cells.products.sum(axis=3, keepdims=True)
        rank = sweep(swept, whole, df)
        inflation = np.maximum(df, 1) / np.maximum(df - rank, 1)
        varying = (np.einsum("ii...->i...", whole)[:-1] > 0).sum(axis=0)
        return cls(cells, swept, rank, inflation, (rank == 0) & (df <= 2 * varying))

    def squares(self, cells: Cells) -> Floats:
        """Each cell's residual sum of squares, for its m − 1 degrees of freedom."""
        if not len(self.swept):
            return cells.squares
        return np.asarray(residual_squares(cells.products, self.swept) * self.inflation)

    def plug_in(self, m: Floats, pair: list[int]) -> Floats | float:
        """Other software allows for no lost degrees of freedom. In a tiny cell that is far off."""
        if not len(self.swept):
            return 1.0
        part = np.where(m >= _FEWEST_FOR_PLUG_IN, (m - 1) / m, 1.0) / self.inflation[pair]
        return np.where(self.rank[pair] > 0, part, 1.0)

    def shifts(
        self, cells: Cells, pair: list[int], weight: Floats, size: Floats, variance: Floats
    ) -> Shifts:
        """`variance` is each of the two arms' pooled residual variance."""
        if not len(self.swept):
            return Shifts()
        m, z, products = cells.responded, cells.centres[:-1], cells.products[:-1]
        everyone = np.maximum(m.sum(axis=0), 1)
        gaps = (m * z).sum(axis=1, keepdims=True) / everyone - z
        share = weight / everyone / size
        covariance = np.einsum("ijaxt,xt->ijt", products[:, :-1], share)
        covariance += np.einsum("iaxt,jaxt->ijt", gaps * (m * share), gaps)
        slopes, inverse = (
            self.swept[:-1, -1, :, 0][:, pair],
            -self.swept[:-1, :-1, :, 0][:, :, pair],
        )
        gaps, products = gaps[:, pair], products[:, :, pair]
        imbalance = (weight * gaps).sum(axis=2)
        left = products[:, -1] - np.einsum("ijaxt,jat->iaxt", products[:, :-1], slopes)
        leaning = (weight * left / np.maximum(m[pair], 1)).sum(axis=2) / size
        gap = slopes[:, 1] - slopes[:, 0]
        leverage = np.einsum("iat,ijat,jat->at", imbalance, inverse, imbalance)
        # The slopes' noise makes them differ between the arms, which is in `spread` already.
        noise = np.einsum("ijat,ijt->at", inverse, covariance)
        counted, own = (np.where(v > 0, variance * v, 0.0).sum(axis=0) for v in (noise, leverage))
        covariance_gap = np.einsum("ijt,jt->it", covariance, gap)
        return Shifts(
            mean=(slopes[:, :, None] * gaps).sum(axis=0),
            slope_error=own - np.minimum(counted, (gap * covariance_gap).sum(axis=0)),
            spread=np.einsum("iat,ijt,jbt->abt", slopes, covariance, slopes),
            cross=np.einsum("iat,ibt->abt", leaning, slopes),
            gap=gap,
            covariance_gap=covariance_gap,
        )
