"""The permuted blocks of one stratum in one stage, for any shares.

A block's places are the shares' due, with what the last block left over, rounded at random. So the
counts are within one of their due at each block's end, and everyone's chance, taken alone, is the
share.
"""

import math

from allocara.design.jitable import Floats, Ints, Records, jitable, jitable_apart
from allocara.design.rule import clip

# A block is so many times the arms, or more where it takes that to hold the smallest share.
_SHORT, _LONG = 2, 3
_MOST_STRETCH = 3


@jitable
def _unit(estimates: Records) -> float:
    """Half of the shorter block's length."""
    arms, least = 0.0, 1.0
    for arm in range(len(estimates)):
        if estimates[arm]["target"] > 0:
            arms, least = arms + 1, min(least, estimates[arm]["target"])
    return clip(math.ceil(0.5 / least - 1e-6), arms, _MOST_STRETCH * arms)


@jitable
def _due(cells: Records, estimates: Records, arm: int, length: float, randomized: float) -> float:
    """The arm's places in a new block. Imports and voids are made up for by one at most."""
    share = estimates[arm]["target"]
    behind = clip(randomized * share - cells[arm]["randomized"], -1.0, 1.0)
    return float(max(length * share + behind, 0.0) * (share > 0))


@jitable
def _sums(cells: Records, estimates: Records, unit: float) -> tuple[float, float, float]:
    """The stratum's participants in this stage, and all places due in each length of block."""
    randomized, short, long = 0.0, 0.0, 0.0
    for arm in range(len(cells)):
        randomized += cells[arm]["randomized"]
    for arm in range(len(cells)):
        short += _due(cells, estimates, arm, _SHORT * unit, randomized)
        long += _due(cells, estimates, arm, _LONG * unit, randomized)
    return randomized, short, long


@jitable
def _places(block: Ints) -> int:
    places = 0
    for arm in range(len(block)):
        places += block[arm]
    return places


@jitable
def _weigh_new_block(cells: Records, estimates: Records, weights: Floats) -> None:
    unit = _unit(estimates)
    randomized, short, long = _sums(cells, estimates, unit)
    for arm in range(len(weights)):
        weights[arm] = _due(cells, estimates, arm, _SHORT * unit, randomized) / short
        weights[arm] += _due(cells, estimates, arm, _LONG * unit, randomized) / long


@jitable
def weigh(cells: Records, estimates: Records, block: Ints, weights: Floats) -> None:
    """`cells` are this stage's, and the targets of `estimates` its shares."""
    if _places(block):
        for arm in range(len(weights)):
            weights[arm] = block[arm]
    else:
        _weigh_new_block(cells, estimates, weights)


@jitable_apart
def _begin_block(cells: Records, estimates: Records, block: Ints, arm: int, uniform: float) -> None:
    """By systematic sampling: the block's places are evenly spaced points, on the arms' dues laid
    end to end. `uniform` chooses its length, and where in its own arm's due this participant is.
    """
    unit = _unit(estimates)
    randomized, short, long = _sums(cells, estimates, unit)
    if_short = _due(cells, estimates, arm, _SHORT * unit, randomized) / short
    if_long = _due(cells, estimates, arm, _LONG * unit, randomized) / long
    part = uniform * (if_short + if_long)
    length, total = (_SHORT * unit, short) if part < if_short else (_LONG * unit, long)
    start, taken = -(part if part < if_short else part - if_short) * length, 0.0
    for step in range(len(block)):  # round the circle, from this participant's point
        other = (arm + step) % len(block)
        start += _due(cells, estimates, other, length, randomized) * (length / total)
        upto = clip(math.ceil(start - 1e-9), 1.0, length)
        block[other], taken = int(upto - taken), upto
    block[arm] += int(length - taken)


@jitable
def take(cells: Records, estimates: Records, block: Ints, arm: int, uniform: float) -> None:
    if not _places(block):
        _begin_block(cells, estimates, block, arm, uniform)
    block[arm] -= 1
