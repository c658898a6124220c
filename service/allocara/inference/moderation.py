"""Variances that an adaptive design cannot have talked down, and their degrees of freedom.

An arm that has yet to meet a large value looks both low and steady. It gets fewer participants and
so keeps both errors. Leaning on the other arm's variance, unless the data refute that, undoes it.
"""

import numpy as np

from allocara.design import evidence
from allocara.design.jitable import Floats
from allocara.inference.contrast import Contrast


def _kept(d: Floats, kurtosis: Floats, freedom: Floats, least: int) -> Floats:
    """d·max(0, 1 − (9v/d²)²): it shrinks less than a target's, as it must keep the power."""
    doubt = evidence.doubt(d, kurtosis[0], kurtosis[1], freedom[0], freedom[1])
    return np.where(freedom.min(axis=0) >= least, d * (1 - doubt**2), 0.0)


def moderated(c: Contrast) -> Floats:
    """Each stratum's common scale, fitted again under a shrunken ratio of the arms' variances."""
    freedom = c.freedom.sum(axis=1)
    pooled = np.where(c.freedom > 0, c.variance * c.freedom, 0.0).sum(axis=1) / freedom
    d = _kept(evidence.log_ratio(*pooled), c.pooled_kurtosis, freedom, evidence.TRIAL_FREEDOM)
    rest = evidence.log_ratio(*c.variance) - d
    ratio = np.exp(2 * (d + _kept(rest, c.kurtosis, c.freedom, evidence.STRATUM_FREEDOM)))
    weights = np.where(c.freedom.sum(axis=0) > 0, c.freedom, 1.0)
    own = np.where(weights > 0, c.variance * weights, 0.0)
    scale = (own[0] + own[1] / ratio) / weights.sum(axis=0)
    return np.stack([scale, scale * ratio])


def tested(c: Contrast) -> tuple[Floats, Floats]:
    """The cells' parts of the larger of the plain and the moderated variance, and its freedom.

    The freedom is Satterthwaite's. The cells that borrow a variance count as one.
    """
    scale = c.weight**2 / c.responded
    plain, other = scale * c.variance, scale * moderated(c)
    parts = np.where(other.sum(axis=(0, 1)) > plain.sum(axis=(0, 1)), other, plain)
    shares = parts / parts.sum(axis=(0, 1))
    own = np.where(c.freedom > 0, shares**2 / c.freedom, 0.0).sum(axis=(0, 1))
    borrowed = (shares * (c.freedom == 0)).sum(axis=(0, 1))
    return parts, 1 / (own + borrowed**2 / np.maximum(c.borrowed_freedom, 1))
