"""A cell's running sums, kept exactly.

Every float is a fraction, so sums of fractions carry no rounding error. Taking a response out
restores the very sums of before, whatever its size, and their order of arrival plays no part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from allocara.design.jitable import Records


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
    _rounded: tuple[float, float] | None = field(default=None, compare=False, repr=False)

    def count_response(self, value: float, order: int, sign: int) -> None:
        """Put a response in (sign 1) or take it out (sign −1)."""
        exact = Fraction(value)
        signed = exact if sign > 0 else -exact
        self._rounded = None
        self.responded += sign
        self.y += signed
        self.yy += signed * exact
        self.t += sign * order
        self.tt += sign * order * order
        self.ty += signed * order

    def mean_and_squares(self) -> tuple[float, float]:
        """The mean, and the sum of squared deviations from it, each correctly rounded."""
        if not self.responded:
            return 0.0, 0.0
        if self._rounded is None:
            mean = self.y / self.responded
            self._rounded = float(mean), float(self.yy - mean * self.y)
        return self._rounded

    def trend(self) -> tuple[float, float]:
        """Σ(t − t̄)² and Σ(t − t̄)(y − ȳ), for the slope of the responses over time."""
        mean = Fraction(self.t, self.responded)
        return float(self.tt - mean * self.t), float(self.ty - mean * self.y)


def fill_strata(strata: Records, sums: Sequence[Sequence[CellSums]]) -> None:
    """Enter each stratum's two cells in its record."""
    for stratum, pair in zip(strata, sums, strict=True):
        for arm, cell in enumerate(pair):
            stratum["randomized"][arm], stratum["responded"][arm] = cell.randomized, cell.responded
            stratum["mean"][arm], stratum["squares"][arm] = cell.mean_and_squares()
