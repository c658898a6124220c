"""What both compiled loops do to a trial's state: enrol a participant, and take a response."""

import math

import numpy as np
from numpy.typing import NDArray

from allocara.design.allocation import draw_slot, set_probabilities
from allocara.design.cells import add_columns, add_response, count_in_pool
from allocara.design.jitable import Floats, Ints, jitable
from allocara.design.rule import MINIMIZATION, Rule, State, Workspace, uses_pools

# Unsigned indices spare compiled code a check for counting from the end.
Slots = NDArray[np.uint8]


@jitable
def arm_of(rule: Rule, slot: int) -> np.uint8:
    return np.uint8(rule.slots[slot] if rule.method == MINIMIZATION else slot)


@jitable
def count(rule: Rule, state: State, x: int, margins: Ints, slot: int, change: float) -> None:
    state.cells[x, arm_of(rule, slot)]["randomized"] += change
    if rule.method == MINIMIZATION:
        for factor in range(len(margins)):
            state.margins[margins[factor], slot] += change


@jitable
def draw(
    rule: Rule, state: State, workspace: Workspace, x: int, margins: Ints, uniform: float
) -> int:
    """After `prepare`. Returns the participant's slot, in which to `count` them."""
    set_probabilities(rule, state, workspace, x, margins)
    return draw_slot(rule, state, workspace, x, uniform)


@jitable
def respond(rule: Rule, state: State, x: int, arm: int | np.uint8, columns: Floats) -> None:
    """The last of `columns` is the response. NaN is one that is missing."""
    value, cell = columns[len(columns) - 1], state.cells[x, arm]
    if math.isnan(value):
        return
    if uses_pools(rule.target):
        count_in_pool(state.pool[arm], cell, -1.0)
    add_response(cell, value)
    if uses_pools(rule.target):
        count_in_pool(state.pool[arm], cell, 1.0)
        state.targets.arm_fits[arm]["up_to_date"] = 0
    if len(columns) > 1:
        add_columns(state.joint[x, arm], state.pool_joint[arm], columns, cell["responded"])
    state.targets.strata[x]["up_to_date"] = 0
