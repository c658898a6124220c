"""The finite-sample analysis, against other software's figures and plain formulas."""

import math

import numpy as np
import pytest
from scipy import stats

import allocara
from allocara.inference import multiplicity
from benchmarks import scenarios as s

X = {"x": ["a", "b", "c"]}


def codes(result):
    return {warning.code for warning in result.warnings}


def events(*counts):
    """Rows for each arm's (events, participants)."""
    return [(arm, int(i < some)) for arm, (some, of) in enumerate(counts) for i in range(of)]


def test_no_events_give_miettinen_and_nurminens_interval(local):
    result = local(binary=True).load(events((0, 105), (0, 101))).estimate()
    assert result.confidence_interval == pytest.approx((-0.035, 0.037), abs=5e-4)
    assert "no_ratio" in codes(result)
    uneven = local(binary=True).load(events((0, 200), (0, 20))).estimate()
    assert uneven.confidence_interval == pytest.approx((-0.019, 0.161), abs=1e-3)  # Newcombe's


def test_a_margin_gives_gsdesigns_test_and_interval(local):
    design = {"analysis": {"better": "higher", "margin": 0.15}}
    result = local(binary=True, design=design).load(events((85, 100), (80, 100))).estimate()
    assert result.test.statistic == pytest.approx(1.829406, abs=1e-6)
    # The roots of |z| = 1.959964. gsDesign stops its search at −0.157331 and 0.056832.
    assert result.confidence_interval == pytest.approx((-0.157333, 0.056820), abs=1e-6)
    assert (result.test.null, result.test.sides) == (-0.15, 1)
    assert result.test.p_value == pytest.approx(stats.norm.sf(1.829406))


def test_the_asymptotic_ratios_are_the_textbooks(local):
    trial = local(binary=True, design=s.ASYMPTOTIC)
    (found,) = trial.load(events((200, 1000), (100, 800))).estimate().comparisons
    for ratio, estimate, variance in (
        (found.risk_ratio, 0.625, 1 / 100 - 1 / 800 + 1 / 200 - 1 / 1000),
        (found.odds_ratio, 4 / 7, 1 / 100 + 1 / 700 + 1 / 200 + 1 / 800),
    ):
        assert ratio.estimate == pytest.approx(estimate)
        ends = np.exp(stats.norm.interval(0.95, math.log(estimate), math.sqrt(variance)))
        assert ratio.confidence_interval == pytest.approx(ends, rel=5e-4)  # we divide by m − 1


def test_with_equal_arms_in_one_stratum_the_test_is_students(local):
    control, treated = np.random.default_rng(1).normal([[0], [1]], 1, (2, 12))
    result = local().load([(0, y) for y in control] + [(1, y) for y in treated]).estimate()
    student = stats.ttest_ind(treated, control)
    assert result.test.statistic == pytest.approx(student.statistic)
    assert stats.ttest_ind(treated, control, equal_var=False).df - 1e-9 <= result.test.df <= 22.001
    assert result.test.p_value == pytest.approx(2 * stats.t.sf(student.statistic, result.test.df))


def test_an_arm_that_looks_steady_on_few_responses_is_not_believed(local):
    rows = [(0, y) for y in (1, 5, -3, 3, -1)] + [(1, y) for y in range(-8, 13)]
    result = local().load(rows).estimate()
    assert result.std_error == pytest.approx(math.sqrt(10 / 5 + 38.5 / 21))
    pooled = (4 * 10 + 20 * 38.5) / 24
    assert (result.test.std_error, result.test.df) == pytest.approx(
        (math.sqrt(pooled * (1 / 5 + 1 / 21)), 24)
    )


def test_matched_pairs_give_the_paired_t_test(local):
    rng = np.random.default_rng(2)
    pairs = rng.normal(0, 5, (20, 1)) + rng.normal([0, 1], 1, (20, 2))
    rows = [(arm, y, {"pair": i}) for i, pair in enumerate(pairs) for arm, y in enumerate(pair)]
    result = local(factors={"pair": list(range(20))}).load(rows).estimate()
    paired = stats.ttest_rel(pairs[:, 1], pairs[:, 0])
    assert result.std_error == pytest.approx(stats.sem(pairs[:, 1] - pairs[:, 0]))
    assert (result.test.df, result.test.p_value) == pytest.approx((19, paired.pvalue))


