"""The distributions of a scenario: their parameters, exact moments and compiled sampling."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from allocara import limits
from allocara.design.jitable import (
    Floats,
    Record,
    Records,
    jitable,
    jitable_allocating,
    jitable_apart,
)
from allocara.models import Number, Probability, Spec

KINDS = ("noncentral_t", "normal", "bernoulli", "lognormal", "gamma", "poisson", "empirical")
NONCENTRAL_T, NORMAL, BERNOULLI, LOGNORMAL, GAMMA, POISSON, EMPIRICAL = range(7)

Spread = Annotated[float, Field(ge=0, le=limits.MAGNITUDE)]


class Normal(Spec):
    distribution: Literal["normal"]
    mean: Number
    sd: Spread

    def parameters(self) -> list[float]:
        return [self.mean, self.sd]

    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd**2


class Bernoulli(Spec):
    distribution: Literal["bernoulli"]
    p: Probability

    def parameters(self) -> list[float]:
        return [self.p]

    def moments(self) -> tuple[float, float]:
        return self.p, self.p * (1 - self.p)


class NoncentralT(Spec):
    """shift + scale × t(df, nc). More than 2 degrees of freedom give it a variance."""

    distribution: Literal["noncentral_t"]
    df: float = Field(gt=2, le=1e4)
    nc: float = Field(0.0, ge=-100, le=100)
    scale: Number = 1.0
    shift: Number = 0.0

    def parameters(self) -> list[float]:
        return [self.df / 2, self.nc, self.scale * math.sqrt(self.df / 2), self.shift]

    def moments(self) -> tuple[float, float]:
        half = self.df / 2
        mean = self.nc * math.sqrt(half) * math.exp(math.lgamma(half - 0.5) - math.lgamma(half))
        variance = self.df * (1 + self.nc**2) / (self.df - 2) - mean**2
        return self.shift + self.scale * mean, self.scale**2 * variance


class Lognormal(Spec):
    """The exponential of a normal variable with mean `meanlog` and deviation `sdlog`."""

    distribution: Literal["lognormal"]
    meanlog: float = Field(ge=-50, le=50)
    sdlog: float = Field(ge=0, le=5)

    def parameters(self) -> list[float]:
        return [self.meanlog, self.sdlog]

    def moments(self) -> tuple[float, float]:
        mean = math.exp(self.meanlog + self.sdlog**2 / 2)
        return mean, mean**2 * math.expm1(self.sdlog**2)


class Gamma(Spec):
    distribution: Literal["gamma"]
    shape: float = Field(ge=1e-3, le=1e9)
    scale: Spread = 1.0

    def parameters(self) -> list[float]:
        return [self.shape, self.scale]

    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * self.scale**2


class Poisson(Spec):
    distribution: Literal["poisson"]
    mean: float = Field(ge=0, le=1e9)

    def parameters(self) -> list[float]:
        return [self.mean]

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean


class Empirical(Spec):
    """These values, resampled with replacement."""

    distribution: Literal["empirical"]
    values: list[Number] = Field(min_length=1, max_length=limits.EMPIRICAL_VALUES)

    def moments(self) -> tuple[float, float]:
        deviations = np.array(self.values) - self.values[0]
        return self.values[0] + float(deviations.mean()), float(deviations.var())


Distribution = Annotated[
    Normal | Bernoulli | NoncentralT | Lognormal | Gamma | Poisson | Empirical,
    Field(discriminator="distribution"),
]


# Values are drawn a stock at a time: a tight loop over one distribution is much the fastest.
_STOCK = 64

SOURCE = np.dtype(
    [("kind", np.int64), ("parameters", float, 4), ("left", np.int64), ("stock", float, _STOCK)],
    align=True,
)


class Sources(NamedTuple):
    """Distributions as numbers, for compiled code. Sampling changes them: one set for each run."""

    table: Records  # of SOURCE
    values: Floats  # all empirical values; a source's parameters are their start and length

    def fresh(self) -> "Sources":
        return self._replace(table=self.table.copy())


def as_sources(distributions: Sequence[Distribution]) -> Sources:
    table = np.zeros(len(distributions), SOURCE)
    values: list[float] = []
    for row, distribution in enumerate(distributions):
        if isinstance(distribution, Empirical):
            parameters = [float(len(values)), len(distribution.values)]
            values += distribution.values
        else:
            parameters = distribution.parameters()
        table["kind"][row] = KINDS.index(distribution.distribution)
        table["parameters"][row, : len(parameters)] = parameters
    return Sources(table, np.array(values, dtype=float))


@jitable_allocating
def _poisson(mean: float, rng: np.random.Generator) -> float:
    return float(rng.poisson(mean))


@jitable_apart
def _restock(source: Record, values: Floats, rng: np.random.Generator) -> None:
    kind, stock = source["kind"], source["stock"]
    a, b, scale, shift = source["parameters"]
    source["left"] = _STOCK
    if kind in (NONCENTRAL_T, GAMMA):
        for i in range(_STOCK):
            stock[i] = rng.standard_gamma(a)
        if kind == GAMMA:
            for i in range(_STOCK):
                stock[i] *= b
            return
        # (Z + nc)/√(χ²/df), where χ² = 2 × gamma(df/2). A loop without draws is vectorized.
        for i in range(_STOCK):
            stock[i] = scale / math.sqrt(stock[i])
        for i in range(_STOCK):
            stock[i] = shift + stock[i] * (rng.standard_normal() + b)
        return
    for i in range(_STOCK):
        if kind in (NORMAL, LOGNORMAL):
            value = a + b * rng.standard_normal()
            stock[i] = value if kind == NORMAL else math.exp(value)
        elif kind == BERNOULLI:  # compared with p on use, when the drift is known
            stock[i] = rng.random()
        elif kind == POISSON:
            stock[i] = _poisson(a, rng)
        else:
            stock[i] = values[int(a) + int(b * rng.random())]


@jitable
def sample(sources: Sources, row: int, drift: float, rng: np.random.Generator) -> float:
    """One value from distribution `row`, with its mean moved by `drift`."""
    source = sources.table[row]
    if source["left"] == 0:
        _restock(source, sources.values, rng)
    source["left"] -= 1
    value = source["stock"][source["left"]]
    if source["kind"] == BERNOULLI:
        return 1.0 if value < source["parameters"][0] + drift else 0.0
    return float(value + drift)
