"""Running moments of simulated figures, so that memory does not grow with the replicates."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from allocara.design.jitable import Floats, Ints
from allocara.schemas.planning import MonteCarlo


@dataclass(frozen=True)
class Tally:
    """For each figure: its count, its mean, and the sums of its deviations' 2nd to 4th powers."""

    count: Floats
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats

    @classmethod
    def of(cls, figures: Floats) -> Self:
        """Tally the columns of [trial, figure], leaving out NaN."""
        present = np.isfinite(figures)
        count = present.sum(axis=0).astype(float)
        mean = np.where(present, figures, 0.0).sum(axis=0) / np.maximum(count, 1)
        deviation = np.where(present, figures - mean, 0.0)
        square = deviation * deviation
        return cls(count, mean, square.sum(0), (square * deviation).sum(0), (square**2).sum(0))

    def __add__(self, other: "Tally") -> "Tally":
        """Move both sets of sums to the common mean, by the binomial theorem, and add them."""
        count = self.count + other.count
        mean = self.mean + (other.mean - self.mean) * (other.count / np.maximum(count, 1))
        return Tally(count, mean, *(self._sums_about(mean) + other._sums_about(mean)))

    def _sums_about(self, centre: Floats) -> Floats:
        d, n = self.mean - centre, self.count
        return np.array(
            [
                self.m2 + d * d * n,
                self.m3 + d * (3 * self.m2 + d * d * n),
                self.m4 + d * (4 * self.m3 + d * (6 * self.m2 + d * d * n)),
            ]
        )

    def average(self, figure: int) -> MonteCarlo:
        n = self.count[figure]
        error = math.sqrt(self.m2[figure] / (n - 1) / n) if n > 1 else None
        return MonteCarlo(value=self.mean[figure] if n else None, mc_error=error)

    def variance(self, figure: int) -> MonteCarlo:
        """Its error comes from the fourth moment, so it holds for heavy tails too."""
        n = self.count[figure]
        if n < 2:
            return MonteCarlo(value=None, mc_error=None)
        variance = self.m2[figure] / (n - 1)
        spread = self.m4[figure] / n - variance**2 * (n - 3) / (n - 1)
        return MonteCarlo(value=variance, mc_error=math.sqrt(max(spread, 0.0) / n))


@dataclass(frozen=True)
class Sheet:
    """One tally of named figures, each of which may be an array."""

    tally: Tally
    places: dict[str, Ints]
    sizes: Counter[int]  # how many trials had each

    @classmethod
    def of(cls, figures: Mapping[str, Floats]) -> Self:
        """The figures' last axis is the trial."""
        rows, places, first = [], {}, 0
        for name, values in figures.items():
            rows.append(values.reshape(-1, values.shape[-1]))
            places[name] = first + np.arange(len(rows[-1])).reshape(values.shape[:-1])
            first += len(rows[-1])
        sizes, trials = np.unique(figures["size"].astype(int), return_counts=True)
        counted = Counter(dict(zip(sizes.tolist(), trials.tolist(), strict=True)))
        return cls(Tally.of(np.concatenate(rows).T), places, counted)

    def __add__(self, other: "Sheet") -> "Sheet":
        return Sheet(self.tally + other.tally, self.places, self.sizes + other.sizes)

    def size_quartiles(self) -> list[int]:
        sizes, trials = np.array(sorted(self.sizes.items())).T
        reached = np.searchsorted(trials.cumsum(), trials.sum() * np.array([0.25, 0.5, 0.75]))
        return list(map(int, sizes[reached]))

    def count(self, name: str, *index: int) -> int:
        """The fewest trials that gave one of these figures."""
        return int(self.tally.count[self.places[name][index]].min())

    def average(self, name: str, *index: int) -> MonteCarlo:
        return self.tally.average(int(self.places[name][index]))

    def variance(self, name: str, *index: int) -> MonteCarlo:
        return self.tally.variance(int(self.places[name][index]))
