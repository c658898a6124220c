"""The way into the solver: one stratum under its own constraints, or all under trial-wide ones."""

from allocara.design.jitable import Flags, Floats, Records, jitable, jitable_apart
from allocara.design.rule import Aim, clip, is_coupled
from allocara.design.solver import duals, several, single, stratum
from allocara.design.solver.linear import slack_of, slope_of
from allocara.design.solver.workspace import Solver

Problem = tuple[Flags, Records, Records, Solver]  # the open arms, the views and the notes

_SEARCH = duals.Search(tolerance=1e-11)


@jitable
def _set_terms(open_arms: Flags, views: Records, notes: Records, solver: Solver) -> None:
    total, spread = 0.0, 0.0
    for note in notes:
        total += note["weight"]
    for x in range(len(notes)):
        notes[x]["weight"] /= total if total > 0 else 1.0
        spread += notes[x]["weight"] * stratum.total_term(views[x], open_arms)
    for x in range(len(notes)):
        stratum.set_terms(open_arms, views[x], spread, solver.parts[x]["terms"])


@jitable
def _set_constraints(
    aim: Aim, open_arms: Flags, views: Records, notes: Records, solver: Solver
) -> bool:
    """Scale each by how far shares can move it. False if one that none can move is broken."""
    met = True
    for j in range(len(solver.duals)):
        constraint, reach, total, error = aim.constraints[aim.local + j], 0.0, 0.0, 0.0
        for x in range(len(notes)):
            weight, slopes = (
                notes[x]["weight"] * aim.applies[x, aim.local + j],
                solver.parts[x]["slopes"],
            )
            least, most, largest = 0.0, 0.0, 0.0
            for arm in range(1, len(open_arms)):
                slope, rounding = slope_of(constraint, views[x], arm)
                slopes[j, arm] = slope if weight > 0 and open_arms[arm] else 0.0
                least, most = min(least, slopes[j, arm]), max(most, slopes[j, arm])
                largest = max(largest, rounding * open_arms[arm])
            reach += weight * (most - least)
            total += weight * slack_of(constraint, views[x])
            error += weight * largest
        scale = 1 / reach if reach > 1e-200 else 0.0
        for x in range(len(notes)):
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
    open_arms, views, notes, solver = problem
    price = solver.work[0]["price"]
    for x in range(len(notes)):
        weight, slopes = notes[x]["weight"], solver.parts[x]["slopes"]
        if weight > 0:
            for arm in range(len(open_arms)):
                price[arm] = 0.0
                for j in range(len(rows)):
                    price[arm] += rows[j]["tried"] * slopes[j, arm]
            stratum.set_shares(open_arms, views[x], x, weight, solver)
            for j in range(len(rows)):
                for arm in range(1, len(open_arms)):
                    rows[j]["excess"] += weight * slopes[j, arm] * views[x, arm]["target"]


@jitable
def solve_together(
    allocate: duals.Allocate,
    search: duals.Search,
    aim: Aim,
    problem: Problem,
    multipliers: Floats,
) -> bool:
    open_arms, views, notes, solver = problem
    _set_terms(open_arms, views, notes, solver)
    met = _set_constraints(aim, open_arms, views, notes, solver)
    for j in range(len(multipliers)):
        solver.duals[j]["multiplier"] = multipliers[j]
    # Only what no allocation at all can meet is ignored, so a second turn leaves out the limits.
    for turn in range(3):
        low, high = (0.0, 1.0) if turn == 1 else (aim.low, aim.high)
        for x in range(len(notes)):
            if notes[x]["weight"] > 0:
                met = stratum.set_region(aim, low, high, open_arms, views[x], x, solver) and met
        solved = duals.solve(allocate, problem, solver.duals, solver.work[0], search)
        met = met and solved
        if turn == 0 and (solved or not aim.ignore_infeasible):
            break
        for dual in solver.duals:
            if turn == 1 and duals.is_unmet(dual):
                dual["in_use"] = 0.0
    for j in range(len(multipliers)):
        multipliers[j] = solver.duals[j]["multiplier"]
    return met


def solve(
    aim: Aim,
    open_arms: Flags,
    views: Records,
    notes: Records,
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
        and len(aim.constraints) == 1
        and several.solve(aim, open_arms, views, notes, solver.parts, own)
    ):
        return True
    if not is_coupled(aim):
        return stratum.solve_alone(aim, open_arms, views[own], own, solver)
    if (
        len(open_arms) == 2
        and len(multipliers) == 1
        and single.solve(aim, views, notes, solver.parts)
    ):
        return True
    problem = open_arms, views, notes, solver
    return solve_together(_allocate, _SEARCH, aim, problem, multipliers)
