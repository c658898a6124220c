import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, Visit
from tests.support.scenarios import CONTINUOUS
from tests.support.server import Server

TABS = ["monitor", "randomize", "responses", "participant", "administer"]
UNLABELLED = """[...document.querySelectorAll("input, select")]
    .filter((e) => !e.labels.length && !e.ariaLabel).length"""


def test_from_planning_through_randomizing_to_the_charts(browser, tmp_path, compiled):
    with Server(tmp_path, None, "--demo") as server, server.everyone() as api:
        token = re.search(r"/#token=(\S+)", server.log.read_text())[1]
        visit = Visit(browser, server.url, token)
        page = visit.page
        visit.sees("Demo: a made-up trial")
        assert token not in page.url
        page.get_by_role("link", name="Plan").click()
        visit.press("The paper, continuous")
        for figure in ("0.1360", "0.1613", "33%, 75%, 20%"):
            visit.sees(figure)
        visit.fill({"Participants": "100"})
        visit.sees("0.6801")
        visit.fill({"Trials for each design": "500"})
        visit.press("Simulate")
        visit.sees("500 trials of 100 for each design")
        visit.sees_charts(3)
        visit.fill({"Chosen design": "≤ 17 by stratum", "Trial id": "planned"})
        visit.press("Create trial")
        visit.sees("Results appear here")
        design = api.read("/trials/planned")["design"]
        assert design["target"]["constraints"][0]["at_most"] == 17

        page.get_by_role("link", name="Randomize").click()
        visit.fill({"Participant id": "P-0", "x": "1"})
        page.get_by_role("button", name="Continue").dblclick()
        assert api.read("/trials/planned")["randomized"] == 0
        page.get_by_role("button", name="Confirm and randomize").dblclick()
        visit.sees("Print slip")
        (row,) = api.read("/trials/planned/export")
        expect(page.locator(".slip .result")).to_have_text(row["arm"])
        assert sum(request.url.endswith("/assign") for request in visit.requests) == 1

        page.get_by_role("link", name="Responses").click()
        visit.fill({"Participant id": "P-0", "Response": "1,5"})
        visit.press("Save response")
        visit.sees("is recorded: 1.5")
        visit.fill({"Participant id": "P-0", "Response": "2", "Reason (for a change)": "typo"})
        visit.press("Save response")
        visit.sees("is corrected: 2")
        for i in range(1, 60):
            api.call("/trials/planned/assign", {"participant_id": i, "factors": {"x": 1 + i % 2}})
        data = "participant_id;value\n" + "".join(f"{i};{i * i % 13},5\n" for i in range(1, 60))
        file = {"name": "r.csv", "mimeType": "text/csv", "buffer": data.encode()}
        page.get_by_label("File", exact=True).set_input_files(file)
        visit.press("Check the file")
        visit.sees("Nothing is stored yet. 59 rows")
        assert api.read("/trials/planned")["responded"] == 1
        visit.press("Store these rows")
        visit.sees("Stored. 59 rows")

        page.get_by_role("link", name="Monitor").click()
        visit.sees_charts(4)
        drawn = page.evaluate("document.querySelector('.chart').data.at(-1).y.at(-1)")
        assert drawn == api.read("/trials/planned/estimate")["estimate"]
        visit.press("Re-randomization test")
        visit.sees("Re-randomization test: p")
        page.emulate_media(media="print")
        expect(page.get_by_text("Confidential: unblinded report")).to_be_visible()
        expect(page.get_by_role("button", name="Print report")).to_be_hidden()
        page.emulate_media(media="screen")

        page.get_by_role("link", name="Administer").click()
        visit.press("Verify")
        visit.sees("events verify")
        visit.fill({"Change": "Pause: no assignments for now", "Reason": "safety review"})
        visit.press("Change status")
        visit.sees("active → paused")
        visit.assert_clean()
        assert not [
            line for line in server.log.read_text().splitlines() if token in line and line[0] == "{"
        ]


@pytest.mark.parametrize(
    ("role", "tabs"),
    [
        ("edc", ["Monitor", "Randomize", "Responses", "Participant"]),
        ("admin", ["Monitor", "Participant", "Administer"]),
        ("investigator", ["Monitor", "Participant"]),
    ],
)
def test_a_blinded_role_is_shown_and_sent_no_arm_or_result(browser, lite, role, tabs):
    arms = ["placebo-xq", "verum-zk"]
    trial = lite.new_trial(arms=arms, blinded=True).load([(i % 2, i) for i in range(30)])
    visit, seen = Visit(browser, lite.base_url, lite.holding(role, trial=trial.id).token), []
    for tab in TABS:
        visit.open(f"trials/{trial.id}/{tab}")
        if (role, tab) == ("edc", "randomize"):
            visit.fill({"Participant id": "new"})
            visit.press("Continue")
            visit.press("Confirm and randomize")
            visit.sees(trial.assign("new")["code"])
        if tab == "participant" and role != "admin":
            visit.fill({"Participant id or code": trial.assign("I1")["code"].lower()})
            visit.press("Look up")
            visit.sees("Randomized as")
        seen.append(visit.page.content())
    expect(visit.page.get_by_role("navigation", name="Trial").get_by_role("link")).to_have_text(
        tabs
    )
    calls = [request for request in visit.requests if request.resource_type == "fetch"]
    replies = [
        request.response().text().replace('["placebo-xq","verum-zk"]', "") for request in calls
    ]
    assert len(replies) > 5
    for text in seen + replies:
        assert not any(
            word in text for word in (*arms, '"estimate"', '"probability"', "Treatment effect")
        )
    visit.assert_clean()


