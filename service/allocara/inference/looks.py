"""A real trial's interim looks, and its analysis once one has stopped it."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from allocara import limits
from allocara.design.interim import Interim
from allocara.errors import Conflict
from allocara.inference import stopping_rule
from allocara.inference.estimator import Fit
from allocara.inference.look_schedule import LookSchedule
from allocara.inference.report import known, known_pair, repeated
from allocara.inference.stopping_rule import Verdict
from allocara.inference.trial_analysis import TrialAnalysis, TrialData
from allocara.models import Notice
from allocara.schemas.looks import AfterStopping, Look, LookComparison, StageWise, StoppedComparison
from allocara.schemas.results import Estimate


def is_stale(data: TrialData, earlier: Sequence[Look]) -> bool:
    """Whether there are just as many responses as at the last look."""
    responded = sum(cell.responded for cells in data.sums.values() for cell in cells)
    return bool(earlier) and responded == earlier[-1].responded


def take_look(data: TrialData, earlier: Sequence[Look], final: bool = False) -> Look:
    """At the planned size it is final.

    With no new response it is the last of `earlier`, unless that leaves the final one to take.
    """
    interim = data.plan.design.interim
    if interim is None:
        message = "The design has no interim looks. The confidence sequence is valid at any time."
        raise Conflict(message, "no_interim")
    analysis = TrialAnalysis(data, 0.95)
    fits, responded = analysis.fits, int(analysis.cells.responded.sum())
    if is_stale(data, earlier) and (earlier[-1].final or not final):
        return earlier[-1]
    final = final or responded >= data.planned_size
    _check_order(earlier, responded, final)
    is_open, last = analysis.open[1:, None], np.array([final])
    if not stopping_rule.has_enough(fits, is_open, last).item():
        fewest = stopping_rule.FEWEST_AT_THE_END if final else stopping_rule.FEWEST
        raise Conflict(f"This look needs {fewest} responses in each open arm.", "too_little_data")
    if any(
        fit.within == 0 and np.isnan(fit.z) and fit.estimate != 0 for fit in compress(fits, is_open)
    ):
        message = "The responses do not vary within the arms, so there is no statistic."
        raise Conflict(message, "too_little_data")
    past = np.reshape(
        [(look.responded / data.planned_size, look.alpha_spent) for look in earlier], (-1, 2, 1)
    )
    known_before = np.array([earlier[-1].correlation if earlier else 0.0])
    correlation = stopping_rule.common_correlation(fits, is_open, known_before)
    time = np.array([responded / data.planned_size])
    verdict = stopping_rule.judge(interim, fits, (past[:, 0], past[:, 1]), time, last, correlation)
    names = data.plan.layout.arms.names[1:]
    return Look(
        number=len(earlier) + 1,
        final=final,
        randomized=int(analysis.cells.randomized.sum()),
        responded=responded,
        information_fraction=time.item(),
        alpha_spent=verdict.schedules[0].spent[-1],
        correlation=correlation.item(),
        comparisons=[
            _comparison(interim, verdict, k, names[k], fits[k])
            for k in np.flatnonzero(is_open).tolist()
        ],
    )


def _check_order(earlier: Sequence[Look], responded: int, final: bool) -> None:
    if earlier and earlier[-1].final:
        message = f"Look {len(earlier)} was the final one. /estimate reports later responses."
        raise Conflict(message, "after_final_look")
    if earlier and responded < earlier[-1].responded:
        raise Conflict(
            f"There are {responded} responses; look {len(earlier)} had {earlier[-1].responded}. "
            "A look needs more than the one before.",
            "look_out_of_order",
        )
    if len(earlier) >= limits.LOOKS and not final:
        raise Conflict(f"After {limits.LOOKS} looks, only the final one is left.", "too_many_looks")


def _comparison(interim: Interim, verdict: Verdict, k: int, arm: str, fit: Fit) -> LookComparison:
    z, high, schedule = known(verdict.statistic[k]), known(verdict.high), verdict.schedules[0]
    goes_on = z is not None and not verdict.final.item()
    return LookComparison(
        arm=arm,
        estimate=known(fit.estimate),
        std_error=known(fit.std_error),
        statistic=z,
        efficacy_boundary=high,
        futility_boundary=None if verdict.final.item() else known(verdict.low[k]),
        conditional_power=schedule.conditional_power(interim, z or 0.0) if goes_on else None,
        repeated_interval=None if high is None else known_pair(fit.interval(high)),
        recommendation="efficacy"
        if verdict.efficacy[k].item()
        else "futility"
        if verdict.futility[k].item()
        else "continue",
        if_stopped=None if z is None else _stage_wise(interim, schedule, fit, z),
    )


def _stage_wise(interim: Interim, schedule: LookSchedule, fit: Fit, z: float) -> StageWise:
    """Each effect is the one against which the trial's own test gives that normal deviate."""

    def effect(chance: float) -> float:
        deviate = schedule.deviate(z, chance)
        if abs(deviate) < 1e-7:
            return float(fit.estimate.item())
        return float(fit.interval(abs(deviate))[int(deviate * fit.settings.benefit < 0)].item())

    low, middle, high = (effect(chance) for chance in (interim.alpha, 0.5, 1 - interim.alpha))
    return StageWise(
        p_value=schedule.as_extreme(z),
        adjusted_p_value=schedule.as_extreme(z, of_any=True),
        estimate=known(middle),
        confidence_interval=known_pair(np.sort([low, high])),
    )


