import pytest

import allocara
from allocara.errors import Invalid
from allocara.protocol.numerals import chance
from benchmarks.scenarios import equal_strata, normal, rates, staged, toward_best, with_looks
from tests.protocol.reports import report, small_plan, table_in, text_of, words_of

THREE = equal_strata(normal(0, 1), normal(0.1, 1), normal(0.5, 1))


def test_neymans_shares_are_shown_by_stage_and_stratum_and_blocks_are_kept_apart(compiled):
    design = staged([60, 150], {"rule": "neyman"}, estimates="stratum")
    page = report(small_plan(design, equal_strata(normal(0, 1), normal(0.5, 3)), 300)).html
    for world in ("as assumed", "null scenario"):
        _, first, _, last = table_in(page, f"mine: shares by stage, {world}")
        assert first == ["1", "1", "50.0%", "50.0%"] and last[:2] == ["3", "151"]
        assert float(last[3][:-1]) == pytest.approx(75, abs=2)
    assert len(table_in(page, "mine: shares by stratum")) == 3
    said, apart = text_of(page).split("Keep from sites")
    assert "2u or 3u" in apart and "2u" not in said and "large trial" not in said
    assert "within each stage of each stratum by x" in said and "concurrent controls" in said


def test_a_late_arm_and_the_cost_against_equal_shares_are_the_simulators(compiled):
    design = staged([90, 180], toward_best(), ratio=[1, 1, 0], control_share=0.4)
    request = small_plan(design, THREE, 300)
    page, found = report(request).html, allocara.simulate(request).designs["mine"]
    shares = [row[2:] for row in table_in(page, "mine: shares by stage, as assumed")[1:]]
    assert shares[:2] == [["50.0%", "50.0%", "0.0%"], ["33.3%"] * 3] and shares[2][0] == "40.0%"
    _, power, best, *_ = table_in(page, "mine: against equal shares")
    assert power[1:] == [chance(found.power_any), chance(found.equal_shares.power_any)]
    assert best[1:] == [chance(found.on_best_arm), chance(found.equal_shares.on_best_arm)]
    assert "The first stage leaves out B" in text_of(page) and "best arm is B" in text_of(page)


@pytest.mark.parametrize(
    ("design", "scenario", "sentence"),
    [
        (with_looks(staged("looks", toward_best())), THREE, "Alpha spent so far"),
        (staged([], ratio=[2, 1, 1]), THREE, "No change of the shares is planned"),
        (staged([50]), rates(0.3, 0.3), "the null hypothesis is true"),
    ],
)
@pytest.mark.long
def test_other_staged_designs_have_a_report(compiled, design, scenario, sentence):
    assert sentence in text_of(report(small_plan(design, scenario, 120, replicates=3)).html)


def test_every_option_of_a_staged_design_changes_its_words():
    options = [
        {},
        *({"stages": when} for when in ([], [50], [50, 90], {"first": 50, "every": 90})),
        *({"ratio": ratio} for ratio in ([2, 1, 1], [1, 1, 0])),
        *({"target": own} for own in (toward_best(1), toward_best(better="lower"), {})),
        {"target": toward_best(variance_power=0.5)},
        *({"target_limits": own} for own in ([0.2, 0.9], [0.2, 1], {"A": [0.2, 0.9]})),
        *({"control_share": share} for share in (0.4, "best")),
        {"estimates": "stratum"},
        {"posterior": {"model": "conjugate"}},
    ]
    said = [words_of(staged([100], toward_best()) | own, THREE) for own in options]
    assert len(set(said)) == len(options)
    assert "in proportion to P^0.5 × (V / (m + 1))^0.5, where" in said[10]
    assert "between 20% and 90% for A" in said[13] and "6.67% and 90% for control and B" in said[13]


@pytest.mark.parametrize(
    "design", [staged({"first": 1, "every": 1}), staged([2000], ratio=[1, 1, 0])]
)
def test_stages_that_do_not_fit_are_refused_before_any_work(design):
    with pytest.raises(Invalid) as refusal:
        words_of(design, THREE, 2000)
    assert refusal.value.code == "stages_do_not_fit"
