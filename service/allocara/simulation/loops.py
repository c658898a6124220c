"""The trial loops that `kernels` compiles: simulated trials, and a real trial run again."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocara.design.allocation import draw_arm, probability, update_target
from allocara.design.jitable import (
    Floats,
    Ints,
    Record,
    Records,
    jitable,
    jitable_apart,
    jitable_merged,
)
from allocara.design.rule import MINIMIZATION, Rule, State, is_adaptive, size
from allocara.inference import estimator
from allocara.inference.estimator import Analysis
from allocara.simulation.course import ENROL, IMPORT, RESPOND, VOID, Course
from allocara.simulation.sampling import Sources, sample

# What is recorded of each simulated trial. Each stratum's share and mean outcome follow.
ERROR, PLAIN_ERROR, COVERED, WIDTH, REJECTED, MISSED, LEFT_OUT, SHARE, OUTCOME = range(9)
FIGURES = 9

# Unsigned indices spare compiled code a check for counting from the end.
Arms = NDArray[np.uint8]
Groups = NDArray[np.uint16]


class World(NamedTuple):
    """A population, for compiled code. Its groups are the scenario's strata."""

    sources: Sources  # [2 × group + arm]
    keep: Floats  # Walker's alias table for drawing a group
    alias: Groups
    stratum: Groups  # [group]
    margins: Ints  # [group, factor]
    missing: Floats  # [arm]
    drift: float
    effect: float


class Batch(NamedTuple):
    """Simulated trials. Arrays are [participant, trial] unless they say otherwise."""

    n: int
    arm_draws: Floats  # with no rows, the loop draws them itself
    # With delays, by trial: participants in the order of their responses, and how many had
    # responded when each participant was enrolled (and, last, at the end). Otherwise no rows.
    responders: Ints
    answered: Ints
    # The loop fills in the rest. Given one row of these three, it uses it for everyone in turn.
    groups: Groups
    arms: Arms
    outcomes: Floats  # NaN where missing
    totals: Floats  # [trial, stratum]: outcomes, missing ones too
    figures: Floats  # [trial, figure]


@jitable
def _forget_responses(stratum: Record, arm: int) -> None:
    stratum["responded"][arm] = stratum["mean"][arm] = stratum["squares"][arm] = 0.0
    stratum["current"] = 0


@jitable_apart
def _reset(state: State) -> None:
    for arm in range(2):
        for stratum in state.strata:
            _forget_responses(stratum, arm)
            stratum["randomized"][arm], stratum["block"][arm] = 0.0, 0
        for row in range(len(state.margins)):
            state.margins[row, arm] = 0.0


@jitable
def _count(rule: Rule, state: State, x: int, margins: Ints, arm: int, change: float) -> None:
    state.strata[x]["randomized"][arm] += change
    if rule.method == MINIMIZATION:
        for factor in range(len(margins)):
            state.margins[margins[factor], arm] += change


@jitable_merged
def _enrol(rule: Rule, state: State, x: int, margins: Ints, uniform: float) -> int:
    chance, _ = probability(rule, state, x, margins)
    arm = draw_arm(rule, state.strata[x], chance, uniform)
    _count(rule, state, x, margins, arm, 1.0)
    return arm


@jitable
def _add_response(stratum: Record, arm: int, value: float) -> None:
    """Welford's update. NaN is a response that is missing."""
    if math.isnan(value):
        return
    m = stratum["responded"][arm] + 1
    deviation = value - stratum["mean"][arm]
    mean = stratum["mean"][arm] + deviation * (1 / m)
    stratum["responded"][arm], stratum["mean"][arm] = m, mean
    stratum["squares"][arm] += deviation * (value - mean)
    stratum["current"] = 0


@jitable_apart
def _look(strata: Records, analysis: Analysis, effect: float, figures: Floats) -> None:
    low, high = estimator.sequence(strata, estimator.fit(strata), analysis)
    if effect < low or effect > high:
        figures[MISSED] = 1.0


@jitable_apart
def _record(
    strata: Records, analysis: Analysis, effect: float, n: int, totals: Floats, row: Floats
) -> None:
    fitted = estimator.fit(strata)
    low, high = estimator.interval(strata, fitted, analysis)
    row[ERROR] = fitted.estimate - effect
    row[PLAIN_ERROR] = estimator.unstratified(strata) - effect
    row[COVERED] = math.nan if math.isnan(low) else 1.0 if low <= effect <= high else 0.0
    row[WIDTH] = high - low
    statistic = estimator.statistic(strata, fitted, analysis.binary)
    row[REJECTED] = 1.0 if abs(statistic) > analysis.z else 0.0
    row[LEFT_OUT] = 1.0 if fitted.size < n else 0.0
    row[SHARE] = row[OUTCOME] = 0.0
    for x in range(len(strata)):
        everyone, treated = size(strata[x]), strata[x]["randomized"][1]
        row[SHARE] += treated / n
        row[OUTCOME] += totals[x] / n
        row[FIGURES + 2 * x] = treated / everyone if everyone > 0 else math.nan
        row[FIGURES + 2 * x + 1] = totals[x] / everyone if everyone > 0 else math.nan


