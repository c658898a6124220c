"""Marks the functions that run both plain, in the live service, and compiled, in the simulator.

The simulator hands every marked function to Numba's `register_jitable`. Marking here, and
registering there, keeps Numba out of the process that serves `/assign`.

A marked function uses only numbers, arrays and named tuples of them. It allocates nothing, and
never divides by zero: that raises when plain and gives NaN when compiled.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# An array of a structured type, and one item of it. NumPy cannot express their fields' types.
Records = Any
Record = Any

# A number, or an array of them with one for each trial. The analysis calls a function that takes
# these with arrays, so it has no branch on their values.
Numbers = Any

F = TypeVar("F", bound=Callable[..., Any])

# Each marked function, with its options for Numba. One that allocates nothing needs no
# reference counts (`_nrt`), which would cost more on every call than the rule itself.
MARKED: dict[Callable[..., Any], dict[str, bool | str]] = {}


def jitable(function: F) -> F:
    """Mark a small function, to be inlined where it is called."""
    MARKED[function] = {"_nrt": False, "forceinline": True}
    return function


def jitable_apart(function: F) -> F:
    """Mark a large or rarely used function, to be kept out of its callers' code."""
    MARKED[function] = {"_nrt": False, "forceinline": False}
    return function


def jitable_allocating(function: F) -> F:
    """Mark a function that calls library code which allocates."""
    MARKED[function] = {"_nrt": True, "forceinline": False}
    return function