def test_many_strata_that_lack_an_arm_are_merged_and_nobody_is_left_out(local):
    rows = [(i % 2, i % 2 * 2 + i // 2, {"x": "a"}) for i in range(8)]
    rows += [(i % 2, i % 2 * 6 + i // 2, {"x": "bcdefg"[i]}) for i in range(6)]
    trial = local(factors={"x": list("abcdefg")}, design={"method": "minimization"})
    result = trial.load(rows).estimate()
    assert (result.analysed, result.estimate) == (14, pytest.approx((8 * 2 + 6 * 6) / 14))
    assert "strata_merged" in codes(result) and "stratum_left_out" not in codes(result)


@pytest.mark.parametrize("lone", [[(1, "Hull")], [(1, "Hull"), (0, "Bath")]])
def test_no_sites_level_is_taken_for_an_effect_in_any_order(local, lone):
    level = {"York": 10, "Leeds": 20, "Hull": 9, "Bath": 50}
    cells = [(arm, site) for site in ("York", "Leeds") for arm in (0, 1)]
    rows = [(arm, level[site] + 2 * arm + i, {"x": site}) for arm, site in cells for i in range(4)]
    rows += [(arm, level[site] + 2 * arm + i, {"x": site}) for arm, site in lone for i in range(2)]
    results = [
        local(factors={"x": sites}, design=s.BLOCKS).load(rows).estimate()
        for sites in (list(level), list(level)[::-1])
    ]
    text = "arm,y,x\n" + "".join(f"{arm},{y},{at['x']}\n" for arm, y, at in rows[::-1])
    results.append(
        allocara.analyze(text.encode(), arm="arm", outcome="y", control="0", strata=["x"])
    )
    for result in results:
        assert (result.estimate, result.analysed) == (pytest.approx(2), 16)
        assert result.confidence_interval == pytest.approx(results[0].confidence_interval)
        assert "stratum_left_out" in codes(result)


def test_a_fixed_design_may_be_analysed_by_coarser_strata(local):
    rows = [(i % 2, i * i % 11, {"x": "abc"[i % 5 % 3]}) for i in range(30)]
    coarse = local(factors=X, design=s.BLOCKS | {"analysis": {"stratify_by": []}}).load(rows)
    plain = local(design=s.BLOCKS).load([row[:2] for row in rows])
    assert coarse.estimate().confidence_interval == pytest.approx(
        plain.estimate().confidence_interval
    )


@pytest.mark.parametrize(("comparisons", "limit"), [(2, 2.21213), (3, 2.34897), (4, 2.44177)])
def test_dunnetts_critical_values(comparisons, limit):
    shared = np.full((comparisons, 1), 0.5**0.5)
    assert multiplicity.critical(0.05, shared) == pytest.approx(limit, abs=1e-5)


def test_adjusted_p_values_and_intervals_are_scipys_dunnett(local):
    noise = np.array(s.quantiles(300))
    samples = [noise + shift for shift in (0, 0.1, 0.19, -0.25)]
    result = (
        local("abcd").load([(arm, y) for arm, own in enumerate(samples) for y in own]).estimate()
    )
    theirs = stats.dunnett(*samples[1:], control=samples[0], rng=1)
    assert [c.adjusted_p_value for c in result.comparisons] == pytest.approx(
        theirs.pvalue, abs=1e-3
    )
    lows = [c.simultaneous_interval[0] for c in result.comparisons]
    assert lows == pytest.approx(theirs.confidence_interval().low, abs=1e-3)
    assert result.estimate is result.test is result.arm is None


def test_a_typo_is_named_and_moves_a_pooled_target_only_toward_a_half(local):
    rng = np.random.default_rng(3)
    rows = [(i % 2, rng.normal(140, 40 if i % 2 else 10)) for i in range(61)]
    trial = local(design=s.POOLED).load(rows)
    before = trial.estimate()
    assert before.strata[0].target > 0.7 and "outlier" not in codes(before)
    for who in ("I7", "I8"):
        trial.respond(who, 1400)
        after = trial.estimate()
        assert 0.5 <= after.strata[0].target < before.strata[0].target
        (warning,) = (w for w in after.warnings if w.code == "outlier")
        assert f"'{who}' (1400)" in warning.message
        trial.respond(who, 140)
