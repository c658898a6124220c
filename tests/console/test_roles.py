"""Each role's work, in a blinded trial of three arms that gains a site and takes a look."""

import json
import random
import shutil
import subprocess
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from allocara.ledger import codes, draws
from tests.support.browser import Visit
from tests.support.needs import need

pytestmark = pytest.mark.long

ARMS = ["placebo-xq", "low-zk", "high-wv"]
TITLE = '<b>Doses</b> "of" \\ a drug'
TOKYO = "Asia/Tokyo"


@pytest.fixture
def trial(lite):
    made = lite.new_trial(
        title=TITLE,
        arms=ARMS,
        blinded=True,
        planned_size=180,
        factors={"site": ["Leeds", "York"], "risk": ["low", "high"]},
        sites={"Leeds": {"planned_size": 100}},
        covariates={"age": {"min": 18, "max": 99}},
        outcome={"type": "continuous", "name": "LDL", "min": 0, "max": 400},
        design={
            "method": "permuted_block",
            "analysis": {"better": "lower", "adjust_for": ["age"]},
            "interim": {"looks": [0.5], "futility": 0.1},
        },
    )
    rng = random.Random(1)
    rows = [
        {
            "participant_id": f"I{i}",
            "arm": ARMS[i % 3],
            "factors": {"site": ["Leeds", "York"][i % 2], "risk": ["low", "high"][i // 6 % 2]},
            "covariates": {"age": rng.randint(30, 80)},
            "value": None if i < 3 else round(rng.gauss(140 - 15 * (i % 3), 10), 1),
        }
        for i in range(96)
    ]
    lite.call(f"{made.path}/import", rows)
    made.send("amendments", sites={"Hull": {}}, reason="<i>Protocol 2</i>")
    return made


@pytest.fixture
def visit_as(browser, lite, trial):
    def visit(role, site=None):
        token = lite.holding(role, trial=trial.id, site=site).token
        return Visit(browser, lite.base_url, token, timezone_id=TOKYO).settle()

    return visit


def opens_on(visit, first, *others):
    tabs = visit.page.get_by_role("navigation", name="Trial")
    expect(tabs.get_by_role("link")).to_have_text([first, *others])
    expect(tabs.locator("[aria-current]")).to_have_text(first)


def assert_blind(visit):
    """On each of its pages, and in every reply so far, but for the list of the trial's arms."""
    seen = [visit.page.content()]
    tabs = visit.page.get_by_role("navigation", name="Trial").get_by_role("link")
    for address in tabs.evaluate_all("all => all.map((a) => a.hash)"):
        seen.append(visit.open(address.removeprefix("#/")).page.content())
    listed = json.dumps(ARMS, separators=(",", ":"))
    calls = [request for request in visit.requests if request.resource_type == "fetch"]
    replies = [request.response().text().replace(listed, "") for request in calls]
    assert len(replies) > 3
    for text in seen + replies:
        assert not [word for word in (*ARMS, '"estimate"', '"probabilit') if word in text]


def test_site_staff_randomize_at_their_site_and_clear_what_is_outstanding(visit_as, trial):
    nurse = visit_as("edc", "Leeds")
    page = nurse.page
    opens_on(nurse, "Randomize", "Participants", "Responses")
    assert "York" not in page.content()
    nurse.fill({"Participant id": "N/1", "risk": "high", "age": "640"})
    nurse.press("Continue")
    assert page.get_by_label("age").evaluate("e => e.validationMessage").endswith("18 to 99.")
    nurse.fill({"age": "64"})
    nurse.press("Continue")
    nurse.press("Confirm and randomize")
    nurse.sees("Print slip")
    stored = trial.read("participants/N/1")
    assert (stored["site"], stored["covariates"]) == ("Leeds", {"age": 64})
    expect(page.locator(".slip .result")).to_have_text(stored["code"])
    local = datetime.fromisoformat(stored["assigned_at"]).astimezone(ZoneInfo(TOKYO))
    nurse.sees(f"{local:%Y, %H:%M} GMT+9")
    nurse.press("Next participant")
    nurse.fill({"Participant id": "N/1", "risk": "low"})
    nurse.press("Continue")
    nurse.press("Confirm and randomize")
    nurse.sees("already randomized, with other answers")

    nurse.follow("Participants").tick("Only outstanding responses, oldest first")
    expect(page.locator("td:first-child")).to_have_text(["I0", "I2", "N/1"])
    nurse.follow("Enter response of N/1").fill({"LDL": "131,5"})
    nurse.press("Save response")
    nurse.sees("N/1 is recorded: 131.5")
    expect(page.get_by_label("Participant id")).to_have_value("")

    data = b"record,visit,LDL\nI0,1,150\nI0,2,low\nI2,2,-99\n"
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "r.csv", "mimeType": "text/csv", "buffer": data}
    )
    page.get_by_text("How to read the file").click()
    nurse.fill(
        {
            "Only rows where": "visit=2",
            "Recode values": "LDL:low=90\n",
            "Other headers": "participant_id=record",
            "Codes for missing": "-98\n-99",
        }
    )
    nurse.press("Check the file")
    nurse.sees("2 of 3 used; 1 left out by your filter")
    nurse.sees("participant_id from “record”")
    assert trial.read("participants/I0")["value"] is None
    nurse.press("Store these rows")
    nurse.sees("Stored. 2 rows")
    assert trial.read("participants/I0")["value"] == 90

    nurse.follow("Participants").press("N/1")
    page.get_by_text("Correct their details").click()
    nurse.fill({"risk": "low", "Reason": "misread"})
    nurse.press("Record the correction")
    nurse.sees("N/1 are corrected")
    assert trial.read("participants/N/1")["corrected_factors"]["risk"] == "low"
    assert_blind(nurse)
    nurse.assert_clean(409)


