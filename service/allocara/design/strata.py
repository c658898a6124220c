"""Lets one formula serve one stratum when it is compiled, and a slice of them when it is plain.

A loop over 1,000 strata is quick in compiled code and slow in Python, where arrays are quick. Each
function here has a twin for the compiler. A formula that uses them takes `Numbers`, and branches
on data only through `some`, to skip work whose result it would multiply by 0.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from allocara.design.jitable import Numbers, compiled_as, jitable

Strata = int | slice

_erfc = np.vectorize(math.erfc, otypes=[float])


@compiled_as(lambda count: range(count))
def each(count: int) -> Iterable[Strata]:
    return [slice(count)]


@compiled_as(lambda array, x: array[x])
def of(array: Any, x: Strata) -> Any:
    """These strata's part of an array. With a slice, the strata become its last axis."""
    return np.moveaxis(array[x], 0, -1) if isinstance(x, slice) else array[x]


@compiled_as(lambda condition: condition)
def some(condition: Numbers) -> bool:
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


@compiled_as(lambda values: values)
def summed(values: Numbers) -> float:
    return float(values.sum())


@compiled_as(lambda one, other: max(one, other))
def larger(one: Numbers, other: Numbers) -> Numbers:
    return np.maximum(one, other)


@compiled_as(lambda one, other: min(one, other))
def smaller(one: Numbers, other: Numbers) -> Numbers:
    return np.minimum(one, other)


@compiled_as(lambda values: math.erfc(values))
def erfc(values: Numbers) -> Numbers:
    return _erfc(values) if isinstance(values, np.ndarray) else math.erfc(values)


@jitable
def _either(condition: bool, then: Numbers, otherwise: Numbers) -> Numbers:
    return then if condition else otherwise


@compiled_as(lambda condition, then, otherwise: _either(condition, then, otherwise))
def where(condition: Numbers, then: Numbers, otherwise: Numbers) -> Numbers:
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    return _either(condition, then, otherwise)
