"""The allocation rule. Live trials, their replay and the simulator all call `probability`."""

from allocara.design.jitable import Ints, Record, Records, jitable, jitable_apart, jitable_merged
from allocara.design.rule import (
    CADBCD,
    COMPLETE,
    EFRON,
    ERADE,
    PERMUTED_BLOCK,
    TIE,
    Rule,
    State,
    is_adaptive,
    is_coupled,
    size,
)
from allocara.design.targets import odds_share, set_coupled_targets, set_stratum_target


@jitable
def _set_moments(rule: Rule, stratum: Record) -> bool:
    """Estimate the stratum's moments. False while an arm has fewer than `burn_in` responses."""
    if min(stratum["responded"][0], stratum["responded"][1]) < rule.burn_in:
        stratum["target"] = 0.5
        return False
    for arm in range(2):
        m, mean = stratum["responded"][arm], stratum["mean"][arm]
        if rule.binary:  # (events + ½)/(m + 1), so that a run of equal responses starves no arm
            rate = (int(mean * m + 0.5) + 0.5) / (m + 1)
            stratum["mu"][arm], stratum["variance"][arm] = rate, rate * (1 - rate)
        else:
            stratum["mu"][arm], stratum["variance"][arm] = mean, stratum["squares"][arm] / (m - 1)
    return True


@jitable_apart
def weigh_strata(rule: Rule, strata: Records) -> None:
    """Estimate every stratum's moments, and weigh it by its share of participants.

    A stratum that still waits for its burn-in responses has the target ½ and no weight: it has
    no part in trial-wide constraints.
    """
    total = 0.0
    for stratum in strata:
        stratum["weight"] = size(stratum) if _set_moments(rule, stratum) else 0.0
        total += stratum["weight"]
    for stratum in strata:
        stratum["weight"] /= max(total, 1.0)


@jitable
def _update_coupled(rule: Rule, strata: Records, duals: Records | None) -> None:
    if duals is not None:
        weigh_strata(rule, strata)
        set_coupled_targets(rule, strata, duals)


@jitable
def update_target(rule: Rule, strata: Records, x: int) -> None:
    """Bring stratum x's target up to date, where it depends on that stratum alone."""
    if not strata[x]["current"] and not is_coupled(rule):
        strata[x]["current"] = 1
        if _set_moments(rule, strata[x]):
            set_stratum_target(rule, strata, x)


@jitable
def _hu_zhang(target: float, due: float, n0: float, n1: float, gamma: float) -> float:
    """Hu and Zhang's allocation function, where arm 1 has n1 participants and is due `due`.

    ρa^γ/(ρa^γ + (1 − ρ)b^γ), with a = due/n1 and b = (n − due)/n0. Both are multiplied by n0·n1.
    """
    a, b = due * n0, (n0 + n1 - due) * n1
    if gamma == 2:
        a, b = a * a, b * b
    else:
        a, b = (1.0, (b / a) ** gamma) if a > b else ((a / b) ** gamma, 1.0)
    return target * a / (target * a + (1 - target) * b)


@jitable
def _adaptive(rule: Rule, strata: Records, x: int) -> tuple[float, float]:
    update_target(rule, strata, x)
    target, n0, n1 = strata[x]["target"], strata[x]["randomized"][0], strata[x]["randomized"][1]
    if min(n0, n1) < rule.burn_in:  # one permuted block of 2 × burn_in
        return odds_share(max(0.0, rule.burn_in - n1), max(0.0, rule.burn_in - n0)), target
    due = target * (n0 + n1)
    if rule.method == ERADE:  # Hu, Zhang and He
        if abs(n1 - due) <= 1e3 * TIE * due:  # wide enough for the solver's tolerance
            return target, target
        return rule.strength * target if n1 > due else 1 - rule.strength * (1 - target), target
    if rule.method == CADBCD:  # Zhang and Hu: the same coin, steered by the whole trial's share
        n0, n1, due = 0.0, 0.0, 0.0
        for other in range(len(strata)):
            update_target(rule, strata, other)
            n0 += strata[other]["randomized"][0]
            n1 += strata[other]["randomized"][1]
            due += size(strata[other]) * strata[other]["target"]
    return _hu_zhang(target, due, n0, n1, rule.strength), target


@jitable
def _biased_coin(lead: float, tie: float, p: float) -> float:
    """Efron's coin: the arm that is behind comes with probability p. `lead` is arm 1's."""
    if abs(lead) <= tie:
        return 0.5
    return 1 - p if lead > 0 else p


@jitable
def _non_adaptive(rule: Rule, state: State, x: int, margins: Ints) -> float:
    stratum = state.strata[x]
    if rule.method == COMPLETE:
        return rule.share
    if rule.method == PERMUTED_BLOCK:
        places = stratum["block"][0] + stratum["block"][1]
        return float(stratum["block"][1] / places) if places > 0 else rule.share
    if rule.method == EFRON:
        return _biased_coin(stratum["randomized"][1] - stratum["randomized"][0], 0.0, rule.strength)
    # Pocock and Simon: the weighted range if arm 1 came next, less that if arm 0 did.
    lead, weights = 0.0, 0.0
    for factor in range(len(margins)):
        gap = state.margins[margins[factor], 1] - state.margins[margins[factor], 0]
        lead += rule.factor_weights[factor] * (abs(gap + 1) - abs(gap - 1))
        weights += rule.factor_weights[factor]
    return _biased_coin(lead, TIE * weights, rule.strength)


@jitable_merged
def probability(rule: Rule, state: State, x: int, margins: Ints) -> tuple[float, float]:
    """The probability of arm 1 for the next participant, and the stratum's target.

    The participant is in stratum x, and `margins` are their rows of `state.margins`.
    """
    if is_adaptive(rule):
        _update_coupled(rule, state.strata, state.duals)
        return _adaptive(rule, state.strata, x)
    return _non_adaptive(rule, state, x, margins), rule.share


@jitable
def draw_arm(rule: Rule, stratum: Record, chance: float, uniform: float) -> int:
    """The arm for a uniform draw from [0, 1). It takes its place in the permuted block, if any."""
    arm = 1 if uniform < chance else 0
    if rule.method == PERMUTED_BLOCK:
        block = stratum["block"]
        if block[0] + block[1] == 0:
            # Where the draw fell within its arm's range is uniform again, and independent
            # of the arm. It chooses the new block's size.
            rest = uniform / chance if arm == 1 else (uniform - chance) / (1 - chance)
            choice = min(int(rest * len(rule.blocks)), len(rule.blocks) - 1)
            block[0], block[1] = rule.blocks[choice, 0], rule.blocks[choice, 1]
        block[arm] -= 1
    return arm