def test_emergency_unblinding_and_tokens(browser, lite):
    trial = lite.new_trial(blinded=True).load([(1, None)])
    admin = Visit(browser, lite.base_url, lite.holding("admin").token).open("tokens")
    admin.fill({"Name": trial.id})
    admin.page.get_by_label("Investigator", exact=True).check()
    admin.press("Issue token")
    token = admin.page.locator(".note code").inner_text()
    assert admin.page.locator("input:checked").count() == 0  # no role passes to the next holder
    doctor = Visit(browser, lite.base_url)
    doctor.fill({"Token": token})
    doctor.press("Sign in")
    doctor.sees("Trials")
    card = doctor.open(f"trials/{trial.id}/participant").card("Emergency unblinding")
    doctor.fill({"Participant id": "I0", "Reason": "overdose"}, card)
    card.get_by_label("This is an emergency").check()
    doctor.press("Reveal the arm")
    doctor.sees("I0 is on treatment")
    admin.page.on("dialog", lambda dialog: dialog.accept())
    admin.press(f"Revoke {trial.id}")
    admin.sees("Token revoked")
    doctor.open("trials").sees("The token was revoked")
    admin.assert_clean()


def test_html_in_names_shows_as_text_under_a_strict_policy(browser, lite):
    html, link = '<img src=x onerror="alert(1)">', '<a href="/">x</a>'
    trial = lite.new_trial(title=html, arms=["<b>a</b>", "<i>b</i>"], factors={"f": [link]})
    trial.load([(i % 2, i * i % 7, {"f": link}) for i in range(30)])
    visit = Visit(browser, lite.base_url, lite.token).open(f"trials/{trial.id}/randomize")
    visit.fill({"Participant id": html, "f": link})
    visit.press("Continue")
    visit.press("Confirm and randomize")
    expect(visit.page.locator(".slip")).to_contain_text(html)
    for tab in ("administer", "monitor"):
        visit.open(f"trials/{trial.id}/{tab}").sees(html)
        assert visit.page.locator("main :is(img, b, i), .chart a").count() == 0
    visit.sees_charts(4)
    expect(visit.page.locator(".chart .ytick", has_text=link)).to_have_count(2)
    visit.assert_clean()
    inline = """() => {
        document.body.append(Object.assign(document.createElement("script"), {text: "ran = 1"}));
        return window.ran;
    }"""
    assert visit.page.evaluate(inline) is None
    assert "script-src 'self';" in lite.get("/").headers["Content-Security-Policy"]


def test_on_a_phone_and_by_keyboard_alone(browser, lite):
    trial = lite.new_trial(factors={"risk": ["low", "high"]})
    trial.load([(i % 2, i, {"risk": "low"}) for i in range(9)])
    visit = Visit(browser, lite.base_url, lite.token, PHONE)
    for address in ("trials", "plan", "tokens", *(f"trials/{trial.id}/{tab}" for tab in TABS)):
        visit.open(address)
        assert visit.page.evaluate(UNLABELLED) == 0, address
        assert visit.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), address
    visit.open(f"trials/{trial.id}/randomize").page.get_by_label("Participant id").focus()
    for key in ("K", "Tab", "h", "Tab", "Enter", "Tab", "Enter"):
        visit.page.keyboard.press(key)
    visit.sees("Print slip")
    assert trial.read("participants/K")["factors"] == {"risk": "high"}
    visit.assert_clean()


def test_a_long_simulation_shows_progress_and_can_be_cancelled(browser, lite, compiled):
    visit = Visit(browser, lite.base_url, lite.token).open("plan")
    visit.fill({"Trials for each design": "10000000"})
    visit.press("Simulate")
    visit.sees("% done")
    visit.press("Cancel")
    visit.sees("Cancelled.")
    visit.page.get_by_label("SD", exact=True).first.fill("-1")
    visit.sees("Stratum 1, control, SD: should be greater than or equal to 0")


def test_a_plan_from_a_file_keeps_and_shows_its_whole_design(browser, lite):
    constraint = {"at_most": 17, "where": {"x": "2"}}
    design = {"gamma": 5, "target_limits": [0.2, 0.8], "target": {"constraints": [constraint]}}
    plan = {"scenario": CONTINUOUS, "designs": {"mine": design}, "n": 500}
    visit = Visit(browser, lite.base_url, lite.token).open("plan")
    file = {"name": "p.json", "mimeType": "application/json", "buffer": json.dumps(plan).encode()}
    visit.page.get_by_label("A plan as JSON").set_input_files(file)
    visit.sees("target_limits [0.2,0.8]")
    expect(visit.page.get_by_label("Only where x is")).to_have_value("2")
    visit.fill({"Chosen design": "mine", "Trial id": "from-a-file"})
    visit.press("Create trial")
    visit.sees("Results appear here")
    expected = lite.new_trial(factors={"x": [1, 2, 3]}, design=design).read()["design"]
    assert lite.read("/trials/from-a-file")["design"] == expected
    visit.assert_clean()
