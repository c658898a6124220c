"""One arm beside control: which strata count, and each cell's adjusted mean and variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocara.design import shrinkage
from allocara.design.cells import pool_weights
from allocara.design.jitable import Flags, Floats
from allocara.inference.adjustment import Shifts, Slopes
from allocara.inference.cells import Cells, Stages
from allocara.inference.version import AnalysisVersion

# An arm with fewer degrees of freedom within its cells makes up the rest from the paired strata.
_ENOUGH_DF = 10
# Strata that lack an arm are merged if each arm has so many. Fewer would compare their own levels.
_FEWEST_TO_MERGE = 3


@dataclass(frozen=True)
class Contrast:
    """Its two arms are control and the other. Strata that were merged come last, as one a stage."""

    weight: Floats  # [stratum, trial]; 0 for a stratum that does not count
    size: Floats  # [trial]: participants randomized in those that do
    analysed: Floats  # [arm, trial]: their responses
    responded: Floats  # 1 where there are none
    raw_mean: Floats
    mean: Floats
    variance: Floats
    df: Floats  # 0 where the variance is borrowed
    kurtosis: Floats
    pooled_kurtosis: Floats  # [arm, trial]
    unexplained: Floats  # [arm, trial]: the share of the variance that covariates leave
    borrowed: Floats  # [arm, trial]: the variance that a cell with one response takes
    borrowed_df: Floats  # [trial]
    paired: Flags  # [trial]: an arm has no variance but that of the strata's differences
    merged: Flags  # [stratum, trial], of the strata as they were
    clusters: Floats | float  # [trial]: the variance that merging adds
    shifts: Shifts
    unadjusted: Flags  # [trial]: an arm has too few responses yet for its slopes
    plug_in: Floats | float  # the part of each variance that Cov(φ)/N has

    @cached_property
    def variances_of_means(self) -> Floats:
        """wₓ²σ²(x,k)/m(x,k): each cell's part in the estimate's variance."""
        return self.weight**2 * self.variance / self.responded


def contrast(
    slopes: Slopes, arm: int, finite: bool, version: AnalysisVersion, stages: Stages
) -> Contrast:
    cells, pair = slopes.cells, [0, arm]
    m, squares = cells.responded[pair], slopes.squares(cells)[pair]
    complete = m.min(axis=0) > 0
    counted = (m > 0) if finite else complete
    own_df = (np.maximum(m - 1, 0) * counted).sum(axis=1)
    own_squares, raw = (squares * counted).sum(axis=1), (cells.squares[pair] * counted).sum(axis=1)
    merged = (m > 0).any(axis=0) & ~complete & finite
    if merged.any() and version.merges_any_strata:
        merged = _with_smallest(cells, m, merged, complete)
    elif merged.any():
        merged &= stages.of_own_stage((m > 0) & merged).min(axis=0) >= _FEWEST_TO_MERGE
    original, clusters = cells, 0.0
    if merged.any():
        cells = cells.with_merged(merged, stages)
        m, squares = cells.responded[pair], slopes.squares(cells)[pair]

    used = (m > 0).all(axis=0)
    sizes = cells.randomized.sum(axis=0) * used
    size = sizes.sum(axis=0)
    weight = sizes / np.maximum(size, 1)
    shifts = slopes.shifts(cells, pair, weight, size, own_squares / own_df)
    raw_mean, df = cells.mean[pair], np.maximum(m - 1, 0) * used
    mean = raw_mean + shifts.mean
    borrowed, borrowed_df = own_squares / own_df, own_df.sum(axis=0)
    if finite and (own_df < _ENOUGH_DF).any():
        first = slice(len(complete))
        spread, extra = _from_pairs(m[:, first], mean[:, first])
        taken = np.clip(_ENOUGH_DF - own_df, 0, extra)
        borrowed = (own_squares + taken * spread) / (own_df + taken)
        padded = (taken > 0).any(axis=0)
        borrowed_df = np.where(padded, extra + 2 * own_df.min(axis=0), borrowed_df)
    if merged.any():
        excess = _cluster_variance(original, slopes, pair, merged, np.nan_to_num(borrowed), stages)
        clusters = (weight[len(merged) :] ** 2 * excess).sum(axis=0)

    tails = [cells.squares[pair] * used, cells.quartics[pair] * used, *pool_weights(m * used)]
    return Contrast(
        weight=weight,
        size=size,
        analysed=(m * used).sum(axis=1),
        responded=np.maximum(m, 1),
        raw_mean=raw_mean,
        mean=mean,
        variance=np.where(df > 0, squares / df, np.where(used, borrowed[:, None], 0.0)),
        df=df,
        kurtosis=shrinkage.kurtosis(*tails),
        pooled_kurtosis=shrinkage.kurtosis(*(part.sum(axis=1) for part in tails)),
        unexplained=np.where(raw > 0, own_squares / raw, 1.0),
        borrowed=borrowed,
        borrowed_df=borrowed_df,
        paired=(own_df == 0).any(axis=0),
        merged=merged,
        clusters=clusters,
        shifts=shifts,
        unadjusted=np.asarray(slopes.waiting[pair].any(axis=(0, 1))),
        plug_in=slopes.plug_in(m, pair),
    )


def _with_smallest(cells: Cells, m: Floats, lone: Flags, complete: Flags) -> Flags:
    """The strata that lack an arm; and if together they still do, the smallest that does not."""
    one_sided = lone.any(axis=0) & ((m * lone).sum(axis=1) == 0).any(axis=0)
    smallest = np.where(complete, cells.randomized.sum(axis=0), np.inf).argmin(axis=0)
    return np.asarray(lone | (one_sided & complete & (np.arange(len(lone))[:, None] == smallest)))


def _from_pairs(m: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """A variance and its df, from the differences in strata where an arm has one response."""
    precision = (m.min(axis=0) == 1) * m.prod(axis=0) / np.maximum(m.sum(axis=0), 1)
    effects = np.where(precision > 0, mean[1] - mean[0], 0.0)
    centre = (precision * effects).sum(axis=0) / np.maximum(precision.sum(axis=0), 0.5)
    df = np.maximum((precision > 0).sum(axis=0) - 1, 0)
    return (precision * (effects - centre) ** 2).sum(axis=0) / np.maximum(df, 1), df


def _cluster_variance(
    cells: Cells, slopes: Slopes, pair: list[int], merged: Flags, variance: Floats, stages: Stages
) -> Floats:
    """What the merged strata's own levels add to a stage's difference, beyond its cells' variances.

    The levels' variance comes from all strata, by a one-way analysis of variance in each arm: a
    few merged strata could not tell it.
    """
    m = cells.responded[pair]
    among = (slopes.squares(cells.whole())[:, 0] - slopes.squares(cells).sum(axis=1))[pair]
    chance = np.maximum((m > 0).sum(axis=1) - 1, 0) * variance
    levels = np.maximum(among - chance, 0).sum(axis=0) / np.maximum(
        _apart(m, Stages(None)).sum(axis=(0, 1)), 1
    )
    own = m * merged
    total = np.maximum(stages.total(own), 1)
    parts = own / np.maximum(stages.of_own_stage(own), 1)
    counted = (_apart(own, stages) / (total * np.maximum(total - 1, 1))).sum(axis=0)
    return np.asarray(levels * np.maximum(stages.total((parts[1] - parts[0]) ** 2) - counted, 0))


def _apart(m: Floats, stages: Stages) -> Floats:
    """How many times the levels' variance is in an arm's squares across a stage's strata."""
    return np.asarray(stages.total(m) - stages.total(m * m) / np.maximum(stages.total(m), 1))
