"""A trial's end in the browser. Close-out, Monitoring, the closed report and the API agree."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, Visit
from tests.support.summaries import exactly, with_events

pytestmark = pytest.mark.long

INTERIM = {"looks": [0.5], "harm": "mirror", "futility": 0.1}


def start(api, interim=INTERIM, analysis=None, **more):
    design = {"method": "permuted_block", "analysis": {"better": "higher"} | (analysis or {})}
    return api.new_trial(design=design | {"interim": interim}, **{"planned_size": 200} | more)


def visit(browser, api, trial, page, *roles, **device):
    token = api.holding("statistician", *roles, trial=trial.id).token
    return Visit(browser, api.base_url, token, **device).open(f"trials/{trial.id}/{page}")


def take_look(visit, button="Take a look"):
    visit.press(button)
    visit.agree("Take the look")
    visit.sees("is recorded")


def change_status(visit, name):
    visit.fill({"Change": f"{name} the trial", "Reason": "The committee's advice."})
    visit.press("Change status")
    visit.agree(name)


@pytest.mark.parametrize(
    ("first", "later", "conclusion", "said"),
    [
        (0.8, None, "Efficacy", "stop for efficacy"),
        (-0.8, None, "Harm", "stop for harm"),
        (0, None, "Futility", "stop for futility"),
        (0.3, 0.1, "Not shown", "is to continue"),
        (0.62, -0.3, "Not shown", "stop for efficacy"),
    ],
    ids=["efficacy", "harm", "futility", "not shown", "reversed"],
)
def test_a_trial_is_closed_out(browser, lite, first, later, conclusion, said):
    trial = start(lite).load(exactly(50, 0, first))
    both = visit(browser, lite, trial, "looks", "admin")
    take_look(both)
    both.sees(said)
    if later is not None:
        trial.load([*exactly(30, 0, later), (0, None)])
    both.follow("Close-out").sees("Recruitment is still open")
    change_status(both, "Close")
    both.sees("Recruitment has ended")
    if said == "is to continue":
        both.sees("There is no result to report yet")
        both.sees("1 response is outstanding")
        take_look(both, "Take the final look")
        both.sees("efficacy was not shown")
        expect(both.page.locator("main")).not_to_contain_text("futility boundary")
    result = trial.read("estimate")
    told, panel = result["to_report"], both.card("The result to report")
    assert told["conclusion"] == conclusion.lower().replace(" ", "_")
    estimate = f"{told['comparisons'][0]['estimate']:#.3g}".replace("-", "−")
    for page in ("Close-out", "Monitoring", "Closed report"):
        both.open(f"trials/{trial.id}/balance").follow(page)
        expect(panel).to_contain_text(f"Conclusion{conclusion}")
        expect(panel).to_contain_text(f"Difference{estimate}" if first else "Difference")
        expect(panel).to_contain_text(told["sentence"])
        assert ("reverse its conclusion" in panel.inner_text()) == (first == 0.62)
        if page != "Close-out":
            expect(both.card("Treatment effect")).to_contain_text("Not for reporting")
    both.follow("Close-out")
    with both.page.expect_download():
        both.press("Export CSV")
    both.press("Verify")
    both.sees("events verify")
    change_status(both, "Lock")
    both.sees("The trial is locked. No data can change.")
    both.assert_clean()


def test_a_statistician_alone_is_told_whom_to_ask_on_a_phone(browser, lite):
    trial = start(lite, None, {"alpha": 0.01}, outcome={"type": "binary"})
    trial.load(with_events(40, 8, 22))
    alone = visit(browser, lite, trial, "close-out", viewport=PHONE)
    alone.sees("Ask the trial's manager to close")
    trial.send("close", reason="Done.")
    alone.page.reload()
    expect(alone.card("The result to report")).to_contain_text("Risk ratio2.7599% interval")
    alone.sees("Ask the trial's manager to lock")
    alone.hold_to_standards()
    alone.follow("Monitoring").sees("99% confidence sequence")
    expect(alone.page.locator("main")).not_to_contain_text("95%")


def test_a_page_left_open_does_not_take_the_final_look_unasked(browser, lite):
    trial = start(lite).load(exactly(20, 0, 0.3))
    looking = visit(browser, lite, trial, "looks")
    take_look(looking)
    looking.sees("Next look planned at100")
    looking.tick("This is the final analysis")
    looking.press("Take a look")
    looking.agree("Take the look")
    looking.sees("The final look was not taken")

    looking.page.get_by_label("This is the final analysis").uncheck()
    looking.press("Take a look")
    expect(looking.page.get_by_role("dialog")).to_contain_text("Take look 2?")
    trial.load(exactly(80, 0, 0.3))
    looking.agree("Take the look")
    looking.sees("This look would be the final one")
    looking.press("Take a look")
    expect(looking.page.get_by_role("dialog")).to_contain_text("Take the final look?")
    assert len(trial.read("looks")) == 1


def test_the_closed_report_has_each_arms_outcomes_a_closures_date_and_the_margin(browser, lite):
    trial = start(lite, analysis={"margin": 0.25}, arms=["control", "a", "b"])
    trial.load(exactly(20, 10, 10.5, 9)).send("close-arm", arm="b", reason="Futile.")
    report = visit(browser, lite, trial, "closed-report")
    expect(report.card("Outcomes by arm")).to_contain_text("a202010.5 (1.00)")
    report.sees("Non-inferiority margin0.25")
    report.sees("This arm was closed on")


def test_monitoring_has_one_count_and_its_charts_keep_their_direction(browser, lite):
    trial = start(lite).load(exactly(40, 0, 0.3))
    watching = visit(browser, lite, trial, "balance")
    page = watching.page

    def more_come(route):  # between the trial's counts and its estimate
        trial.load(exactly(5, 0, 0.3))
        route.continue_()

    page.route("**/estimate", more_come, times=1)
    watching.follow("Monitoring").sees_charts(4)
    expect(watching.card("Recruitment")).to_contain_text("Responses in90")
    watching.sees("from 90 responses")
    ranges = "[...document.querySelectorAll('.chart')].map((c) => c._fullLayout.xaxis.range)"
    for width in (1, 90, 140, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.evaluate("new Promise((done) => setTimeout(done, 300))")
    found = page.evaluate(ranges)
    assert all(low < high for low, high in found) and found[0] == found[-1] == [0, 90]


def test_plan_sizes_for_some_arm_shows_boundaries_and_hands_on_its_alpha(browser, lite):
    planner = Visit(browser, lite.base_url, lite.holding("admin").token).open("plan")
    planner.fill({"Difference worth finding": "0.5", "SD on control": "1", "Alpha (%)": "1"})
    planner.sees("two-sided alpha 1%")
    planner.press("Create this trial")
    expect(planner.page.get_by_label("Two-sided alpha")).to_have_value("0.01")

    planner.open("plan").press("Add an arm")
    planner.fill({"Alpha (%)": "5", "Interim looks": "1, halfway"})
    planner.sees("power to show that at least one arm works")
    expect(planner.page.get_by_role("region", name="Boundaries")).to_contain_text("3.163")
    planner.fill({"The trial stops": "Once each arm has its answer", "Missing (%)": "60"})
    planner.sees("power for each arm against control")
    planner.sees("will not come")
    planner.assert_clean()
