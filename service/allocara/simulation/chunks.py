"""Cuts a run into chunks. A chunk's numbers depend on the seed and its own place, nothing else."""

import math
import secrets
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# About 50 ms of work: enough to dwarf the Python around the loop, which threads cannot share.
_PARTICIPANTS = 1 << 20


class Chunk(NamedTuple):
    seed: int
    place: int
    trials: int
    stream: int = 0  # for runs that must share no trial, though they share the seed

    def generator(self) -> np.random.Generator:
        key = (self.place, self.stream) if self.stream else (self.place,)
        seeds = np.random.SeedSequence(self.seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(seeds))


def state_size(strata: int, arms: int, columns: int) -> int:
    """A trial's cells, and their analysis, counted in participants."""
    return strata * arms * (2 + columns**2 // 4)


def chunks(seed: int, replicates: int, trial_size: int, stream: int = 0) -> Iterator[Chunk]:
    """Of equal sizes, and if there are several, an even number: two cores then end together."""
    count = math.ceil(replicates / max(1, _PARTICIPANTS // max(trial_size, 64)))
    step = math.ceil(replicates / (count + count % 2 if count > 1 else 1))
    for place, first in enumerate(range(0, replicates, step)):
        yield Chunk(seed, place, min(step, replicates - first), stream)


def chosen_seed(seed: int | None) -> int:
    """The seed asked for, or a new one that JavaScript and R can hold exactly."""
    return secrets.randbits(31) if seed is None else seed
