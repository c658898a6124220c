"""The distributions of a scenario: their parameters and exact moments."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from allocara import limits
from allocara.models import Number, Probability, Spec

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
