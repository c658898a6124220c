import re

import pytest

import allocara
from allocara.errors import Invalid
from allocara.protocol.numerals import chance, rate
from benchmarks.scenarios import ADAPTR, ARREST, BLOCKS, EMPRESS, equal_strata, normal, rates
from tests.protocol.reports import MARKUP, renamed, report, small_plan, table_in, text_of, words_of

SUMMARY = "Summary of designs with Bayesian decisions"


def deciding(method=BLOCKS, interim=None, **rules):
    looks = {"looks": [0.3, 0.6], "decisions": {"superiority": 0.99} | rules}
    return method | {"analysis": {"better": "higher"}, "interim": looks | (interim or {})}


def rows(page, label):
    return {name: cells for name, *cells in table_in(page, label)}


def percentage(cell):
    return float(cell.partition("%")[0])


@pytest.mark.parametrize("chances", [(0.12, 0.37), (0.37, 0.12)])
def test_it_leads_with_the_simulated_power_and_error_whichever_arm_is_best(compiled, chances):
    scenario = renamed(rates(*chances, count=1), "one", "other")
    request = small_plan(ARREST, scenario, 150)
    page, found = report(request).html, allocara.simulate(request).designs["mine"]
    null = allocara.simulate(request | {"scenario": scenario | {"difference": 0}}).designs["mine"]
    said = text_of(page).partition("Keep from sites")[0]
    assert f"it has {rate(found.power_any.value)} power" in said
    assert f"type I error of {rate(null.power_any.value)}" in said
    assert not re.search("Allowed|Needed|[Bb]oundar|Hypothesis|the trial needs", said)
    assert "control" not in said.replace("No arm is a control", "")
    figures = rows(page, "mine: simulated under the assumptions")
    best = "one" if chances[0] > chances[1] else "other"
    assert figures[f"Found superior: {best}"][0] == chance(found.selected[best])
    assert percentage(figures[f"Found superior: {best}"][1]) > 85
    assert rows(page, SUMMARY)["Benchmark"][1] == figures["Superiority (power)"][1]


def test_several_arms_without_a_control_are_measured_against_equal_blocks(compiled):
    names = [f"{MARKUP}{k}" for k in range(3)]
    scenario = renamed(rates(0.25, 0.15, 0.3, count=1), *names)
    page = report(small_plan(ADAPTR, scenario, 600)).html
    assert (
        rows(page, SUMMARY)["Benchmark"][1] == rows(page, "mine: against equal shares")["Power"][1]
    )
    assert "<script" not in page and f"The best arm is {names[1]}." in text_of(page)


def test_each_of_47_looks_has_a_row_and_they_add_up(compiled):
    page = report(small_plan(EMPRESS, rates(0.25, 0.225, count=1), 14_000, replicates=20)).html
    head, *looks = table_in(page, "mine: how trials end, as assumed")
    assert head[2:] == ["Superiority", "Equivalence", "Inconclusive", "Ended by then"]
    assert len(looks) == 47 and looks[-2][:2] == ["46", "13,900"] and looks[-1][-1] == "100.0%"
    power = percentage(rows(page, SUMMARY)["mine"][1])
    assert sum(percentage(look[2]) for look in looks) == pytest.approx(power)


def test_beside_a_tested_design_each_has_its_own_summary(compiled):
    design = deciding(interim={"stop": "each"}, futility={"gain": 0.1, "probability": 0.9})
    scenario = equal_strata(normal(0, 1), normal(0, 1), normal(0.3, 1))
    designs = {"mine": design, "plain": BLOCKS}
    made = report(small_plan(design, scenario, 120, designs=designs, sizes=[400, 60]))
    assert list(rows(made.html, SUMMARY)) == ["Design", "mine", "Benchmark"]
    assert list(rows(made.html, "Summary")) == ["Design", "plain"]
    _, small, large = table_in(made.html, "mine: other sizes")
    assert (small[0], large[0]) == ("60", "400") and percentage(small[1]) < percentage(large[1])
    assert re.match(r"mine: .* power is [\d.]+% for B, short", made.warnings[0].message)


@pytest.mark.parametrize("design", [deciding({}), deciding(against="all")])
def test_with_no_effect_there_is_no_power(compiled, design):
    made = report(small_plan(design, rates(0.3, 0.3, 0.3), 120, replicates=1))
    assert "so there is no power" in text_of(made.html) and "(power)" not in made.html
    assert "low_power" not in {notice.code for notice in made.warnings}


def test_every_option_of_decisions_changes_their_words():
    near = [{"within": w, "probability": p} for w, p in ((0.05, 0.9), (0.1, 0.9), (0.1, 0.8))]
    shared = [
        {},
        {"superiority": 0.98},
        *({"superiority": [0.999, second, 0.98]} for second in (0.995, 0.99)),
        {"inferiority": 0.05},
        *({"equivalence": own} for own in near),
    ]
    priors = (None, [2, 3], {"A": [2, 3]})
    designs = [
        *(deciding(against=whom, **own) for whom in ("control", "all") for own in shared),
        *(deciding(futility={"gain": g, "probability": p}) for g in (0, 0.1) for p in (0.8, 0.9)),
        deciding(interim={"stop": "each"}),
        *(deciding() | {"posterior": {"model": "conjugate", "prior": own}} for own in priors),
    ]
    said = [words_of(design, rates(0.2, 0.3, 0.4)) for design in designs]
    assert len(set(said)) == len(designs)
    assert "Beta(1, 1) for control, Beta(2, 3) for A and Beta(1, 1) for B" in said[-1]
    assert "above 0.99. (2) Inferiority: that probability is below 0.01." in said[0]


@pytest.mark.parametrize(
    ("design", "n"),
    [
        (ARREST, 30),
        (deciding(interim={"looks": {"first": 50, "every": 50}}, superiority=[0.99, 0.98]), 300),
    ],
)
def test_looks_that_do_not_fit_are_refused_before_any_work(design, n):
    with pytest.raises(Invalid, match="mine") as refusal:
        words_of(design, rates(0.2, 0.3), n)
    assert refusal.value.code == "looks_do_not_fit"
