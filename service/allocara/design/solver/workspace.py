"""The solver's terms and working space, and the linear algebra that its parts share."""

from typing import NamedTuple

import numpy as np

from allocara import limits
from allocara.design.jitable import Floats, Records, jitable_apart

# Shares stop this short of 0 and 1, where the variance is infinite.
EDGE = 1e-9
# A constraint that is scaled to about 1 is broken by more than this.
BROKEN = 1e-7
# A price is known to this part of the largest number that went into it.
ROUNDING = 1e-15

_ARMS = limits.ARMS
_SIDES = 2 * limits.TRIAL_WIDE_CONSTRAINTS
_MOST = max(_ARMS, _SIDES)

# A trial-wide constraint.
DUAL = np.dtype(
    [(name, float) for name in ("slack", "in_use", "multiplier", "direction", "free", "tried")]
    + [("excess", float), ("give", float, _SIDES)]  # and −d(excess)/d(each multiplier)
)
# A stratum, whose variance is Σ terms/share.
PART = np.dtype(
    [
        ("low", float),  # with two arms, the range of treatment's share
        ("high", float),
        ("terms", float, _ARMS),
        ("slopes", float, (_SIDES, _ARMS)),  # of each trial-wide constraint, on each share
    ]
)
WORK = np.dtype(
    [(name, float, _ARMS) for name in ("terms", "price", "step", "start")]
    + [(name, float, _ARMS) for name in ("pull", "gradient", "curvature")]  # pull: terms/share²
    + [
        ("system", float, (_MOST, _MOST)),
        ("vector", float, _MOST),
        # A face of the polytope: `fixed` equations, then rows that bind, `count` in all.
        ("fixed", np.int64),
        ("count", np.int64),
        ("binding", np.int64, _ARMS),
        ("basis", float, (_ARMS, _ARMS)),  # orthonormal: across the face, then along it
    ]
)


class Solver(NamedTuple):
    duals: Records  # of DUAL
    parts: Records  # [stratum] of PART
    rows: Floats  # [stratum, row, arm + 1]: with more arms, row·shares ≤ its last entry
    work: Records  # one WORK


def new_solver(strata: int, arms: int, local: int, coupled: int) -> Solver:
    rows = np.zeros((strata, 2 * arms + local if arms > 2 else 0, arms + 1))
    return Solver(np.zeros(coupled, DUAL), np.zeros(strata, PART), rows, np.zeros(1, WORK))


@jitable_apart
def solve_system(system: Floats, vector: Floats, count: int) -> None:
    """Gaussian elimination of a positive definite system. `vector` becomes its solution."""
    for j in range(count):
        for k in range(j + 1, count):
            factor = system[k, j] / system[j, j]
            vector[k] -= factor * vector[j]
            for column in range(j, count):
                system[k, column] -= factor * system[j, column]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            vector[j] -= system[j, k] * vector[k]
        vector[j] /= system[j, j]