def allow_for_looks(result: Estimate, data: TrialData, looks: Sequence[Look], ended: bool) -> None:
    """Add what the looks imply. `ended` says that the trial takes no more participants."""
    interim = data.plan.design.interim
    if interim is None:
        return
    stop = next((look for look in looks if _crosses(look)), looks[-1] if looks else None)
    advice = "Decide by a look's boundary, and report its repeated interval."
    # Advice to stop for futility does not bind, so only closing the trial shows that it was taken.
    closed_on_it = stop and ended and (_is_futile(stop) or stop.responded == result.responded)
    if stop and (_crosses(stop) or stop.final or closed_on_it):
        comparisons = _as_stopped(looks, [c.arm for c in result.comparisons])
        one = comparisons if len(result.comparisons) == 1 else []
        result.after_stopping = AfterStopping(
            **repeated(one, "p_value", "estimate", "confidence_interval"),
            look=stop.number,
            responded=stop.responded,
            responses_since=result.responded - stop.responded,
            level=1 - 2 * interim.alpha,
            comparisons=comparisons,
        )
        advice = "Report after_stopping."
    message = f"The ordinary estimate, interval and test do not allow for interim looks. {advice}"
    result.warnings.insert(0, Notice(code="looks_ignored", message=message))


def _crosses(look: Look) -> bool:
    return any(c.recommendation == "efficacy" for c in look.comparisons)


def _is_futile(look: Look) -> bool:
    return all(c.recommendation == "futility" for c in look.comparisons)


def _as_stopped(looks: Sequence[Look], arms: Sequence[str]) -> list[StoppedComparison]:
    """Each arm at its first crossing. One that had none is at the last look that it was in."""
    found = []
    for arm in arms:
        own = [(look, c) for look in looks for c in look.comparisons if c.arm == arm]
        crossed = [(look, c) for look, c in own if c.recommendation == "efficacy"]
        for look, c in crossed[:1] or own[-1:]:
            if c.if_stopped:
                figures = {"look_estimate": c.estimate, "look_std_error": c.std_error}
                found.append(
                    StoppedComparison(**dict(c.if_stopped) | figures, arm=arm, look=look.number)
                )
    return found


def same_look(one: Any, other: Any) -> bool:
    """Whether two looks agree, but for what another machine's arithmetic may change."""
    if isinstance(one, Look):
        return same_look(one.model_dump(), other.model_dump())
    if isinstance(one, dict) and isinstance(other, dict):
        return all(same_look(one[name], other.get(name)) for name in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(same_look, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-7)
    return bool(one == other)
