"""Each draw and look names the version that made it. This says how each version is replayed.

To change a probability or a look's figure, add a version, and keep what the older ones need.
Tuning needs none, since a replay checks the answer and not the arithmetic.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from allocara.design.rule import needs_solver
from allocara.design.solver.optimality import Optimum
from allocara.inference.version import CURRENT, AnalysisVersion
from allocara.ledger.next_draw import Allocation, NextDraw

# Another machine's last bits may differ; a probability further off than this was changed.
_TOLERANCE = 1e-9


def _first_rule(optimum: Optimum) -> Iterator[Optimum]:
    """In a conflict, rounding could have a constraint ignored that can be met."""
    return itertools.chain([optimum], optimum.with_others_set_aside())


def _second_rule(optimum: Optimum) -> Iterator[Optimum]:
    """Only an arm with no spread can leave it open which constraint is the one that is unmet."""
    return _first_rule(optimum) if optimum.has_arm_without_spread else iter([optimum])


# From today's optimum, those at which a draw's targets may lie.
RULES: dict[int, Callable[[Optimum], Iterator[Optimum]]] = {
    1: _first_rule,
    2: _second_rule,
}
ANALYSES: dict[int, AnalysisVersion] = {
    1: AnalysisVersion(merges_any_strata=True, least_gap=0.01, counts_closed_places=False),
    2: CURRENT,
}
RULE_VERSION, ANALYSIS_VERSION = max(RULES), max(ANALYSES)


def follows_rule(draw: NextDraw, recorded: Allocation, version: int) -> bool:
    """Whether these are the design's targets, and the coin's probabilities at those targets."""
    pairs = zip(itertools.chain(*draw.allocation), itertools.chain(*recorded), strict=True)
    if all(abs(ours - theirs) <= _TOLERANCE for ours, theirs in pairs):
        return True
    return needs_solver(draw.rule.target, len(recorded.targets)) and any(
        optimum.allows(np.array(recorded.targets)) and _follows_coin(draw, recorded, optimum)
        for optimum in RULES[version](Optimum(draw.rule.target, draw.state, draw.x))
    )


def _follows_coin(draw: NextDraw, recorded: Allocation, optimum: Optimum) -> bool:
    """A coin may read the other strata's targets too, which were not recorded.

    An arm is likeliest with its own at the top of their leeway, and the other arms' at the bottom.
    """

    def at(arm: int, sign: int) -> float:
        signs = np.where(np.arange(len(recorded.targets)) == arm, sign, -sign)
        targets = np.clip(optimum.shares + signs * optimum.leeway, 0, 1)
        targets[draw.x] = recorded.targets
        return float(draw.probabilities_at(targets)[arm])

    return abs(sum(recorded.probabilities) - 1) <= _TOLERANCE and all(
        at(arm, -1) - _TOLERANCE <= probability <= at(arm, 1) + _TOLERANCE
        for arm, probability in enumerate(recorded.probabilities)
    )
