"""A design and the strata's state, as the plain numbers that the allocation rule works on.

Arm 0 is control and arm 1 is treatment. A target or a probability is that of arm 1.
A stratum is one record, which compiled code reaches through a single pointer.
"""

from typing import NamedTuple

import numpy as np

from allocara import limits
from allocara.design.jitable import Flags, Floats, Ints, Record, Records, jitable

# Recorded with every draw. A change to any probability needs a new version, and the old
# rule must stay so that old trials still replay.
RULE_VERSION = 1

# Two numbers this close, relative to their size, are a tie: rounding must not choose an arm.
TIE = 1e-12

METHODS = ("dbcd", "cadbcd", "erade", "complete", "permuted_block", "efron", "minimization")
DBCD, CADBCD, ERADE, COMPLETE, PERMUTED_BLOCK, EFRON, MINIMIZATION = range(7)
GOALS = ("optimal", "neyman", "rsihr", "bandyopadhyay_biswas", "urn", "fixed")
OPTIMAL, NEYMAN, RSIHR, BANDYOPADHYAY_BISWAS, URN, FIXED = range(6)

# A constraint reads: sign × (expected outcome or cost − limit) ≤ 0.
CONSTRAINT = np.dtype(
    [("sign", float), ("limit", float), ("on_cost", float), ("costs", float, 2)], align=True
)

_COUPLED = 2 * limits.TRIAL_WIDE_CONSTRAINTS  # each may have two sides

STRATUM = np.dtype(
    [
        # What is known, by arm.
        ("randomized", float, 2),
        ("responded", float, 2),
        ("mean", float, 2),
        ("squares", float, 2),  # the sum of squared deviations from the mean
        ("block", np.int64, 2),  # places left in the current permuted block
        # The rest is working space. What a call leaves there only shortens the next call.
        ("current", np.int64),  # 1 while the target reflects every response
        ("weight", float),  # in trial-wide constraints; 0 to take no part
        ("mu", float, 2),  # the means and variances from which the target is computed
        ("variance", float, 2),
        ("target", float),
        # The solver's terms.
        ("a", float),
        ("b", float),
        ("low", float),
        ("high", float),
        ("give", float),
        ("slopes", float, _COUPLED),
    ],
    align=True,
)

# The solver's terms for a trial-wide constraint.
DUAL = np.dtype(
    [(name, float) for name in ("slack", "in_use", "multiplier", "excess", "direction", "free")]
    + [("hessian", float, _COUPLED)],
    align=True,
)


class Rule(NamedTuple):
    method: int
    goal: int
    binary: bool
    burn_in: int
    strength: float  # gamma, ERADE's alpha, or the p of Efron and minimization
    share: float  # of a ratio or a fixed target
    scale: float
    higher_is_better: bool
    low: float  # the target limits
    high: float
    ignore_infeasible: bool
    local: int  # the first `local` constraints hold by stratum, the rest over the trial
    constraints: Records  # of CONSTRAINT
    applies: Flags  # [stratum, constraint]
    blocks: Ints  # [block size, arm]: places in a new block
    factor_weights: Floats


class State(NamedTuple):
    strata: Records  # of STRATUM
    margins: Floats  # [factor level, arm]: participants, for minimization
    duals: Records | None  # of DUAL. None spares most designs the compiling of the solver.


def new_state(rule: Rule, margins: int = 0) -> State:
    """The state of a trial with no participants."""
    coupled = len(rule.constraints) - rule.local
    return State(
        strata=np.zeros(len(rule.applies), STRATUM),
        margins=np.zeros((margins, 2)),
        duals=np.zeros(coupled, DUAL) if coupled else None,
    )


@jitable
def is_adaptive(rule: Rule) -> bool:
    return rule.method <= ERADE


@jitable
def is_coupled(rule: Rule) -> bool:
    """Whether a trial-wide constraint ties the strata's targets together."""
    return rule.local < len(rule.constraints)


@jitable
def size(stratum: Record) -> float:
    return float(stratum["randomized"][0] + stratum["randomized"][1])


@jitable
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
