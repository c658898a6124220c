"""Compiles the trial loops with Numba.

The kernels release the GIL and never use `parallel=True`, which aborts the process when two
threads call it. Callers run one kernel for each chunk, each with its own generator.
"""

import hashlib
import inspect
from pathlib import Path
from typing import cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from allocara.design.jitable import MARKED, F, Floats, jitable
from allocara.design.rule import Rule, State
from allocara.inference.estimator import Analysis
from allocara.simulation import loops
from allocara.simulation.course import Course
from allocara.simulation.sampling import Sources

for _function, _options in MARKED.items():
    register_jitable(
        error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, **_options
    )(_function)


def _fingerprint() -> str:
    files = {
        *map(inspect.getfile, MARKED),
        inspect.getfile(Course),
        inspect.getfile(jitable),
        __file__,
    }
    digests = sorted(hashlib.sha256(Path(file).read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


# Names the source of all compiled code.
FINGERPRINT = _fingerprint()


def _kernel(function: F) -> F:
    # Numba's cache notices a change to this file only. The cache file is named after the
    # function, so a name that carries the fingerprint cannot go stale.
    function.__qualname__ += f"_{FINGERPRINT}"
    try:
        return cast(F, njit(nogil=True, cache=True)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(F, njit(nogil=True)(function))


@_kernel
def simulate_trials(
    rule: Rule,
    state: State,
    world: loops.World,
    analysis: Analysis,
    monitor: bool,
    batch: loops.Batch,
    rng: np.random.Generator,
) -> None:
    loops.simulate_trials(rule, state, world, analysis, monitor, batch, rng)


@_kernel
def fill(sources: Sources, out: Floats, rng: np.random.Generator) -> None:
    loops.fill(sources, out, rng)


@_kernel
def rerun_trials(
    rule: Rule,
    state: State,
    course: Course,
    draws: Floats,
    arms: loops.Arms,
    values: Floats,
    out: Floats,
) -> None:
    loops.rerun_trials(rule, state, course, draws, arms, values, out)
