"""Creating a trial, and letting people in."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, Visit

pytestmark = pytest.mark.long


@pytest.fixture
def manager(browser, lite):
    token = lite.holding("admin").token
    return Visit(browser, lite.base_url, token, permissions=["clipboard-read", "clipboard-write"])


def create(manager):
    manager.tick("I have checked this against the protocol")
    manager.press("Create trial")
    manager.sees("Invite someone")


def test_from_the_form_to_an_invited_nurse_and_a_first_participant(browser, lite, manager):
    page = manager.follow("Create a trial").page
    for what in ("arm", "site", "site", "factor", "covariate"):
        manager.press(f"Add {what}")
    manager.tick("Plan interim looks, to stop early on clear evidence")
    manager.fill({"Site": "Leeds"}, page.get_by_role("group", name="site 1"))
    manager.fill({"Site": "York"}, page.get_by_role("group", name="site 2"))
    manager.fill(
        {
            "Short name": "from-the-form",
            "Blinding": "Blinded: staff get a code",
            "Planned participants": "60",
            "Control arm": "placebo",
            "Arm 2": "low",
            "Arm 3": "high",
            "Better is": "Lower, or fewer",
            "Factor": "risk",
            "Levels": "mild, severe",
            "Covariate": "age",
            "Stratify at (optional)": "65",
            "Allocation": "Response-adaptive",
        }
    )
    page.reload()
    manager.press("Review the trial")
    for warning in ("likely too small", "may be any number", "60 participants in 8 strata"):
        manager.sees(warning)
    assert lite.get("/trials/from-the-form").status_code == 404
    manager.press("Go back and change it")
    manager.fill({"Planned participants": "300", "Lowest possible value": "0"})
    manager.press("Review the trial")
    manager.fill({"Difference worth finding": "10", "Standard deviation": "12"})
    manager.press("Check the power")
    manager.sees("300 participants give over 99% power for at least one arm for a difference of 10")
    create(manager)
    made = lite.read("/trials/from-the-form")
    assert made["factors"] == {
        "site": ["Leeds", "York"],
        "risk": ["mild", "severe"],
        "age": ["under 65", "65 or over"],
    }
    assert (made["blinded"], made["test_trial"], made["outcome"]["min"]) == (True, False, 0)
    design = made["design"]
    assert (design["estimates"], design["interim"]["looks"]) == ("pooled", [0.5])
    assert design["analysis"]["adjust_for"] == ["age"]

    manager.fill({"Name": "Night nurse", "Site": "York"})
    manager.tick("Site staff")
    manager.press("Give access")
    manager.press("Copy link")
    manager.sees("Copied.")
    link = page.evaluate("navigator.clipboard.readText()")
    assert page.locator("input:checked").count() == 0  # no role passes to the next person

    nurse = Visit(browser, lite.base_url, viewport=PHONE)
    nurse.page.goto(link)
    nurse.tick("Remember this device")
    nurse.press("Accept the invitation")
    nurse.sees("Randomizes participants and enters their responses")
    nurse.press("Start")
    nurse.fill({"Participant id": "Y-1", "risk": "mild", "age": "65"})
    nurse.press("Continue")
    nurse.press("Confirm and randomize")
    nurse.sees("Print slip")
    (first,) = lite.read("/trials/from-the-form/export")
    assert first["factors"] == {"site": "York", "risk": "mild", "age": "65 or over"}
    secret = link.partition("#invitation=")[2]
    assert not [url for url in (nurse.page.url, *(r.url for r in nurse.requests)) if secret in url]

    nurse.page.goto(link)
    nurse.press("Accept the invitation")
    nurse.sees("This invitation has been used")
    tomorrow = nurse.page.context.new_page()
    tomorrow.goto(nurse.url)
    expect(tomorrow.locator("main")).to_contain_text("Randomize a participant at York")
    manager.press("Revoke Night nurse")
    manager.agree("Revoke")
    manager.sees("Revoked")
    tomorrow.get_by_role("link", name="Participants").click()
    expect(tomorrow.locator("main")).to_contain_text("Your access was withdrawn")
    assert tomorrow.evaluate("localStorage.length") == 0
    manager.assert_clean()


def test_a_design_from_plan_is_kept_whole(lite, manager):
    constraint = {"at_most": 0.4, "where": {"x": "2, or more"}}
    body = {
        "arms": ["usual", "new"],
        "factors": {"x": ["1", "2, or more"], "site": ["A", "B"]},
        "covariates": {"age": {}, "weight": {}},
        "outcome": {"type": "binary"},
        "planned_size": 100,
        "design": {
            "gamma": 5,
            "stratify_by": ["x"],
            "target": {"constraints": [constraint]},
            "analysis": {"method": "asymptotic", "better": "lower", "adjust_for": ["age"]},
            "interim": {"looks": [0.3333], "spending": "hwang_shih_decani", "gamma": -2},
        },
    }
    manager.page.evaluate(
        "body => sessionStorage.setItem('allocara.new-trial', body)", json.dumps(body)
    )
    manager.open("new-trial")
    manager.fill({"Short name": "handed-over", "Blinding": "Open label: staff see the arm"})
    manager.press("Review the trial")
    manager.fill({"Rate on control (%)": "20", "Rate on treatment (%)": "40"})
    manager.press("Check the power")
    manager.sees("No trial of any size would show a benefit")
    create(manager)
    made, expected = lite.read("/trials/handed-over"), lite.new_trial(**body).read()
    assert {key: made[key] for key in body} == {key: expected[key] for key in body}
    manager.assert_clean()


def test_a_system_gets_a_token_and_the_next_form_keeps_the_trial(lite, manager):
    trial = lite.new_trial()
    manager.follow("People")
    manager.fill({"Name": "the EDC", "Access for": "A system: a token", "Trial": trial.id})
    manager.tick("Site staff")
    manager.press("Give access")
    token = manager.page.locator(".copyable code").inner_text()
    holder = lite.get("/me", headers={"Authorization": f"Bearer {token}"}).json()
    assert (holder["roles"], holder["trial"]) == (["edc"], trial.id)
    expect(manager.page.get_by_label("Trial").locator(":checked")).to_have_text(trial.id)
    manager.assert_clean()


def test_a_device_remembers_only_when_asked_and_until_signing_out(browser, lite):
    token = lite.holding("investigator", trial=lite.new_trial().id).token
    visit = Visit(browser, lite.base_url)
    visit.fill({"Token": token})
    visit.press("Sign in")
    visit.sees("Emergency unblinding")
    other = visit.page.context.new_page()
    other.goto(visit.url)
    expect(other.get_by_role("heading", level=1)).to_have_text("Sign in")
    visit.open("account").tick("Remember this device")
    expect(other.locator("main")).to_contain_text("Emergency unblinding")
    visit.press("Sign out")
    visit.agree("Sign out")
    for page in (other, visit.page):
        expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")
        assert page.evaluate("localStorage.length + sessionStorage.length") == 0


def test_a_draft_outlives_its_page_and_a_lost_reply_to_create(lite, manager):
    manager.follow("Create a trial")
    for what in ("factor", "covariate"):
        manager.press(f"Add {what}")
    manager.fill({"It is": "A category"})
    manager.fill(
        {
            "Short name": "reply-lost",
            "Blinding": "Blinded: staff get a code",
            "Planned participants": "400",
            "Size limit (optional)": "60",
            "Control arm": "placebo",
            "Arm 2": "drug",
            "Factor": "stage",
            "Levels": 'early, "late, treated"',
            "Covariate": "region",
            "Its levels": "north, south",
        }
    )
    manager.open("trials").follow("Create a trial")
    manager.press("Review the trial")
    manager.sees("nobody is randomized past the limit of 60")
    manager.fill({"Difference worth finding": "10", "Standard deviation": "12"})
    manager.press("Check the power")
    manager.sees("60 participants give")
    manager.lose_replies("**/trials", 1)
    create(manager)
    made = lite.read("/trials/reply-lost")
    assert made["factors"] == {"stage": ["early", "late, treated"]}
    assert made["covariates"]["region"]["levels"] == ["north", "south"]
