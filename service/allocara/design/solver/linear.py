"""A constraint as a linear form in one stratum's shares: Σ slope × share ≤ slack.

Control's share is what the others leave, so its slope is 0.
"""

from allocara.design.jitable import Numbers, Record, Records, jitable


@jitable
def _value(constraint: Record, estimates: Records, arm: int) -> Numbers:
    return constraint["costs"][arm] if constraint["on_cost"] > 0 else estimates[arm]["mean"]


@jitable
def slope_of(constraint: Record, estimates: Records, arm: int) -> tuple[Numbers, Numbers]:
    """The arm's slope, and the size of the rounding error in it and in the slack."""
    control, own = _value(constraint, estimates, 0), _value(constraint, estimates, arm)
    rounding = 1e-14 * (abs(control) + abs(own))
    return constraint["sign"] * (own - control) * (abs(own - control) > rounding), rounding


@jitable
def slack_of(constraint: Record, estimates: Records) -> Numbers:
    return constraint["sign"] * (constraint["limit"] - _value(constraint, estimates, 0))