def test_a_pharmacist_is_sent_an_arm_only_on_request(visit_as, trial):
    told = trial.assign("new", site="Hull", risk="low")
    pharmacist = visit_as("pharmacist", "Hull")
    opens_on(pharmacist, "Dispensing")
    expect(pharmacist.page.locator("td:first-child")).to_have_text(["new"])
    assert_blind(pharmacist)
    assert trial.read("activity", type="arm_viewed")["items"] == []
    pharmacist.fill({"Participant id or code": told["code"].lower()})
    pharmacist.press("Show arm")
    expect(pharmacist.page.locator(".slip .result")).to_have_text(trial.read("export")[-1]["arm"])
    assert len(trial.read("activity", type="arm_viewed")["items"]) == 1
    pharmacist.assert_clean(404)


def test_an_investigator_unblinds_one_participant_by_their_code(visit_as, trial):
    doctor = visit_as("investigator")
    opens_on(doctor, "Emergency unblinding", "Participants", "Recruitment")
    assert_blind(doctor)
    trial.send("void", participant_id="I4", reason="ineligible")
    doctor.follow("Emergency unblinding")
    doctor.fill({"Participant id or code": trial.read("export")[4]["code"], "Reason": "overdose"})
    doctor.tick("Their care depends on knowing the arm")
    doctor.press("Reveal the arm")
    expect(doctor.page.locator(".whose, .result")).to_have_text(["I4", ARMS[1]])
    doctor.sees("voided: do not dispense")
    expect(doctor.page.locator("input")).to_have_count(0)  # no other id can stand beside it
    doctor.press("Hide the arm")
    assert ARMS[1] not in doctor.page.content()
    assert [u["reason"] for u in trial.read("balance")["unblindings"]] == ["overdose"]
    doctor.assert_clean()


def test_unblinding_asks_whom_a_text_means_and_finds_an_imported_code(visit_as, trial):
    rows = [("17", ARMS[0], "ENV-17"), ("B", ARMS[1], "17")]
    factors = trial.read("export")[0]["factors"]
    body = [{"participant_id": i, "arm": a, "code": c, "factors": factors} for i, a, c in rows]
    trial.api.call(f"{trial.path}/import", body)
    doctor = visit_as("investigator").follow("Emergency unblinding")
    for typed, (name, arm, code) in (("env17", rows[0]), ("17", rows[1])):
        doctor.fill({"Participant id or code": typed, "Reason": "overdose"})
        doctor.tick("Their care depends on knowing the arm")
        doctor.press("Reveal the arm")
        doctor.sees("Compare the id and the code with the slip")
        assert arm not in doctor.page.content()
        doctor.press(f"Reveal participant {name}, code {code}")
        expect(doctor.page.locator(".whose, .result")).to_have_text([name, arm])
        doctor.press("Hide the arm")
    lost = next(codes.candidates(draws.new_secret(1), "", "Lost", 1))
    doctor.press("The slip is not found")
    doctor.fill({"Participant id": "Lost", "Code": lost, "Reason": "overdose"})
    doctor.tick("Their care depends on knowing the arm")
    doctor.press("Reveal the arm")
    expect(doctor.page.locator(".whose, .result")).to_have_text(["Lost", ARMS[1]])
    doctor.sees("must recover them")
    assert len(trial.read("balance")["unblindings"]) == 3


