"""Changes made over a slow link, with replies lost, and by two people at once."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, Visit

pytestmark = pytest.mark.long
RISK = {"risk": ["low", "high"]}


@pytest.fixture
def visiting(browser, lite):
    opened = []

    def visit(trial, page, role, **options):
        token = lite.holding(role, trial=trial.id).token
        opened.append(Visit(browser, lite.base_url, token, **options))
        return opened[-1].open(f"trials/{trial.id}/{page}")

    yield visit
    for one in opened:
        one.page.context.close()


def confirming(nurse, who):
    nurse.fill({"Participant id": who})
    nurse.press("Continue")
    nurse.press("Confirm and randomize")


def values(trial):
    return [row["value"] for row in trial.read("export")]


def choose_file(visit, content):
    file = {"name": "r.csv", "mimeType": "text/csv", "buffer": content.encode()}
    visit.page.get_by_label("File", exact=True).set_input_files(file)


def test_a_slow_randomization_cannot_be_left_or_sent_twice(lite, visiting):
    trial = lite.new_trial()
    nurse = visiting(trial, "randomize", "edc")
    release = nurse.hold("**/assign")
    confirming(nurse, "P-1")
    expect(nurse.page.locator(".sending")).to_be_visible()
    for control in ("Go back", "Confirm and randomize", "Responses", "Sign out"):
        nurse.page.get_by_text(control, exact=True).click(force=True)
    nurse.page.evaluate("location.hash = '#/account'")
    nurse.sees("Is this right?")
    release()
    expect(nurse.page.locator(".slip .whose")).to_have_text("P-1")
    assert nurse.page.url.endswith("/randomize")
    assert sum(request.url.endswith("/assign") for request in nurse.requests) == 1


def test_a_lost_reply_is_asked_for_again_and_then_admitted(lite, visiting):
    trial = lite.new_trial()
    nurse = visiting(trial, "randomize", "edc")
    nurse.lose_replies("**/assign", 1)
    confirming(nurse, "P-1")
    expect(nurse.page.get_by_role("heading", name="Randomized", exact=True)).to_be_visible()
    nurse.press("Next participant")
    nurse.lose_replies("**/assign", 3)
    confirming(nurse, "P-2")
    nurse.sees("It may have gone through")
    nurse.press("Go back")
    expect(nurse.page.get_by_role("dialog")).to_contain_text("P-2 may have been randomized")
    nurse.agree("Cancel")
    nurse.press("Confirm and randomize")
    _, second = trial.read("export")
    expect(nurse.page.locator(".slip .result")).to_have_text(second["arm"])


def test_a_request_that_hangs_ends(lite, visiting):
    nurse = visiting(lite.new_trial(), "randomize", "edc")
    nurse.page.clock.install()
    nurse.hold("**/assign")
    confirming(nurse, "P-1")
    expect(nurse.page.locator(".sending")).to_be_visible()
    nurse.page.clock.run_for(31_000)
    nurse.sees("The server did not answer")
    expect(nurse.page.locator(".sending")).to_have_count(0)


def test_leaving_the_looks_aborts_their_boundaries(lite, visiting):
    design = {"analysis": {"better": "higher"}, "interim": {"looks": [0.5]}}
    trial = lite.new_trial(planned_size=100, design=design)
    statistician = visiting(trial, "audit", "statistician")
    statistician.hold("**/bound")
    with statistician.page.expect_request("**/bound") as slow:
        statistician.page.get_by_role("link", name="Looks").click()
    with statistician.page.expect_event("requestfailed") as aborted:
        statistician.open("account")
    assert aborted.value == slow.value


def test_each_response_starts_clean_and_an_overwrite_is_shown_first(lite, visiting):
    trial = lite.new_trial()
    trial.load([(0, 1), (1, 2)])
    nurse = visiting(trial, "responses", "edc")
    nurse.fill({"Participant id": "I0", "Response": "5", "Reason (for a change)": "typo"})
    nurse.press("Save response")
    expect(nurse.page.get_by_role("dialog")).to_contain_text("It is 1 now, and will be 5.")
    nurse.agree("Overwrite")
    nurse.sees("I0 is corrected")
    nurse.fill({"Participant id": "I1", "Response": "9"})
    nurse.press("Save response")
    expect(nurse.page.locator(".error")).to_contain_text("reason")

    nurse.fill({"Reason (for a change)": "typo"})
    nurse.press("Save response")
    expect(nurse.page.get_by_role("dialog")).to_contain_text("It is 2 now")
    trial.respond("I1", 3, reason="someone else")
    nurse.agree("Overwrite")
    nurse.sees("Someone else has changed this")
    nurse.fill({"Response": "3"})
    nurse.press("Save response")
    nurse.sees("I1 is stored as that already")
    assert values(trial) == [5, 3]


def test_what_is_typed_during_a_slow_save_is_kept(lite, visiting):
    trial = lite.new_trial()
    trial.load([(0, None), (1, None)])
    nurse = visiting(trial, "responses", "edc")
    release = nurse.hold("**/responses")
    nurse.fill({"Participant id": "I0", "Response": "5"})
    nurse.press("Save response")
    nurse.fill({"Participant id": "I1"})
    release()
    nurse.sees("I0 is recorded: 5")
    expect(nurse.page.get_by_label("Response", exact=True)).to_have_value("")
    nurse.fill({"Response": "6"})
    nurse.press("Save response")
    nurse.sees("I1 is recorded: 6")
    assert values(trial) == [5, 6]


def test_what_is_stored_is_the_file_that_was_previewed(lite, visiting):
    trial = lite.new_trial()
    trial.load([(0, 1), (1, None)])
    nurse = visiting(trial, "responses", "edc")
    nurse.fill({"Reason for this file (optional)": "the laboratory"})
    choose_file(nurse, "participant_id,value\nI0,7\n")
    nurse.press("Check the file")
    overwritten = nurse.page.get_by_role("region", name="To be overwritten")
    expect(overwritten.get_by_role("row").last).to_have_text("2I017")
    choose_file(nurse, "participant_id,value\nI1,8\n")
    expect(nurse.page.get_by_role("button", name="Store these rows")).to_have_count(0)

    release = nurse.hold("**/responses?*")
    nurse.press("Check the file")
    choose_file(nurse, "participant_id,value\nI1,9\n")
    release()
    nurse.sees("changed meanwhile")
    nurse.press("Check the file")
    nurse.press("Store these rows")
    nurse.sees("Stored.")
    expect(nurse.page.get_by_label("Reason for this file (optional)")).to_have_value("")
    assert values(trial) == [1, 9]


def test_a_slip_has_the_corrected_level_and_nobody_elses_banner(lite, visiting):
    trial = lite.new_trial(factors=RISK)
    trial.assign("P-1", risk="low"), trial.assign("P-2", risk="low")
    nurse = visiting(trial, "participants", "edc")
    for level, said in (("low", "has these details already"), ("high", "P-1 are corrected")):
        if level == "low":
            nurse.press("P-1")
            nurse.page.get_by_text("Correct their details").click()
        nurse.fill({"risk": level, "Reason": "misread"})
        nurse.press("Record the correction")
        nurse.sees(said)
    nurse.press("P-1")
    expect(nurse.page.locator(".slip")).to_contain_text("riskhigh")
    nurse.press("Back to the list")
    nurse.press("P-2")
    expect(nurse.page.locator(".slip .whose")).to_have_text("P-2")
    expect(nurse.page.locator("main")).not_to_contain_text("P-1")


def test_a_nurse_and_a_manager_correct_one_participant(lite, visiting):
    trial = lite.new_trial(factors={"risk": ["low", "medium", "high"]})
    trial.assign("P-1", risk="low")
    nurse, manager = visiting(trial, "participants", "edc"), visiting(trial, "corrections", "admin")
    nurse.press("P-1")
    nurse.page.get_by_text("Correct their details").click()
    entry = {"Participant id": "P-1", "risk": "high", "Reason": "misread"}
    manager.fill(entry, manager.card("Correct details"))
    manager.press("Record the correction")
    expect(manager.page.get_by_role("dialog")).to_contain_text("risk is low now, and will be high.")
    trial.send("correct-factors", participant_id="P-1", factors={"risk": "medium"}, reason="lab")
    manager.agree("Correct")
    manager.sees("Someone else has changed this")
    assert trial.read("participants/P-1")["corrected_factors"] == {"risk": "medium"}

    manager.press("Record the correction")
    expect(manager.page.get_by_role("dialog")).to_contain_text("risk is medium now")
    manager.agree("Correct")
    manager.sees("P-1 are corrected")
    nurse.fill({"risk": "medium", "Reason": "misread"})
    nurse.press("Record the correction")
    nurse.sees("Someone else has changed this")
    assert trial.read("participants/P-1")["corrected_factors"] == {"risk": "high"}


def amend(manager, kind, fields):
    manager.fill({"What changes": kind})
    manager.fill(fields | {"Reason": "the committee"})
    manager.press("Review the amendment")
    manager.agree("Amend")


def test_two_managers_each_add_a_cap(lite, visiting):
    trial, kind = lite.new_trial(factors=RISK), "Cap a group of participants"
    one, other = (visiting(trial, "amendments", "admin") for _ in "12")
    amend(one, kind, {"risk": "low", "At most": "5"})
    one.sees("Amendment 1 is in force")
    amend(other, kind, {"risk": "high", "At most": "7"})
    other.sees("Someone else has changed this")
    other.page.reload()
    amend(other, kind, {"risk": "high", "At most": "7"})
    other.sees("Amendment 2 is in force")
    assert [cap["max_size"] for cap in trial.read()["caps"]] == [5, 7]


def test_a_first_listed_site_shuts_no_staff_out_and_a_transfer_takes_no_typing(lite, visiting):
    trial = lite.new_trial(planned_size=100)
    leeds = trial.seen_by(lite.holding("edc", trial=trial.id, site="Leeds"))
    manager = visiting(trial, "corrections", "admin")
    expect(manager.page.get_by_label("New site").locator("option")).to_have_text(
        ["Choose…", "Leeds"]
    )
    amend(manager.open(f"trials/{trial.id}/amendments"), "Add a site", {"Site's name": "York"})
    manager.sees("Amendment 1 is in force")
    assert leeds.assign("P", 201)["site"] == "Leeds"
    amend(manager, "Change the trial's size", {"Size limit (optional)": "80"})
    manager.sees("nobody is randomized past the limit of 80")


def test_a_second_invitation_keeps_the_first_and_a_used_one_leads_on(lite, visiting):
    first, second = lite.new_trial(), lite.new_trial()
    nurse = visiting(first, "randomize", "edc")
    invited = lite.call("/invitations", {"name": "Nurse", "roles": ["edc"], "trial": second.id})
    link = f"{nurse.url}/#invitation={invited['invitation']}"
    nurse.page.goto(link)
    nurse.press("Accept the invitation")
    nurse.press("Start")
    nurse.sees(second.id)
    nurse.press(f"Switch to {first.id}")
    nurse.sees(first.id)
    nurse.page.goto(link)
    nurse.press("Accept the invitation")
    nurse.sees("This invitation has been used")
    nurse.press("Go on without it")
    nurse.sees(first.id)


def test_the_last_manager_is_warned_before_revoking_themselves(lite, visiting):
    manager = visiting(lite.new_trial(), "people", "admin")
    manager.press("Revoke admin")
    for warning in ("your own access", "No other manager"):
        expect(manager.page.get_by_role("dialog")).to_contain_text(warning)


def test_on_a_phone_a_refusal_is_in_view_and_in_plain_words(lite, visiting):
    trial = lite.new_trial(max_size=2, outcome={"type": "continuous"})
    trial.assign("P-1")
    nurse = visiting(trial, "participants", "edc", viewport=PHONE | {"height": 400})
    button = nurse.page.get_by_role("link", name="Enter response of P-1").bounding_box()
    assert button["x"] + button["width"] <= PHONE["width"]
    nurse.open(f"trials/{trial.id}/randomize")
    trial.assign("P-2")
    confirming(nurse, "P-3")
    error = nurse.page.locator(".error")
    expect(error).to_contain_text("The trial has all the participants that it may have")
    expect(error).to_be_in_viewport(ratio=0.95)


def test_the_audit_trail_is_filtered_and_charts_keep_long_names(lite, visiting):
    long = "previously treated with two or more lines of therapy"
    trial = lite.new_trial(factors={"history": [long, "none"]})
    trial.load([(i % 2, i % 7, {"history": [long, "none"][i // 2 % 2]}) for i in range(40)])
    statistician = visiting(trial, "audit", "statistician")
    rows = statistician.page.get_by_role("region", name="Audit trail").locator("tbody tr")
    assert rows.count() > 40
    statistician.fill({"Show": "Randomizations", "Only this participant": "I7"})
    statistician.press("Filter")
    expect(rows).to_have_count(1)
    statistician.open(f"trials/{trial.id}/monitor").sees_charts(4)
    expect(statistician.page.locator(".ytick", has_text="therapy").first).to_be_visible()