@jitable_apart
def _draw_groups(keep: Floats, alias: Groups, groups: Groups, rng: np.random.Generator) -> None:
    for i in range(len(groups)):
        spot = rng.random() * len(keep)
        group = np.uint16(spot)
        groups[i] = group if spot - group < keep[group] else alias[group]


@jitable
def _row(duals: Records | None, lane: int) -> Records | None:
    return None if duals is None else duals[lane]


@jitable
def _state_of(states: State, lane: int) -> State:
    return State(states.strata[lane], states.margins[lane], _row(states.duals, lane))


@jitable
def _deliver(strata: Records, world: World, batch: Batch, trial: int, place: int) -> None:
    who = batch.responders[trial, place]
    stratum = strata[world.stratum[batch.groups[who, trial]]]
    _add_response(stratum, batch.arms[who, trial], batch.outcomes[who, trial])


@jitable_apart
def simulate_trials(
    rule: Rule,
    states: State,
    world: World,
    analysis: Analysis,
    monitor: bool,
    batch: Batch,
    rng: np.random.Generator,
) -> None:
    """Fill in the batch. Each array of `states` has a first axis for the trials that run abreast.

    Within one trial each step waits for the square roots and divisions of the step before.
    Taking one step in many trials lets the processor overlap them.
    """
    given, delayed, kept = len(batch.arm_draws) > 0, len(batch.responders) > 0, len(batch.arms) > 1
    any_missing = world.missing[0] + world.missing[1] > 0
    for first in range(0, len(batch.figures), len(states.strata)):
        lanes = min(len(states.strata), len(batch.figures) - first)
        last = first + lanes
        totals, figures = batch.totals[first:last], batch.figures[first:last]
        for lane in range(lanes):
            _reset(_state_of(states, lane))
        for i in range(batch.n):
            row, drift = i if kept else 0, world.drift * i / (batch.n - 1)
            groups, arms = batch.groups[row][first:last], batch.arms[row][first:last]
            outcomes = batch.outcomes[row][first:last]
            _draw_groups(world.keep, world.alias, groups, rng)
            for lane in range(lanes):
                uniform = batch.arm_draws[i, first + lane] if given else rng.random()
                x, margins = world.stratum[groups[lane]], world.margins[groups[lane]]
                arms[lane] = _enrol(rule, _state_of(states, lane), x, margins, uniform)
            for lane in range(lanes):
                group, arm = groups[lane], arms[lane]
                value, x = sample(world.sources, 2 * group + arm, drift, rng), world.stratum[group]
                totals[lane, x] += value
                if any_missing and rng.random() < world.missing[arm]:
                    value = math.nan
                outcomes[lane] = value
                if not delayed:
                    _add_response(states.strata[lane, x], arm, value)
            if delayed:
                for lane in range(lanes):
                    due = batch.answered[first + lane]
                    for place in range(due[i], due[i + 1]):
                        _deliver(states.strata[lane], world, batch, first + lane, place)
                        if monitor:
                            _look(states.strata[lane], analysis, world.effect, figures[lane])
                continue
            if is_adaptive(rule):  # ahead of need, while it can be overlapped
                for lane in range(lanes):
                    update_target(rule, states.strata[lane], world.stratum[groups[lane]])
            if monitor:
                for lane in range(lanes):
                    _look(states.strata[lane], analysis, world.effect, figures[lane])
        for lane in range(lanes):
            _record(
                states.strata[lane], analysis, world.effect, batch.n, totals[lane], figures[lane]
            )


@jitable_apart
def fill(sources: Sources, out: Floats, rng: np.random.Generator) -> None:
    """Fill `out` from the first distribution."""
    for i in range(len(out)):
        out[i] = sample(sources, 0, 0.0, rng)


@jitable_apart
def _withdraw(strata: Records, course: Course, arms: Arms, values: Floats, who: int) -> None:
    """Take a response out by counting its cell again: subtracting would keep its rounding."""
    if math.isnan(values[who]):
        return
    values[who] = math.nan
    x, arm = course.stratum[who], arms[who]
    _forget_responses(strata[x], arm)
    for i in range(len(values)):
        if course.stratum[i] == x and arms[i] == arm:
            _add_response(strata[x], arm, values[i])


@jitable_apart
def rerun_trials(
    rule: Rule, state: State, course: Course, draws: Floats, arms: Arms, values: Floats, out: Floats
) -> None:
    """Run the design over a real trial's course, once for each row of `draws`.

    Each run's arms go to its row of `arms`, and its test statistic to `out`.
    """
    for trial in range(len(draws)):
        _reset(state)
        drawn = arms[trial]
        for i in range(len(values)):
            values[i] = math.nan
        for step in range(len(course.action)):
            action, who = course.action[step], course.who[step]
            x, margins = course.stratum[who], course.margins[who]
            if action == ENROL:
                drawn[who] = _enrol(rule, state, x, margins, draws[trial, who])
            elif action == RESPOND:
                values[who] = course.value[step]
                _add_response(state.strata[x], drawn[who], values[who])
            elif action == IMPORT:
                drawn[who] = course.arm[who]
                _count(rule, state, x, margins, drawn[who], 1.0)
            else:
                _withdraw(state.strata, course, drawn, values, who)
                if action == VOID:
                    _count(rule, state, x, margins, drawn[who], -1.0)
        out[trial] = estimator.extremeness(state.strata, rule.binary)
