"""The allocation rule. Live trials, their replay and the simulator all run these functions."""

from allocara.design.estimates import fit_pools
from allocara.design.jitable import Flags, Floats, Ints, Records, jitable
from allocara.design.methods import (
    cadbcd,
    complete,
    dbcd,
    efron,
    erade,
    minimization,
    permuted_block,
    stage_blocks,
)
from allocara.design.rule import (
    CADBCD,
    COMPLETE,
    DBCD,
    EFRON,
    MINIMIZATION,
    PERMUTED_BLOCK,
    STAGED,
    Rule,
    State,
    Workspace,
    has_trial_wide_constraint,
    is_adaptive,
)
from allocara.design.target_allocation import update_strata


@jitable
def reads_all_strata(rule: Rule) -> bool:
    return rule.method == CADBCD or (is_adaptive(rule) and has_trial_wide_constraint(rule.target))


@jitable
def prepare(rule: Rule, state: State, workspace: Workspace, x: int) -> None:
    """Update the targets that a draw in stratum x needs."""
    fit_pools(rule, state)
    prepare_strata(rule, state, workspace, x)


@jitable
def prepare_strata(rule: Rule, state: State, workspace: Workspace, x: int) -> None:
    if is_adaptive(rule):
        first, last = (0, len(state.cells)) if reads_all_strata(rule) else (x, x + 1)
        update_strata(rule, state, workspace, first, last)


@jitable
def _weigh_burn_in(burn_in: int, cells: Records, open_arms: Flags, weights: Floats) -> bool:
    """One permuted block of `burn_in` in each arm. False once it is used up."""
    short = False
    for arm in range(len(weights)):
        short = short or (open_arms[arm] and cells[arm]["randomized"] < burn_in)
    for arm in range(len(weights) if short else 0):
        weights[arm] = max(0.0, burn_in - cells[arm]["randomized"]) * open_arms[arm]
    return short


@jitable
def set_probabilities(
    rule: Rule, state: State, workspace: Workspace, x: int, margins: Ints
) -> None:
    """After `prepare`, set `workspace.probabilities` for the next participant.

    They are in stratum x, and `margins` are their rows of `state.margins`.
    """
    cells, estimates, weights, own = (
        state.cells[x],
        state.targets.estimates,
        workspace.probabilities,
        rule.parameters,
    )
    if is_adaptive(rule):
        if _weigh_burn_in(rule.burn_in, cells, state.open, weights):
            pass
        elif rule.method == DBCD:
            dbcd.weigh(own, cells, estimates[x], weights)
        elif rule.method == CADBCD:
            cadbcd.weigh(own, state.cells, estimates, state.open, x, weights)
        else:
            erade.weigh(own, cells, estimates[x], state.open, weights)
    elif rule.method == STAGED:
        stage_blocks.weigh(cells, estimates[x], state.blocks[x], weights)
    elif rule.method == COMPLETE:
        complete.weigh(rule.ratio, state.open, weights)
    elif rule.method == PERMUTED_BLOCK:
        permuted_block.weigh(rule.ratio, state.blocks[x], state.open, weights)
    elif rule.method == EFRON:
        efron.weigh(own, cells, weights)
    else:
        minimization.weigh(
            own,
            rule.slots,
            state.margins,
            margins,
            state.open,
            workspace.slot_probabilities,
            weights,
        )
    total = 0.0
    for arm in range(len(weights)):
        total += weights[arm]
    for arm in range(len(weights)):
        weights[arm] /= total


@jitable
def draw_slot(rule: Rule, state: State, workspace: Workspace, x: int, uniform: float) -> int:
    """The slot for a uniform draw from [0, 1), in which the arms lie in order with control last.

    The participant takes their place in the permuted block, if there is one.
    """
    probabilities, arm, start, end = workspace.probabilities, 0, 0.0, 0.0
    for other in range(1, len(probabilities)):
        before, end = end, end + probabilities[other]
        arm = other if (before <= uniform) & (uniform < end) else arm
        start = end if end <= uniform else start
    if probabilities[0] == 0:  # the others' sum may have been rounded below 1
        while probabilities[arm] == 0:
            arm += 1
    # Where the draw fell within its arm's range is uniform again, and independent of the arm.
    if rule.method == PERMUTED_BLOCK:
        rest = (uniform - start) / probabilities[arm]
        permuted_block.take(rule.parameters, rule.ratio, state.blocks[x], state.open, arm, rest)
    elif rule.method == STAGED:
        rest = (uniform - start) / probabilities[arm]
        stage_blocks.take(state.cells[x], state.targets.estimates[x], state.blocks[x], arm, rest)
    elif rule.method == MINIMIZATION:
        return minimization.take(rule.slots, workspace.slot_probabilities, arm, uniform - start)
    return arm
