"""Planning stages and decisions, in the browser."""

import json

import pytest
from playwright.sync_api import expect

import allocara
from benchmarks import scenarios as s
from tests.console.test_plan import answered, needed, saved, upload
from tests.console.test_starting import create
from tests.support.browser import PHONE, Visit

pytestmark = pytest.mark.long


@pytest.fixture
def visit(browser, lite):
    opened = Visit(browser, lite.base_url, lite.token).open("plan")
    yield opened
    opened.page.close()


def simulate(visit, title):
    visit.fill({"Trials for each design": "500", "Seed (optional)": "1"})
    visit.press("Simulate")
    expect(visit.card("Simulate")).to_contain_text(title, timeout=300_000)


def test_every_schedule_has_an_answer_and_the_shares_are_simulated(visit):
    visit.press("In stages")
    assert needed(visit) > 90
    expect(visit.card("Calibrate")).to_be_hidden()
    simulate(visit, "Staged: shares by stage")
    visit.sees("Participants on the best arm")
    visit.press("Remove the last arm")  # with two, the sizes below come quickly
    visit.page.get_by_label("Interim looks", exact=True).last.check()
    visit.fill({"Looks": "0.5"})
    for form, more, stages in (
        ("At each interim look", {}, "looks"),
        ("Only by hand", {}, []),
        ("At counts that I list", {"After so many participants": "60 120"}, [60, 120]),
        ("At regular counts", {"First": "50", "Every": "70"}, {"first": 50, "every": 70}),
    ):
        visit.fill({"Stages": form} | more)
        expect(answered(visit)).to_contain_text("Your allocation")
        assert saved(visit)["designs"]["Staged"]["stages"] == stages
    visit.page.set_viewport_size(PHONE)
    visit.open("trials").open("plan").hold_to_standards()
    visit.assert_clean()


def test_a_plan_with_a_late_arm_needs_no_size(visit):
    design = s.staged([200], ratio=[1, 1, 0])
    plan = {"scenario": s.rates(0.4, 0.25, 0.3, count=1), "design": design}
    upload(visit, "A plan as JSON", "plan.json", json.dumps(plan))
    largest = max(own.sample_size for own in allocara.bound(plan | {"n": 400}).comparisons)
    expect(answered(visit)).to_contain_text(f"{largest:,}")
    visit.assert_clean()


def test_a_threshold_is_calibrated_and_the_whole_design_reaches_a_new_trial(visit, lite):
    design = s.ADAPTR | {
        "ratio": [2, 1, 0],
        "target_limits": {"A": [0.2, 0.6]},
        "posterior": {"model": "conjugate", "prior": {"A": [2, 3]}},
        "interim": s.ADAPTR["interim"] | {"looks": {"first": 200, "every": 100}},
    }
    plan = {"scenario": s.rates(0.4, 0.25, 0.35, count=1), "design": design, "n": 400}
    upload(visit, "A plan as JSON", "plan.json", json.dumps(plan))
    expect(answered(visit)).to_contain_text("known only by simulation")
    visit.fill({"Arm 2": "first", "Prior: first": "2 4", "Superiority": "0.995 0.99 0.98"})
    simulate(visit, "Design: how trials end")
    visit.sees("Chooses control")
    visit.fill({"Error wanted (%)": "10"})
    visit.press("Calibrate")
    expect(visit.card("Calibrate")).to_contain_text("now in the plan", timeout=300_000)
    planned = saved(visit)["designs"]["Design"]
    found = planned["interim"]["decisions"]["superiority"]
    assert len(found) == 3 and found[2] < 0.98
    expect(visit.card("Calibrate")).to_contain_text(", ".join(map(str, found)))
    shown = visit.page.get_by_label("Superiority", exact=True)
    expect(shown).to_have_value(" ".join(map(str, found)))

    visit.press("Create this trial")
    visit.fill({"Short name": "calibrated", "Blinding": "Open label: staff see the arm"})
    visit.press("Review the trial")
    visit.sees("Beta(2, 4) for first")
    create(visit)
    made = lite.read("/trials/calibrated")["design"]
    assert (made["stages"], made["ratio"]) == ("looks", [2, 1, 0])
    assert made["target_limits"] == {"first": [0.2, 0.6]}
    assert made["posterior"] == {"model": "conjugate", "prior": {"first": [2, 4]}}
    assert made["interim"]["looks"] == design["interim"]["looks"]
    assert planned["interim"]["decisions"].items() <= made["interim"]["decisions"].items()
    visit.assert_clean()
