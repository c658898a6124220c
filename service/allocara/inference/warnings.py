"""What a statistician should know before trusting a number. Each code is stable."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from allocara.design.jitable import Flags, Floats, Records
from allocara.design.moments import CellSums
from allocara.design.rule import Rule, is_adaptive
from allocara.inference.estimator import fit, p_value
from allocara.models import Notice
from allocara.schemas.results import Estimate

Names = Sequence[Mapping[str, str]]

_SPARSE = 5
_MANY_MISSING = 0.2
_UNEQUAL_MISSING_P = 0.01
_DRIFT_P = 0.005


def _labels(names: Names, chosen: Flags) -> str:
    labels = [
        "(" + (", ".join(f"{k} = {v}" for k, v in names[x].items()) or "all participants") + ")"
        for x in np.flatnonzero(chosen).tolist()
    ]
    more = f" and {len(labels) - 20} more" if len(labels) > 20 else ""
    return ", ".join(labels[:20]) + more


def _notices(candidates: Iterable[tuple[object, str, str]]) -> list[Notice]:
    return [Notice(code=code, message=message) for due, code, message in candidates if due]


def about_targets(rule: Rule, names: Names, targets: Floats, feasible: bool) -> list[Notice]:
    at_limit = np.isclose(targets, rule.low, 0, 1e-9) | np.isclose(targets, rule.high, 0, 1e-9)
    fallback = (
        "A constraint that no allocation meets is ignored"
        if rule.ignore_infeasible
        else "The targets go as far toward it as their limits allow"
    )
    return _notices(
        [
            (
                not feasible,
                "constraint_infeasible",
                f"A constraint cannot be met at these means. {fallback}. "
                "Where no allocation at all meets it, there is no bound.",
            ),
            (
                is_adaptive(rule) and at_limit.any(),
                "target_at_limit",
                f"The target is held at one of its limits in {_labels(names, at_limit)}. "
                "The design may then miss the bound, or a constraint.",
            ),
        ]
    )


def about_burn_in(rule: Rule, names: Names, strata: Records) -> list[Notice]:
    waiting = strata["weight"] == 0
    message = (
        f"Still at the target ½ for want of burn-in responses: {_labels(names, waiting)}. "
        "Constraints do not count them yet, so the trial as a whole may be past a limit."
    )
    return _notices([(len(rule.constraints) and waiting.any(), "constraint_waiting", message)])


def about_strata(names: Names, strata: Records) -> list[Notice]:
    fewest = strata["responded"].min(axis=1)
    left_out, single, sparse = fewest == 0, fewest == 1, (fewest > 0) & (fewest < _SPARSE)
    return _notices(
        [
            (
                left_out.any(),
                "stratum_left_out",
                f"Left out of the estimate, as an arm has no response: {_labels(names, left_out)}.",
            ),
            (
                single.any() and not math.isnan(fit(strata).within),
                "variance_borrowed",
                f"An arm has one response in {_labels(names, single)}, "
                "and borrows that arm's pooled variance.",
            ),
            (
                sparse.any(),
                "sparse_stratum",
                f"An arm has fewer than {_SPARSE} responses in {_labels(names, sparse)}. "
                "The interval and the test rest on larger samples.",
            ),
        ]
    )


def about_nulls(estimate: Estimate) -> list[Notice]:
    if estimate.estimate is None:
        message = "No stratum has a response in both arms yet, so there is no estimate."
        return [Notice(code="no_estimate", message=message)]
    return _notices(
        [
            (
                estimate.std_error is None,
                "no_variance",
                "An arm has no stratum with two responses, so there is no standard error or bound.",
            ),
            (
                estimate.variance.within == 0,
                "no_spread",
                "The responses do not vary within any arm of a stratum, "
                "so what needs their variance is null.",
            ),
            (
                estimate.confidence_sequence is None,
                "sequence_not_started",
                "The confidence sequence starts once both arms have their burn-in responses "
                "(at least 10 each) and a variance.",
            ),
        ]
    )


def about_missing(strata: Records) -> list[Notice]:
    """The arms are compared within strata (Cochran, Mantel and Haenszel), since shares differ."""
    total = strata["randomized"].sum()
    if total == 0:
        return []
    missing = strata["randomized"] - strata["responded"]
    size, absent = strata["randomized"].sum(axis=1), missing.sum(axis=1)
    expected = absent * strata["randomized"][:, 1] / size
    variance = np.sum(
        expected * strata["randomized"][:, 0] * (size - absent) / (size * np.maximum(size - 1, 1))
    )
    excess = np.sum(missing[:, 1] - expected)
    rates = missing.sum(axis=0) / np.maximum(strata["randomized"].sum(axis=0), 1)
    return _notices(
        [
            (
                absent.sum() > _MANY_MISSING * total,
                "many_missing",
                f"{absent.sum() / total:.0%} of participants have no response yet. "
                "The estimate assumes that they are like the others in their stratum and arm.",
            ),
            (
                variance > 0 and p_value(excess / math.sqrt(variance)) < _UNEQUAL_MISSING_P,
                "unequal_missing",
                f"Responses are missing for {rates[0]:.0%} of control and {rates[1]:.0%} of "
                "treatment, more of a difference than chance explains. The estimate may be biased.",
            ),
        ]
    )


def about_drift(cells: Iterable[CellSums]) -> list[Notice]:
    """A score test for a common slope of the responses on the order of enrolment, within cells."""
    score, information = 0.0, 0.0
    for cell in cells:
        if cell.responded > 2 and (squares := cell.mean_and_squares()[1]) > 0:
            spread, product = cell.trend()
            sd = math.sqrt(squares / (cell.responded - 1))
            score += product / sd if sd else 0.0
            information += spread
    if information == 0 or p_value(score / math.sqrt(information)) >= _DRIFT_P:
        return []
    message = (
        f"Responses {'rise' if score > 0 else 'fall'} over the course of the trial. Under an "
        "adaptive design that can bias the estimate: rely on the re-randomization test."
    )
    return [Notice(code="drift", message=message)]
