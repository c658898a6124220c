"""The way into the solver: one stratum under its own constraints, or all under trial-wide ones."""

from allocara.design.jitable import Flags, Floats, Records, jitable, jitable_apart
from allocara.design.rule import TargetRule, clip, has_trial_wide_constraint
from allocara.design.solver import duals, several, single, stratum
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import Solver

Problem = tuple[Flags, Records, Records, Solver]  # the open arms, the views and the notes

_SEARCH = duals.Search(tolerance=1e-11)


@jitable
def _set_terms(open_arms: Flags, estimates: Records, strata_state: Records, solver: Solver) -> None:
    total, spread = 0.0, 0.0
    for note in strata_state:
        total += note["weight"]
    for x in range(len(strata_state)):
        strata_state[x]["weight"] /= total if total > 0 else 1.0
        spread += strata_state[x]["weight"] * stratum.total_term(estimates[x], open_arms)
    for x in range(len(strata_state)):
        stratum.set_terms(open_arms, estimates[x], spread, solver.parts[x]["terms"])


@jitable
def _set_constraints(
    target_rule: TargetRule,
    open_arms: Flags,
    estimates: Records,
    strata_state: Records,
    solver: Solver,
) -> bool:
    """Scale each by how far shares can move it. False if one that none can move is broken."""
    met = True
    for j in range(len(solver.duals)):
        constraint, reach, total, error = (
            target_rule.constraints[target_rule.per_stratum + j],
            0.0,
            0.0,
            0.0,
        )
        for x in range(len(strata_state)):
            weight, slopes = (
                strata_state[x]["weight"] * target_rule.applies[x, target_rule.per_stratum + j],
                solver.parts[x]["slopes"],
            )
            least, most, largest = 0.0, 0.0, 0.0
            for arm in range(1, len(open_arms)):
                slope, rounding = slope_of(constraint, estimates[x], arm)
                slopes[j, arm] = slope if weight > 0 and open_arms[arm] else 0.0
                least, most = min(least, slopes[j, arm]), max(most, slopes[j, arm])
                largest = max(largest, rounding * open_arms[arm])
            reach += weight * (most - least)
            total += weight * slack_of(constraint, estimates[x])
            error += weight * largest
        scale = 1 / reach if reach > 1e-200 else 0.0
        for x in range(len(strata_state)):
            for arm in range(1, len(open_arms)):
                solver.parts[x]["slopes"][j, arm] *= scale
        # A scaled constraint's left side is within ±1, so a slack beyond ±2 says no more.
        solver.duals[j]["slack"] = clip(total * scale, -2.0, 2.0)
        solver.duals[j]["in_use"] = 1.0 if scale > 0 else 0.0
        met = met and (scale > 0 or total >= -error)
    return met


@jitable_apart
def _allocate(problem: Problem, rows: Records) -> None:
    """A `duals.Allocate` that sets the targets."""
    open_arms, estimates, strata_state, solver = problem
    price = solver.work[0]["price"]
    for x in range(len(strata_state)):
        weight, slopes = strata_state[x]["weight"], solver.parts[x]["slopes"]
        if weight > 0:
            for arm in range(len(open_arms)):
                price[arm] = 0.0
                for j in range(len(rows)):
                    price[arm] += rows[j]["tried"] * slopes[j, arm]
            stratum.set_shares(open_arms, estimates[x], x, weight, solver)
            for j in range(len(rows)):
                for arm in range(1, len(open_arms)):
                    rows[j]["excess"] += weight * slopes[j, arm] * estimates[x, arm]["target"]


@jitable
def solve_together(
    allocate: duals.Allocate,
    search: duals.Search,
    target_rule: TargetRule,
    problem: Problem,
    multipliers: Floats,
) -> bool:
    open_arms, estimates, strata_state, solver = problem
    _set_terms(open_arms, estimates, strata_state, solver)
    met = _set_constraints(target_rule, open_arms, estimates, strata_state, solver)
    for j in range(len(multipliers)):
        solver.duals[j]["multiplier"] = multipliers[j]
    # Only what no allocation at all can meet is ignored, so a second turn leaves out the limits.
    for turn in range(3):
        low, high = (0.0, 1.0) if turn == 1 else (target_rule.low, target_rule.high)
        for x in range(len(strata_state)):
            if strata_state[x]["weight"] > 0:
                met = (
                    stratum.set_region(target_rule, low, high, open_arms, estimates[x], x, solver)
                    and met
                )
        solved = duals.solve(allocate, problem, solver.duals, solver.work[0], search)
        met = met and solved
        if turn == 0 and (solved or not target_rule.ignore_infeasible):
            break
        for dual in solver.duals:
            if turn == 1 and duals.is_unmet(dual):
                dual["in_use"] = 0.0
    for j in range(len(multipliers)):
        multipliers[j] = solver.duals[j]["multiplier"]
    return met


def solve(
    target_rule: TargetRule,
    open_arms: Flags,
    estimates: Records,
    strata_state: Records,
    multipliers: Floats,
    own: int,
    solver: Solver,
) -> bool:
    """Set the targets of stratum `own`, or of all with a weight. False if a constraint is unmet.

    The target limits are part of the problem: where one stratum stops at a limit, the others
    make up for it, so that the constraint still holds. `multipliers` are the last solution's.
    """
    if (
        len(open_arms) > 2
        and len(target_rule.constraints) == 1
        and several.solve(target_rule, open_arms, estimates, strata_state, solver.parts, own)
    ):
        return True
    if not has_trial_wide_constraint(target_rule):
        return stratum.solve_alone(target_rule, open_arms, estimates[own], own, solver)
    if (
        len(open_arms) == 2
        and len(multipliers) == 1
        and single.solve(target_rule, estimates, strata_state, solver.parts)
    ):
        return True
    problem = open_arms, estimates, strata_state, solver
    return solve_together(_allocate, _SEARCH, target_rule, problem, multipliers)
