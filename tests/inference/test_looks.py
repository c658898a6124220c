"""A look at a real trial's sums, and the analysis after it."""

from dataclasses import replace

import numpy as np
import pytest

from allocara.design.layout import Layout
from allocara.design.moments import CellSums
from allocara.design.plan import Plan
from allocara.errors import Conflict
from allocara.inference.after_stopping import after_stopping
from allocara.inference.looks import same_look, take_look
from allocara.inference.report import report
from allocara.inference.trial_analysis import TrialAnalysis, TrialData
from allocara.ledger.versions import ANALYSES
from allocara.models import parse
from allocara.outcomes.continuous import KIND as CONTINUOUS
from allocara.schemas.looks import Look
from allocara.schemas.planning import BoundRequest
from benchmarks import scenarios as s


def data(size, *means, sd=1.0, planned=300, futility=None, **analysis):
    """So many responses in each arm, with exactly these means and this standard deviation."""
    design = s.BLOCKS | {
        "analysis": {"method": "asymptotic", "better": "higher"} | analysis,
        "interim": {"looks": [1 / 3, 2 / 3], "futility": futility},
    }
    request = {"scenario": s.equal_strata(s.normal(0, 1)), "design": design, "n": 1}
    plan = Plan(parse(BoundRequest, request).design, Layout("abcd"[: len(means)], {}), CONTINUOUS)
    cells, noise = [CellSums(randomized=size) for _ in means], np.array(s.quantiles(size))
    for cell, mean in zip(cells, means, strict=True):
        for order, value in enumerate(mean + sd * noise / noise.std(ddof=1)):
            cell.count_response(value, order * 37 % size, 1)
    return TrialData(plan, {(): cells}, planned)


def after(now, looks, ended=False):
    return after_stopping(TrialAnalysis(now, 0.95), looks, ended)


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_after_stopping_the_figures_are_rpacts(better, sign):
    first = take_look(data(50, 0, sign * 0.3, better=better), [])
    (one,) = first.comparisons
    assert (one.statistic, one.conditional_power) == pytest.approx((1.5, 0.77671), abs=1e-5)
    assert one.recommendation == "continue" and after(data(60, 0, 0.3), [first]) is None
    second = take_look(data(100, 0, sign * 0.375, sd=0.140907 * 50**0.5, better=better), [first])
    (one,) = second.comparisons
    assert one.recommendation == "efficacy"
    margin = 2.51143 * 0.140907
    assert one.repeated_interval == pytest.approx(
        sign * 0.375 + np.array([-margin, margin]), abs=1e-5
    )
    stopped = after(data(110, 0, 0), [first, second])
    assert (stopped.look, stopped.responded, stopped.responses_since) == (2, 200, 20)
    assert stopped.p_value == pytest.approx(0.003936, abs=1e-6)
    assert stopped.estimate == pytest.approx(sign * 0.37480, abs=1e-5)
    assert stopped.confidence_interval == pytest.approx(
        sorted(sign * np.array([0.09844, 0.65104])), abs=1e-5
    )


@pytest.mark.parametrize("effect", [-0.5, 0, 1.5])
def test_at_the_first_look_the_stage_wise_figures_are_the_ordinary_ones(effect):
    now = data(10, 0, effect, method="finite_sample")
    found, ordinary = take_look(now, []).comparisons[0].if_stopped, report(now, 0.95)
    assert found.confidence_interval == pytest.approx(ordinary.confidence_interval, abs=1e-6)
    assert found.estimate == pytest.approx(ordinary.estimate, abs=1e-6)


def test_a_margin_moves_the_statistic():
    (one,) = take_look(data(50, 0, 0, margin=0.8), []).comparisons
    assert (one.statistic, one.recommendation) == (pytest.approx(4), "efficacy")
    assert one.repeated_interval[0] > -0.8


def test_each_arm_gets_its_own_recommendation():
    now = data(50, 0, -0.1, 0.3, 0.9, planned=400, futility=0.1)
    look = take_look(now, [])
    assert [c.recommendation for c in look.comparisons] == ["futility", "continue", "efficacy"]
    assert look.comparisons[0].efficacy_boundary == pytest.approx(3.27408, abs=1e-4)
    stopped = after(now, [look])
    assert stopped.p_value is None
    assert 2.5 < stopped.comparisons[2].adjusted_p_value / stopped.comparisons[2].p_value < 3


