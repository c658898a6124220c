"""What a look concludes from posterior probabilities. Live and simulated trials decide here."""

from dataclasses import dataclass

import numpy as np

from allocara.design.decisions import Decisions, Equivalence
from allocara.design.jitable import Flags, Floats, Ints
from allocara.inference.posterior import Posterior
from allocara.inference.stopping_rule import (
    CONTINUE,
    EQUIVALENCE,
    FUTILITY,
    INFERIORITY,
    NOT_SHOWN,
    SUPERIORITY,
)


@dataclass(frozen=True)
class Thresholds:
    """At one look, by trial."""

    superiority: Floats
    inferiority: Floats
    final: Flags

    @classmethod
    def at(cls, rules: Decisions, planned_looks_reached: int, final: Flags) -> "Thresholds":
        usual, last = (rules.superiority_at(planned_looks_reached, end) for end in (False, True))
        superiority = np.where(final, last, usual)
        return cls(superiority, rules.inferiority_beside(superiority) + 0 * superiority, final)


@dataclass(frozen=True)
class Decision:
    """Arrays are [arm, trial], or [trial]. A probability that was not needed is NaN."""

    probability: Floats  # of being the best, or better than control
    equivalent: Floats
    futile: Floats
    conclusions: Ints
    # The trial would end with superiority at any threshold below this, and at no other.
    evidence: Floats


def decide(rules: Decisions, posterior: Posterior, is_open: Flags, limits: Thresholds) -> Decision:
    """`posterior` is turned so that lower is better. An arm that has none decides nothing."""
    judge = _against_control if rules.against == "control" else _against_all
    return judge(rules, posterior, is_open, limits)


def _equivalent(rule: Equivalence, posterior: Posterior, among: Flags) -> Floats:
    """One trial is told its probability. Of many, it is 0 in those where it cannot decide."""
    if among.shape[1] > 1:
        among = among & posterior.may_be_within(among, rule.within, rule.probability)
    return posterior.within(among, rule.within)


def _against_control(
    rules: Decisions, posterior: Posterior, is_open: Flags, limits: Thresholds
) -> Decision:
    better, equivalent, futile = np.full((3, *is_open.shape), np.nan)
    for arm in range(1, len(is_open)):
        pair = posterior.beside_control(arm)
        judged = is_open[arm] & pair.known.all(axis=0)
        better[arm, judged] = posterior.gains(arm, judged)[judged]
        if rules.equivalence:
            among = pair.known & judged
            equivalent[arm, judged] = _equivalent(rules.equivalence, pair, among)[judged]
        if rules.futility:
            futile[arm, judged] = 1 - posterior.gains(arm, judged, rules.futility.gain)[judged]
    cases = {
        SUPERIORITY: better > limits.superiority,
        INFERIORITY: better < limits.inferiority,
        EQUIVALENCE: equivalent > (rules.equivalence.probability if rules.equivalence else 1),
        FUTILITY: futile > (rules.futility.probability if rules.futility else 1),
    }
    conclusions = _first_that_holds(cases, limits.final)
    return Decision(better, equivalent, futile, conclusions, np.nan_to_num(better).max(axis=0))


def _against_all(
    rules: Decisions, posterior: Posterior, is_open: Flags, limits: Thresholds
) -> Decision:
    """Inferior arms go first, and the rest are worked out again. The last arm left is superior."""
    left = is_open & (posterior.known | ~is_open).all(axis=0)
    best, evidence = np.full(is_open.shape, np.nan), np.zeros(is_open.shape[1])
    inferior, again = np.zeros_like(left), left.any(axis=0)
    while again.any():
        best = np.where(left & again, posterior.best(left & again), best)
        low = left & (best < limits.inferiority)
        second, first = np.sort(np.where(left, best, 0.0), axis=0)[-2:]
        alone = (left & ~low).sum(axis=0) == 1
        own = 1 - second if rules.inferiority is None else np.where(alone, np.inf, first)
        evidence = np.where(again, np.maximum(evidence, own), evidence)
        again = low.any(axis=0) & ~alone
        inferior, left = inferior | (low & again), left & ~(low & again)
    wins = evidence > limits.superiority
    leader = np.arange(len(left))[:, None] == np.where(left, best, -1).argmax(axis=0)
    equivalent = np.full(is_open.shape, np.nan)
    if rules.equivalence:
        equivalent = np.where(left, _equivalent(rules.equivalence, posterior, left), np.nan)
    cases = {
        SUPERIORITY: wins & leader,
        INFERIORITY: inferior | (wins & (best < limits.inferiority)),
        NOT_SHOWN: wins,
        EQUIVALENCE: equivalent > (rules.equivalence.probability if rules.equivalence else 1),
    }
    conclusions = _first_that_holds(cases, limits.final)
    return Decision(best, equivalent, np.nan * best, conclusions, evidence)


def _first_that_holds(cases: dict[int, Flags], final: Flags) -> Ints:
    conditions = np.broadcast_arrays(*cases.values(), final)
    return np.select(conditions, [*cases, NOT_SHOWN], CONTINUE)


def of_trial(stop: str, conclusions: Ints, judged: Flags, selected: Flags) -> Ints:
    """The look's own, from [arm, trial]. `selected` were superior at earlier looks."""

    def some(kind: int) -> Flags:
        return np.asarray(((conclusions == kind) & judged).any(axis=0))

    won = some(SUPERIORITY) | selected.any(axis=0)
    cases = {
        CONTINUE: some(CONTINUE) & ~(won & (stop == "first")),
        SUPERIORITY: won,
        **{kind: some(kind) for kind in (NOT_SHOWN, EQUIVALENCE, FUTILITY)},
    }
    return np.select(list(cases.values()), list(cases), INFERIORITY)
