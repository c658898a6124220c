"""A stratum's targets before any constraint."""

from allocara.design import targets
from allocara.design.jitable import Flags, Records, jitable, jitable_apart
from allocara.design.rule import TargetRule, count_open


@jitable
def set_weights(target_rule: TargetRule, open_arms: Flags, estimates: Records) -> None:
    """Leave each arm's weight in the place of its target."""
    comparisons = count_open(open_arms) - 1
    for arm in range(len(estimates)):
        weight = targets.weight(
            target_rule.kind, target_rule.parameters, estimates, arm, comparisons
        )
        estimates[arm]["target"] = weight * open_arms[arm]


@jitable
def highest(high: float, open_arms: Flags) -> float:
    """Once arms have closed, the rest may have to pass their upper limit."""
    return max(high, 1 / count_open(open_arms))


@jitable_apart
def scale_to_limits(low: float, high: float, open_arms: Flags, estimates: Records) -> None:
    """Turn weights into shares: in proportion, but for those that stop at a limit.

    Each turn fixes the side that is further out in all (Bitran and Hax).
    """
    arms, high, left, free = len(estimates), highest(high, open_arms), 1.0, 0
    for arm in range(arms):
        free |= int(open_arms[arm]) << arm
    while free:
        total, count, over, under = 0.0, 0, 0.0, 0.0
        for arm in range(arms):
            if free >> arm & 1:
                total, count = total + estimates[arm]["target"], count + 1
        for arm in range(arms):
            if free >> arm & 1:
                share = left * (estimates[arm]["target"] / total) if total > 0 else left / count
                estimates[arm]["target"] = share
                over, under = over + max(share - high, 0.0), under + max(low - share, 0.0)
        if over + under == 0:
            return
        for arm in range(arms):
            share = estimates[arm]["target"]
            if free >> arm & 1 and (share > high if over > under else share < low):
                estimates[arm]["target"] = high if over > under else low
                left, free = left - estimates[arm]["target"], free ^ 1 << arm
