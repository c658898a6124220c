"""The loop that runs a real trial again, which `kernels` compiles."""

import math

from allocara.design.allocation import prepare
from allocara.design.cells import add_columns, add_response, count_in_pool
from allocara.design.jitable import Flags, Floats, Ints, Records, jitable, jitable_apart
from allocara.design.rule import Rule, State, Workspace, state_of
from allocara.simulation.course import (
    CLOSE,
    ENROL,
    IMPORT,
    REINSTATE,
    RESPOND,
    VOID,
    WITHDRAW,
    Course,
    Ending,
)
from allocara.simulation.steps import Slots, count, draw, respond


@jitable_apart
def _empty_cell(
    cells: Records, joint: Floats, pool: Records, products: Floats, x: int, arm: int
) -> None:
    """The pool is summed afresh too: subtracting would keep the rounding of a wild value."""
    cell, own, width = cells[x, arm], pool[arm], products.shape[1]
    cell["responded"] = cell["mean"] = cell["squares"] = cell["cubes"] = cell["quartics"] = 0.0
    own["squares"] = own["quartics"] = own["df"] = own["tails"] = own["body"] = 0.0
    for other in range(len(cells)):
        count_in_pool(own, cells[other, arm], 1.0)
    for j in range(width):
        joint[x, arm, width, j] = 0.0
        for i in range(width):
            joint[x, arm, i, j] = products[arm, i, j] = 0.0
            for other in range(len(cells)):
                products[arm, i, j] += joint[other, arm, i, j]


@jitable
def _take_step(
    rule: Rule, state: State, course: Course, slots: Slots, latest: Ints, step: int
) -> None:
    """Any step but a draw."""
    action, who = course.action[step], course.who[step]
    if action >= CLOSE:
        for x in range(len(state.blocks)):
            state.targets.strata[x]["up_to_date"] = 0
            for arm in range(len(state.open)):
                state.blocks[x, arm] *= action == CLOSE
        state.open[who] = state.open[who] and action != CLOSE
        return
    x, first, last = course.stratum[who], who, who + 1
    if action in (IMPORT, VOID, REINSTATE):
        slots[who] = course.slot[who] if action == IMPORT else slots[who]
        count(rule, state, x, course.margins[who], slots[who], -1.0 if action == VOID else 1.0)
        return
    arm, latest[who] = rule.slots[slots[who]], step if action == RESPOND else -1
    if action == WITHDRAW:  # by counting the cell again
        _empty_cell(state.cells, state.joint, state.pool, state.pool_joint, x, arm)
        state.targets.strata[x]["up_to_date"] = state.targets.arm_fits[arm]["up_to_date"] = 0
        first, last = 0, len(latest)
    for i in range(first, last):
        if latest[i] >= 0 and course.stratum[i] == x and rule.slots[slots[i]] == arm:
            respond(rule, state, x, arm, course.columns[latest[i]])


def rerun_trials(
    rule: Rule,
    states: State,
    workspace: Workspace,
    course: Course,
    draws: Floats,
    slots: Slots,
    steps: tuple[int, int],
    before: Ints,
    latest: Ints,
) -> None:
    """Run the design over some `steps` of a real trial, once for each row of `draws` and `slots`.

    `before` has the step at which each participant's present response came, or −1. `latest` is left
    with the same after these steps.
    """
    for trial in range(len(draws)):
        state, drawn = state_of(states, trial), slots[trial]
        for i in range(len(latest)):
            latest[i] = before[i]
        for step in range(steps[0], steps[1]):
            if course.action[step] == ENROL:
                who = course.who[step]
                x = course.stratum[who]
                prepare(rule, state, workspace, x)
                drawn[who] = draw(rule, state, workspace, x, course.margins[who], draws[trial, who])
                count(rule, state, x, course.margins[who], drawn[who], 1.0)
            else:
                _take_step(rule, state, course, drawn, latest, step)


def summarize(
    ending: Ending, counted: Flags, arms: Slots, cells: Records, joint: Floats, spare: Floats
) -> None:
    """Each run's cells, from the final data of the participants who are `counted`."""
    last = ending.columns.shape[1] - 1
    for who in range(len(counted)):
        x, columns = ending.stratum[who], ending.columns[who]
        for trial in range(len(arms) if counted[who] else 0):
            cell = cells[trial, x, arms[trial, who]]
            cell["randomized"] += 1
            if not math.isnan(columns[last]):
                add_response(cell, columns[last])
                if last:
                    add_columns(
                        joint[trial, x, arms[trial, who]], spare, columns, cell["responded"]
                    )
