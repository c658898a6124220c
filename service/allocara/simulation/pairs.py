"""Tells the compiler that there are two arms, so that it unrolls every loop over them."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from allocara.design.jitable import jitable
from allocara.design.rule import Rule, State, Targets, Workspace


def _with_two(_: Any, array: Any) -> Any:
    """The same array, with the constant 2 for its last length. That must be 2 already."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        view = context.make_array(array)(context, builder, given[0])
        two = context.get_constant(types.intp, 2)
        view.shape = builder.insert_value(view.shape, two, array.ndim - 1)
        return view._getvalue()

    return array(array), generate


def _constant(_: Any, flags: Any) -> Any:
    """Of two arms, neither can close."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.make_constant_array(builder, flags, np.ones(2, dtype=np.bool_))

    return flags(flags), generate


_two: Any = intrinsic(_with_two)
both_open: Any = intrinsic(_constant)


@jitable
def of_two_arms(rule: Rule, states: State, workspace: Workspace) -> tuple[Rule, State, Workspace]:
    kept = states.targets
    return (
        Rule(
            rule.method,
            rule.parameters,
            rule.binary,
            rule.burn_in,
            _two(rule.ratio),
            rule.slots,
            rule.target_rule,
        ),
        State(
            _two(states.cells),
            states.joint,
            _two(states.pool),
            states.pool_joint,
            _two(states.open),
            _two(states.blocks),
            states.margins,
            Targets(
                _two(kept.estimates), kept.strata, _two(kept.arm_fits), kept.swept, kept.multipliers
            ),
        ),
        Workspace(
            _two(workspace.probabilities),
            workspace.slot_probabilities,
            workspace.solver,
            workspace.solve,
        ),
    )
