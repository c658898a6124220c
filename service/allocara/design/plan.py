"""Checks a design against a trial's arms, factors and outcome, and turns it into a `Rule`."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from allocara import limits
from allocara.design import spec
from allocara.design.layout import Layout, Profile
from allocara.design.rule import (
    CADBCD,
    CONSTRAINT,
    FIXED,
    GOALS,
    METHODS,
    MINIMIZATION,
    Rule,
    is_coupled,
)
from allocara.errors import Invalid

# The levels of the factors in `stratify_by`.
Stratum = tuple[int, ...]

_UNSET = Rule(
    method=0,
    goal=FIXED,
    binary=False,
    burn_in=0,
    strength=0.0,
    share=0.5,
    scale=1.0,
    higher_is_better=False,
    low=0.0,
    high=1.0,
    ignore_infeasible=False,
    local=0,
    constraints=np.zeros(0, CONSTRAINT),
    applies=np.zeros((0, 0), dtype=np.bool_),
    blocks=np.zeros((0, 2), dtype=np.int64),
    factor_weights=np.zeros(0),
)


class Plan:
    """A design that fits its trial."""

    def __init__(self, design: spec.Design, layout: Layout, binary: bool) -> None:
        self.layout = layout
        self.binary = binary
        named = layout.factors.names if design.stratify_by is None else design.stratify_by
        self.stratify_by = sorted(layout.factors.find_all(named))
        strata = math.prod(len(layout.levels[factor]) for factor in self.stratify_by)
        if strata > limits.STRATA:
            raise Invalid(
                f"The factors make {strata} strata and the limit is {limits.STRATA}. "
                "Name fewer factors in the design's stratify_by.",
                "too_many_strata",
            )
        self._wheres: list[dict[int, int]] = []
        self._rule = self._with_method(
            _UNSET._replace(method=METHODS.index(design.method), binary=binary), design
        )
        sizes = [len(levels) for levels in layout.levels] or [1]
        *self._first_margins, self.margin_count = itertools.accumulate(sizes, initial=0)
        self.burn_in = self._rule.burn_in
        self.uses_margins = self._rule.method == MINIMIZATION
        self.uses_all_strata = self._rule.method == CADBCD or is_coupled(self._rule)

    def stratum(self, profile: Profile) -> Stratum:
        return tuple(profile[factor] for factor in self.stratify_by)

    def named(self, stratum: Stratum) -> dict[str, str]:
        return self.layout.named(stratum, self.stratify_by)

    def margins(self, profile: Profile) -> list[int]:
        """The participant's row of `State.margins` for each factor.

        A trial without factors has one margin, its total.
        """
        pairs = zip(self._first_margins, profile or (0,), strict=True)
        return [first + level for first, level in pairs]

    def rule(self, strata: Sequence[Stratum]) -> Rule:
        """The rule for a state that holds these strata, in this order."""
        applies = [
            [all(stratum[place] == level for place, level in w.items()) for w in self._wheres]
            for stratum in strata
        ]
        shape = (len(strata), len(self._wheres))
        return self._rule._replace(applies=np.array(applies, dtype=np.bool_).reshape(shape))

    def _with_method(self, rule: Rule, design: spec.Design) -> Rule:
        if isinstance(design, spec.Adaptive):
            low, high = design.target_limits
            strength = design.alpha if isinstance(design, spec.Erade) else design.gamma
            rule = rule._replace(burn_in=design.burn_in, low=low, high=high, strength=strength)
            return self._with_target(rule, design.target)
        if isinstance(design, spec.Efron):
            return rule._replace(strength=design.p)
        if isinstance(design, spec.Minimization):
            weights = np.ones(max(1, len(self.layout.factors)))
            weights[self.layout.factors.find_all(design.weights)] = list(design.weights.values())
            if not weights.any():
                raise Invalid("At least one of the design's weights must be above 0.")
            return rule._replace(strength=design.p, factor_weights=weights)
        total = sum(design.ratio)
        if isinstance(design, spec.PermutedBlock):
            rule = rule._replace(blocks=np.outer(design.block_sizes, design.ratio) // total)
        return rule._replace(share=design.ratio[1] / total)

    def _with_target(self, rule: Rule, target: spec.Target) -> Rule:
        higher = getattr(target, "better", None) == "higher"
        if not self.binary and (target.rule == "urn" or (target.rule == "rsihr" and higher)):
            which = "urn" if target.rule == "urn" else 'rsihr with "better": "higher"'
            raise Invalid(f"The target {which} is for binary outcomes only.", "needs_binary")
        rule = rule._replace(goal=GOALS.index(target.rule), higher_is_better=higher)
        if isinstance(target, spec.BandyopadhyayBiswas):
            return rule._replace(scale=target.scale)
        if isinstance(target, spec.Fixed):
            return rule._replace(share=target.share)
        if not isinstance(target, spec.Optimal):
            return rule
        local = [row for c in target.constraints if c.scope == "stratum" for row in self._rows(c)]
        coupled = [row for c in target.constraints if c.scope == "trial" for row in self._rows(c)]
        self._wheres = [where for where, _ in local + coupled]
        return rule._replace(
            ignore_infeasible=target.if_infeasible == "neyman",
            local=len(local),
            constraints=np.array([row for _, row in local + coupled], CONSTRAINT),
        )

    def _rows(self, constraint: spec.Constraint) -> list[tuple[dict[int, int], tuple[object, ...]]]:
        """A row for each side of the constraint, with the levels of the strata it holds in."""
        where = self.layout.some_levels(constraint.where)
        if not where.keys() <= set(self.stratify_by):
            raise Invalid("A constraint's where may name only factors that are in stratify_by.")
        places = {self.stratify_by.index(factor): level for factor, level in where.items()}
        costs = {0: 0.0, 1: 0.0}
        if constraint.costs is not None:
            arms = self.layout.arms.find_all(constraint.costs)
            costs = dict(zip(arms, constraint.costs.values(), strict=True))
            if len(costs) != 2:
                raise Invalid("A constraint's costs must name both arms.")
        sides = [limit for limit in (constraint.at_most, constraint.at_least) if limit is not None]
        if self.binary and constraint.on == "outcome" and not all(0 <= s <= 1 for s in sides):
            raise Invalid("A limit on a binary outcome is a rate, from 0 to 1.")
        return [
            (places, (sign, limit, constraint.on == "cost", (costs[0], costs[1])))
            for sign, limit in ((1, constraint.at_most), (-1, constraint.at_least))
            if limit is not None
        ]