def test_a_manager_amends_and_corrects_without_seeing_an_arm(visit_as, trial):
    manager = visit_as("admin")
    page = manager.page
    others = "Activity", "Amendments", "People", "Corrections", "Status and import", "Open report"
    opens_on(manager, "Recruitment", *others)
    expect(page.get_by_role("row", name="Leeds 48 100")).to_contain_text("48%")

    manager.follow("Amendments")
    amendments = [
        ("Add a site", {"Site's name": "Bath", "Planned (optional)": "20"}),
        ("Pause a site, or change its numbers", {"Site": "Leeds", "Planned (optional)": ""}),
        ("Change the trial's size", {"Size limit (optional)": "300"}),
        ("Add levels to a factor", {"Factor": "risk", "New levels": "worst"}),
        ("Cap a group of participants", {"risk": "low", "At most": "60"}),
        ("Cap a group of participants", {"risk": "high", "At most": "70"}),
        ("Remove a cap", {"Cap": "At most 60 with risk: low"}),
        ("Change the outcome's range", {"Highest possible value": "500"}),
        ("Change the analysis", {"Inference": "Asymptotic"}),
        ("Change the title", {"Title": "Doses"}),
    ]
    for number, (kind, fields) in enumerate(amendments, 2):
        manager.fill({"What changes": kind} | fields | {"Reason": "Protocol 3"})
        manager.press("Review the amendment")
        manager.agree("Amend")
        manager.sees(f"Amendment {number} is in force")
    now = trial.read()
    assert [site["planned_size"] for site in now["sites"].values()] == [None, None, None, 20]
    assert (now["title"], now["max_size"], now["outcome"]["max"]) == ("Doses", 300, 500)
    assert now["factors"]["risk"] == ["low", "high", "worst"]
    assert now["caps"] == [{"where": {"risk": "high"}, "max_size": 70}]
    assert now["design"]["analysis"]["method"] == "asymptotic"

    trial.send("looks")
    manager.follow("Corrections")
    for action, more, done in (
        ("Void", {}, "voided"),
        ("Reinstate", {}, "reinstated"),
        ("Transfer", {"New site": "Bath"}, "now at Bath"),
    ):
        manager.fill({"Participant id": "I5", "Reason": "checked"} | more, manager.card(action))
        manager.press(f"{action} the participant")
        manager.agree(action)
        manager.sees(f"I5 is {done}")
    manager.follow("Activity").fill({"Show": "Corrections"})
    expect(page.locator("td:nth-child(2)")).to_have_text(["Transferred", "Reinstated", "Voided"])
    assert_blind(manager)

    manager.follow("Status and import").press("Choose an arm")
    manager.fill({"Arm": ARMS[1], "Reason": "futile"}, manager.card("Close an arm"))
    manager.press("Close this arm")
    manager.agree("Cancel")
    assert trial.read()["closed_arms"] == []
    manager.press("Close this arm")
    manager.agree("Close the arm")
    manager.sees(f"1 arm is closed: {ARMS[1]}")
    for change, status in (("Close", "closed"), ("Reopen", "active")):
        manager.fill({"Change": f"{change} the trial", "Reason": "advice"}, manager.card("Status"))
        manager.press("Change status")
        manager.agree(change)
        expect(page.locator(".note.success")).to_have_text(f"The trial is {status}.")
    trial.verified()
    manager.assert_clean()


