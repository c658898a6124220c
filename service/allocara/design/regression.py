"""An arm's slopes on the covariates, within strata. Targets and the analysis both use them.

A matrix here is over a joint summary's columns, the response last. Its entries are `Numbers`.
"""

import numpy as np

from allocara.design.jitable import Floats, Numbers, jitable_apart

# A column with less than this share of its variation left is constant, or collinear with others.
_LEFT = 1e-10


@jitable_apart
def sweep(matrix: Floats, whole: Floats, df: Numbers) -> Numbers:
    """Goodnight's sweep of sums of products, in place. Returns the number of slopes fitted.

    The last column becomes the slopes, and the covariates' block minus its inverse. A column that
    adds nothing to its variation in `whole` gets zeros, and so do all while the arm has under two
    degrees of freedom for each.
    """
    count, rank = len(matrix) - 1, 0.0 * df
    for k in range(count):
        usable = 1.0 * (matrix[k, k] > _LEFT * whole[k, k] + 1e-150)
        inverse = usable / (matrix[k, k] * usable + (1 - usable))
        rank = rank + usable
        for i in range(count + 1):
            for j in range(count + 1):
                if i != k and j != k:
                    matrix[i, j] -= matrix[i, k] * inverse * matrix[k, j]
        for i in range(count + 1):
            matrix[i, k] *= inverse
            matrix[k, i] = matrix[i, k]
        matrix[k, k] = -inverse
    enough = 1.0 * (df > 2 * rank)
    for i in range(count):
        for j in range(count + 1):
            matrix[i, j] *= enough
    return rank * enough


@jitable_apart
def residual_squares(products: Floats, swept: Floats) -> Numbers:
    """Σ(y − β·z)² over deviations, for a cell's or a pool's products."""
    last = len(swept) - 1
    total = products[last, last]
    for i in range(last):
        inner = -2 * products[i, last]
        for j in range(last):
            inner = inner + products[i, j] * swept[j, last]
        total = total + swept[i, last] * inner
    # What a perfect fit leaves is rounding.
    return np.maximum(total, 0.0) * (total > _LEFT * products[last, last])