def test_the_final_look_spends_what_is_left_and_its_p_value_agrees_with_its_boundary():
    first = take_look(data(100, 0, 0), [])
    for effect, advice in ((0.25, "futility"), (0.26, "efficacy")):
        last = take_look(data(120, 0, effect), [first], final=True)
        (one,) = last.comparisons
        assert (last.alpha_spent, one.recommendation, one.conditional_power) == (
            0.025,
            advice,
            None,
        )
        assert (
            (one.if_stopped.p_value < 0.025)
            == (one.if_stopped.confidence_interval[0] > 0)
            == (advice == "efficacy")
        )


def test_looks_that_cannot_be_taken_are_refused():
    first = take_look(data(50, 0, 0), [])
    last = take_look(data(150, 0, 0), [first])
    assert last.final and take_look(data(150, 0, 9), [first, last]) is last
    assert same_look(first, take_look(data(50, 0, 1e-12), [])) and not same_look(
        first, take_look(data(50, 0, 0.01), [])
    )
    for now, earlier, code in (
        (data(4, 0, 0), [], "too_little_data"),
        (data(49, 0, 0), [first], "look_out_of_order"),
        (data(151, 0, 0), [first, last], "after_final_look"),
    ):
        with pytest.raises(Conflict) as refusal:
            take_look(now, earlier)
        assert refusal.value.code == code


def test_a_trial_that_ends_short_can_still_take_its_final_look():
    now = data(135, 0, 0.246)
    plain = take_look(now, [])
    last = take_look(now, [plain], final=True)
    assert take_look(now, [plain]) is plain and take_look(now, [plain, last], final=True) is last
    assert [look.comparisons[0].recommendation for look in (plain, last)] == [
        "continue",
        "efficacy",
    ]


def test_advice_to_stop_for_futility_ends_only_a_trial_that_is_closed():
    look, later = take_look(data(50, 0, 0, futility=0.2), []), data(90, 0, 0.4)
    assert look.comparisons[0].recommendation == "futility"
    assert after(later, [look]) is None and after(later, [look], ended=True).responses_since == 80


def test_arms_that_differ_and_have_no_spread_are_not_called_futile():
    with pytest.raises(Conflict, match="do not vary"):
        take_look(data(150, 0, 5, sd=0), [])


def test_the_first_version_still_gives_what_it_told():
    """The figures are those of release 0.2, which today's analysis corrects."""

    def in_both(now, earlier=()):
        looks = (take_look(now, earlier, version=ANALYSES[number]) for number in (1, 2))
        return [look.comparisons[0] for look in looks]

    looks = [take_look(data(250, 0, 0.12, planned=1000), [])]
    looks.append(take_look(data(497, 0, 0.124, planned=1000), looks))
    found = in_both(data(500, 0, 0.13, planned=1000), looks)
    assert [c.efficacy_boundary for c in found] == pytest.approx([2.0741, 2.0432], abs=1e-4)

    four = data(66, 0, 0.2, 0, 0, planned=400)
    old, new = in_both(replace(four, closed={2: four.sums, 3: four.sums}))
    assert 2 * old.conditional_power < new.conditional_power

    york, leeds, hull = (data(4, *m).sums[()] for m in ((10, 12), (20, 22), (0, 11)))
    plan = data(4, 0, 0, method="finite_sample").plan
    plan = Plan(plan.design, Layout("ab", {"site": ["York", "Leeds", "Hull"]}), CONTINUOUS)
    sums = {(0,): york, (1,): leeds, (2,): [CellSums(), hull[1]]}
    old, new = in_both(TrialData(plan, sums, 300))
    assert (old.estimate, new.estimate) == pytest.approx(((12 * 1.5 + 8 * 2) / 20, 2))


def test_a_look_of_the_first_version_gets_its_conclusions():
    look = take_look(data(150, 0, 0), [], version=ANALYSES[1])
    comparisons = [c.model_dump(exclude={"conclusion"}) for c in look.comparisons]
    stored = look.model_dump(exclude={"conclusion", "information"}) | {"comparisons": comparisons}
    assert Look(**stored) == look and look.conclusion == "not_shown"