def test_a_statistician_monitors_and_takes_a_look(visit_as, trial):
    statistician = visit_as("statistician")
    page = statistician.page
    others = "Looks", "Balance", "Recruitment", "Amendments", "Audit trail"
    opens_on(statistician, "Monitoring", *others, "Open report", "Closed report", "Close-out")
    statistician.sees("Adjusted for age")
    statistician.fill({"Charts for": ARMS[2]})
    statistician.sees_charts(4)
    drawn = page.evaluate("document.querySelector('.chart').data.at(-1).y.at(-1)")
    assert drawn == trial.read("estimate")["comparisons"][1]["estimate"]

    statistician.follow("Looks").sees("it is due")
    statistician.press("Take a look")
    statistician.agree("Take the look")
    statistician.sees(f"{ARMS[2]} has crossed the efficacy boundary")
    (look,) = trial.read("looks")
    figures = look["comparisons"][1]
    row = page.get_by_role("row", name=ARMS[2])
    expect(row).to_contain_text(f"{figures['statistic']:.2f}{figures['efficacy_boundary']:.2f}")
    stopped = trial.read("estimate")["after_stopping"]["comparisons"][1]["estimate"]
    statistician.follow("Monitoring")
    expect(statistician.card("The result to report")).to_contain_text(f"−{-stopped:.1f}")
    statistician.follow("Balance").sees(f"{ARMS[0]}: 32")
    statistician.follow("Audit trail").press("Verify")
    statistician.sees("events verify")
    statistician.assert_clean()


def printed_pages(visit):
    need(shutil.which("pdftotext"), "pdftotext is not installed, so printing was NOT tested")
    text = subprocess.check_output(["pdftotext", "-", "-"], input=visit.page.pdf(format="A4"))
    return [" ".join(page.split()) for page in text.decode().split("\f")[:-1]]


def test_every_printed_page_says_what_it_is_and_the_open_report_holds_no_arm(visit_as, trial):
    trial.send("unblind", participant_id="I7", reason="<b>overdose</b>")
    trial.send("looks")
    trial.send("close-arm", arm=ARMS[1], reason="futile")
    statistician = visit_as("statistician")
    opened = " ".join(printed_pages(statistician.follow("Open report")))
    assert "Confidential to the trial" in opened
    assert "<i>Protocol 2</i>" in opened
    assert not [word for word in (*ARMS, "unblinded", "overdose") if word in opened]

    statistician.follow("Closed report").sees_charts(3)
    pages, year = printed_pages(statistician), datetime.now(ZoneInfo(TOKYO)).year
    assert len(pages) > 2
    for number, text in enumerate(pages, 1):
        for part in (TITLE, trial.id, f" {year}", f"Page {number} of", "Confidential: unblinded"):
            assert part in text
        assert "Blinded trial" not in text
    for part in ("Allocated: 96", "Std. difference", "Efficacy", "<b>overdose</b>", *ARMS):
        assert part in " ".join(pages)
    statistician.assert_clean()


CUT_OFF = """[...document.querySelectorAll(".report :is(th, td, dt, dd, .chart text)")]
    .filter((e) => {
        const own = e.getBoundingClientRect();
        const frame = e.closest(".chart, .report").getBoundingClientRect();
        return own.width && (own.left < frame.left - 1 || own.right > frame.right + 1);
    })
    .map((e) => e.textContent)"""


def test_no_long_label_is_cut_on_paper(browser, lite):
    arms = [
        f"{dose} twice daily with standard care throughout" for dose in ("Placebo", "5 mg", "9 mg")
    ]
    sites = [f"The Royal University Teaching Hospital of {town}" for town in ("Leeds", "York")]
    design = {"analysis": {"better": "lower"}, "interim": {"looks": [0.5]}}
    trial = lite.new_trial(arms=arms, factors={"site": sites}, planned_size=120, design=design)
    rows = [
        {"participant_id": i, "arm": arms[i % 3], "factors": {"site": sites[i % 2]}, "value": i % 7}
        for i in range(60)
    ]
    lite.call(f"{trial.path}/import", rows)
    trial.send("looks")
    visit = Visit(browser, lite.base_url, lite.holding("statistician", trial=trial.id).token)
    visit.settle().follow("Closed report").sees_charts(3)
    printed = " ".join(printed_pages(visit))
    assert "…" not in printed and all(name in printed for name in arms + sites)

    visit.page.set_viewport_size({"width": 680, "height": 970})  # A4, less the margins
    visit.page.emulate_media(media="print")
    visit.page.wait_for_function(
        "() => [...document.querySelectorAll('.chart')].every((c) => c.layout.width <= 680)"
    )
    assert visit.page.evaluate(CUT_OFF) == []
