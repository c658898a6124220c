"""Variances that an adaptive design cannot have talked down, and their degrees of freedom.

An arm that has yet to meet a large value looks both low and steady. It gets fewer participants and
so keeps both errors. Leaning on the other arm's variance, unless the data refute that, undoes it.
"""

from typing import NamedTuple

import numpy as np

from allocara.design import shrinkage
from allocara.design.jitable import Floats
from allocara.inference.contrast import Contrast


def _kept(d: Floats, kurtosis: Floats, df: Floats, least: int) -> Floats:
    """d·max(0, 1 − (9v/d²)³): it shrinks less than a target's, as it must keep the power."""
    factor = shrinkage.factor(d, kurtosis.max(axis=0), df[0], df[1], 2)
    return np.where(df.min(axis=0) >= least, d * (1 - factor**3), 0.0)


def moderated(c: Contrast) -> Floats:
    """Each stratum's common scale, fitted again under a shrunken ratio of the arms' variances."""
    df = c.df.sum(axis=1)
    pooled = np.where(c.df > 0, c.variance * c.df, 0.0).sum(axis=1) / df
    d = _kept(shrinkage.log_ratio(*pooled), c.pooled_kurtosis, df, shrinkage.TRIAL_DF)
    rest = shrinkage.log_ratio(*c.variance) - d
    ratio = np.exp(2 * (d + _kept(rest, c.kurtosis, c.df, shrinkage.STRATUM_DF)))
    weights = np.where(c.df.sum(axis=0) > 0, c.df, 1.0)
    own = np.where(weights > 0, c.variance * weights, 0.0)
    scale = (own[0] + own[1] / ratio) / weights.sum(axis=0)
    return np.stack([scale, scale * ratio])


class Candidate(NamedTuple):
    parts: Floats  # the cells'
    df: Floats

    @property
    def total(self) -> Floats:
        return np.asarray(self.parts.sum(axis=(0, 1)))


def _satterthwaite(parts: Floats, df: Floats, borrowed_df: Floats) -> Floats:
    """The cells that borrow a variance count as one."""
    shares = parts / parts.sum(axis=(0, 1))
    own = np.where(df > 0, shares**2 / df, 0.0).sum(axis=(0, 1))
    borrowed = (shares * (df == 0)).sum(axis=(0, 1))
    return np.asarray(1 / (own + borrowed**2 / np.maximum(borrowed_df, 1)))


def candidates(c: Contrast) -> tuple[Candidate, Candidate]:
    """Welch's, and the moderated one, in which a stratum's two cells pool their df."""
    scale = c.weight**2 / c.responded
    plain, other = scale * c.variance, scale * moderated(c)
    shared = (part.sum(axis=0, keepdims=True) for part in (other, c.df))
    return (
        Candidate(plain, _satterthwaite(plain, c.df, c.borrowed_df)),
        Candidate(other, _satterthwaite(next(shared), next(shared), c.borrowed_df)),
    )


def tested(c: Contrast) -> Candidate:
    """Whichever gives the wider 95% interval: there, t² is about z²(1 + 2.4/df)."""
    plain, other = candidates(c)
    wider = other.total * (1 + 2.4 / other.df) > plain.total * (1 + 2.4 / plain.df)
    return Candidate(*(np.where(wider, a, b) for a, b in zip(other, plain, strict=True)))
