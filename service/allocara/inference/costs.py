"""Whether any shares can meet a design's limits on cost. That needs no responses."""

from functools import lru_cache

import numpy as np

from allocara.design.plan import Plan
from allocara.models import Notice, notices_due

Row = tuple[tuple[float, ...], float]  # Σ cost × share ≤ limit


def about_costs(plan: Plan) -> list[Notice]:
    """The mean shares of a constraint's strata must meet it, and all that hold in each of them."""
    if plan.targeted is None:
        return []
    limited = [c for c in plan.targeted.target.constrained_by()[0] if c.costs is not None]
    wheres = [plan.layout.some_levels(constraint.where) for constraint in limited]
    target = plan.rule([]).target
    arms, low, high = len(plan.layout.arms), target.low, target.high
    ranges = ((0.0, 1.0), (low, high)) if arms == 2 else ((low, high),) * arms

    def rows(where: dict[int, int]) -> tuple[Row, ...]:
        return tuple(
            (tuple(sign * cost for cost in costs[:arms]), sign * limit)
            for constraint, own in zip(limited, wheres, strict=True)
            if own == where or (constraint.scope == "stratum" and own.items() <= where.items())
            for sign, limit, _, costs in constraint.rows(plan.layout)
        )

    message = (
        "No shares within the target_limits meet the limits on cost. The allocation rule cannot "
        "be amended, so mend them before the trial is created."
    )
    unmet = not all(_can_be_met(rows(where), ranges) for where in wheres)
    return notices_due((unmet, "cost_infeasible", message))


@lru_cache(maxsize=1024)
def _can_be_met(rows: tuple[Row, ...], ranges: tuple[tuple[float, float], ...]) -> bool:
    from scipy.optimize import linprog  # slow to load

    table = np.array([[*costs, limit] for costs, limit in rows])
    table /= np.maximum(abs(table).max(axis=1, keepdims=True), 1e-300)
    total = np.ones((1, len(ranges)))
    found = linprog(0 * total[0], table[:, :-1], table[:, -1], total, [1], bounds=ranges)
    return found.status != 2  # infeasible
