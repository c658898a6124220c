"""A live trial's running sums, kept exactly, and the cell summaries that follow from them.

Every float is a fraction, so sums of fractions carry no rounding error. Taking a response out
restores the very sums of before, whatever its size, and their order of arrival plays no part.

The columns of P `Layout.terms` are their values, 0 where missing, and then P flags for missing.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from allocara.design.cells import CELL, POOL, pool_weights
from allocara.design.jitable import Floats, Records


def as_columns(covariates: Sequence[float | None]) -> list[float]:
    return [value or 0.0 for value in covariates] + [float(value is None) for value in covariates]


def columns_of(chosen: Sequence[int], covariates: int) -> list[int]:
    """The places of some covariates' columns, among those of so many covariates."""
    return [*chosen, *(covariates + place for place in chosen)]


@dataclass(slots=True)
class CellSums:
    """One arm of one stratum. y is a response and t its participant's place in the trial."""

    randomized: int = 0
    responded: int = 0
    y: Fraction = Fraction(0)
    yy: Fraction = Fraction(0)
    t: int = 0
    tt: int = 0
    ty: Fraction = Fraction(0)
    y3: Fraction = Fraction(0)
    y4: Fraction = Fraction(0)
    # For each of the responders' columns in turn: its sum, then its sums of products with y, with
    # the columns before it and with itself.
    z: list[Fraction] = field(default_factory=list)
    _rounded: tuple[float, ...] | None = field(default=None, compare=False, repr=False)

    def count_response(
        self, value: float, order: int, sign: int, columns: Sequence[float] = ()
    ) -> None:
        """Put a response in (sign 1) or take it out (sign −1)."""
        exact = Fraction(value)
        signed = exact if sign > 0 else -exact
        square = signed * exact
        self._rounded = None
        self.responded += sign
        self.y += signed
        self.yy += square
        self.y3 += square * exact
        self.y4 += square * exact**2
        self.t += sign * order
        self.tt += sign * order * order
        self.ty += signed * order
        if columns:
            self.z = self.z or [Fraction(0)] * _start(len(columns))
            partners = [Fraction(1), exact, *map(Fraction, columns)]
            for i in itertools.compress(range(len(columns)), columns):
                own = sign * partners[2 + i]
                for place, partner in enumerate(partners[: i + 3], _start(i)):
                    self.z[place] += own * partner

    def add(self, other: "CellSums", shift: int = 0) -> None:
        """Put in the other's participants, with their places in the trial moved up by `shift`."""
        self._rounded = None
        self.randomized += other.randomized
        self.responded += other.responded
        self.y += other.y
        self.yy += other.yy
        self.y3 += other.y3
        self.y4 += other.y4
        self.t += other.t + shift * other.responded
        self.tt += other.tt + shift * (2 * other.t + shift * other.responded)
        self.ty += other.ty + shift * other.y
        self.z = [a + b for a, b in itertools.zip_longest(self.z, other.z, fillvalue=Fraction(0))]

    def summary(self) -> tuple[float, ...]:
        """The fields of a `CELL`, each correctly rounded."""
        if self._rounded is None:
            mean = self.y / max(self.responded, 1)
            shifted = mean * self.y
            cubes = self.y3 - mean * (3 * self.yy - 2 * shifted)
            quartics = self.y4 - mean * (4 * self.y3 - mean * (6 * self.yy - 3 * shifted))
            self._rounded = float(mean), float(self.yy - shifted), float(cubes), float(quartics)
        return self.randomized, self.responded, *self._rounded

    def joint(self, columns: Sequence[int]) -> Floats:
        """The joint summary of these columns and the response."""
        last = len(columns)
        joint = np.zeros((last + 2, last + 1))
        joint[-1, last], joint[last, last] = self.summary()[2:4]
        z = list(self.z) if self.responded and columns else []
        for a, i in enumerate(columns if z else ()):
            mean = z[_start(i)] / self.responded
            joint[-1, a] = mean
            joint[a, last] = joint[last, a] = z[_start(i) + 1] - mean * self.y
            for b, j in enumerate(columns[: a + 1]):
                product = z[_start(max(i, j)) + 2 + min(i, j)]
                joint[a, b] = joint[b, a] = product - mean * z[_start(j)] if mean else product
        return joint

    def pool_terms(self, columns: Sequence[int]) -> list[Fraction]:
        """What the cell adds to its pool: a `POOL`'s fields, then its products.

        They are rounded first. Their exact sum then stays short, and the same in any order.
        """
        _, responded, _, squares, _, quartics = self.summary()
        products = self.joint(columns)[:-1].ravel().tolist() if columns else []
        terms = [squares, quartics, *map(float, pool_weights(responded)), *products]
        return [Fraction(term) for term in terms]

    def trend(self) -> tuple[float, float]:
        """Σ(t − t̄)² and Σ(t − t̄)(y − ȳ), for the slope of the responses over time."""
        mean = Fraction(self.t, self.responded)
        return float(self.tt - mean * self.t), float(self.ty - mean * self.y)


def _start(column: int) -> int:
    """Where a column's sums begin in `CellSums.z`."""
    return column * (column + 5) // 2


def summaries(
    sums: Sequence[Sequence[CellSums]], arms: int, columns: Sequence[int]
) -> tuple[Records, Floats]:
    """A `State`'s cells and joint summaries, from each stratum's sums."""
    cells, shape = [cell for stratum in sums for cell in stratum], (len(sums), arms)
    width = len(columns) + 1 if columns else 0
    joint = np.zeros((len(cells), width + 1, width))
    for place, cell in enumerate(cells if columns else ()):
        if cell.responded:
            joint[place] = cell.joint(columns)
    records = np.array([cell.summary() for cell in cells], CELL)
    return records.reshape(shape), joint.reshape(*shape, width + 1, width)


def pools(terms: Iterable[Sequence[Fraction]]) -> tuple[Records, Floats]:
    """A `State`'s pools and their products, from each arm's sum of `pool_terms`."""
    rows, fields = np.array([[float(term) for term in row] for row in terms]), len(POOL.names or ())
    width = math.isqrt(rows.shape[1] - fields)
    records = np.array([tuple(row[:fields]) for row in rows], POOL)
    return records, rows[:, fields:].reshape(len(rows), width, width)
