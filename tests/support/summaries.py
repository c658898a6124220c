"""Responses with exactly a given mean and standard deviation."""

import numpy as np

from benchmarks.scenarios import quantiles


def exactly(size, *means, sd=1.0):
    """Rows for `Trial.load`: so many in each arm whose mean is not None, by turns."""
    noise = np.array(quantiles(size))
    noise = np.random.default_rng(0).permutation(sd * noise / noise.std(ddof=1)).tolist()
    return [(arm, mean + e) for e in noise for arm, mean in enumerate(means) if mean is not None]


def with_events(size, *events):
    return [(arm, int(i * 7 % size < own)) for i in range(size) for arm, own in enumerate(events)]
