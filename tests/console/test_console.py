"""What keeps a participant safe, and the console as a whole."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, Visit
from tests.support.server import Server

SEARCH = "Participant id or code"


def test_an_arm_stands_only_under_its_own_id_and_never_for_the_voided(browser, lite):
    trial = lite.new_trial(arms=["arm-a", "arm-b"], blinded=True)
    rows = [("A", "arm-a", "kit-1"), ("B", "arm-b", "kit-2"), ("C", "arm-a", "B")]
    body = [dict(zip(("participant_id", "arm", "code"), row, strict=True)) for row in rows]
    lite.call(f"{trial.path}/import", body)
    visit = Visit(browser, lite.base_url, lite.holding("pharmacist", trial=trial.id).token)
    page, main, slip = visit.page, visit.page.locator("main"), visit.page.locator(".slip")
    page.clock.install()

    def look_up(typed):
        visit.fill({SEARCH: typed})
        visit.press("Show arm")

    def shows_no_arm():
        assert "arm-" not in main.inner_text()

    visit.sees("kit-2")
    shows_no_arm()
    visit.press("Show arm of A")
    expect(slip.locator(".whose, .result")).to_have_text(["A", "arm-a"])
    expect(page.get_by_role("table")).to_have_count(0)
    visit.fill({SEARCH: "kit-2"})
    shows_no_arm()

    # A slow reply about one participant comes after the next one's id has been typed.
    held = []
    page.route("**/participants/A", lambda route: held.append(route))
    with page.expect_request("**/participants/A"):
        look_up("A")
    look_up("kit-2")
    expect(slip.locator(".whose, .result")).to_have_text(["B", "arm-b"])
    with page.expect_request_finished(lambda request: request.url.endswith("/A")):
        held[0].continue_()
    page.unroute("**/participants/A")
    assert visit.settle().page.locator(".whose, .result").all_inner_texts() == ["B", "arm-b"]

    page.clock.fast_forward(61_000)
    visit.sees("kit-1")
    shows_no_arm()

    # The list on screen is now out of date.
    trial.send("void", participant_id="A", reason="ineligible")
    visit.press("Show arm of A")
    expect(slip.locator(".whose, .result")).to_have_text(["A", "Voided: do not dispense"])
    shows_no_arm()
    visit.press("Back to the list")
    expect(page.get_by_role("row", name="A Voided: do not dispense")).to_be_visible()
    expect(page.get_by_role("button", name="Show arm of A")).to_have_count(0)

    for typed, said in (("B", "more than one participant"), ("Z", "Nobody that you can see")):
        look_up(typed)
        visit.sees(said)
        shows_no_arm()
    visit.assert_clean(404)


@pytest.mark.long
def test_the_demo_from_randomizing_to_the_charts(browser, tmp_path, compiled):
    with Server(tmp_path, None, "--demo") as server, server.everyone() as api:
        token = re.search(r"/#token=(\S+)", server.log.read_text())[1]
        visit = Visit(browser, server.url, token)
        page = visit.page
        assert token not in page.url
        visit.follow("Demo: a made-up trial of an LDL-lowering drug")
        visit.fill({"Participant id": "P-0", "risk": "low"})
        page.get_by_role("button", name="Continue").dblclick()
        assert api.read("/trials/demo")["randomized"] == 300
        page.get_by_role("button", name="Confirm and randomize").dblclick()
        visit.sees("Print slip")
        arm = api.read("/trials/demo/participants/P-0")["arm"]
        expect(page.locator(".slip .result")).to_have_text(arm)
        assert sum(request.url.endswith("/assign") for request in visit.requests) == 1

        for number in range(1, 21):
            api.call("/trials/demo/void", {"participant_id": f"D-{number:03}", "reason": "error"})
        visit.follow("Statistician").sees_charts(4)
        drawn = page.evaluate("document.querySelector('.chart').data.at(-1)")
        assert drawn["y"][-1] == api.read("/trials/demo/estimate")["estimate"]
        assert drawn["x"] == sorted(set(drawn["x"]))  # it does not double back after the voids
        visit.press("Re-randomization test")
        visit.sees("Re-randomization test: p")
        visit.assert_clean()
        logged = [line for line in server.log.read_text().splitlines() if line.startswith("{")]
        assert not [line for line in logged if token in line]


@pytest.mark.long
def test_every_page_on_a_phone_keeps_users_text_as_text(browser, lite):
    html, link = '<img src=x onerror="alert(1)">', '<a href="/x">x</a>'
    trial = lite.new_trial(
        title=html,
        arms=["<b>a</b>", "<i>b</i>"],
        factors={"f": [link]},
        outcome={"type": "binary", "name": html},
        planned_size=60,
        design={"analysis": {"better": "lower"}, "interim": {"looks": [0.5]}},
    )
    trial.load([(i % 2, i % 3 % 2, {"f": link}) for i in range(40)])
    trial.send("assign", participant_id=html, factors={"f": link}, site=html, actor=html)
    trial.send("unblind", participant_id=html, reason=html)
    trial.send("amendments", max_size=99, reason=html)
    trial.send("looks")
    visit = Visit(browser, lite.base_url, lite.token, PHONE)
    page, addresses = visit.page, {"#/trials", "#/new-trial", "#/people", "#/account"}
    for role in ("Pharmacist", "Investigator", "Manager", "Statistician", "Site staff"):
        tabs = visit.open(f"trials/{trial.id}").follow(role).page.get_by_label("Trial", exact=True)
        addresses.update(tabs.get_by_role("link").evaluate_all("all => all.map((a) => a.hash)"))
    assert len(addresses) == 22
    for address in sorted(addresses):
        visit.open(address.removeprefix("#/")).hold_to_standards()
        assert page.locator("main :is(img, b, i, [href='/x'], .error), .chart a").count() == 0
    visit.open(f"trials/{trial.id}/monitor").sees_charts(4)
    expect(page.locator(".chart .ytick", has_text=link)).to_have_count(2)
    visit.open(f"trials/{trial.id}/looks")
    expect(page.locator(".chart .legendtext", has_text="<i>b</i>")).to_have_count(1)
    visit.assert_clean()
    inline = """() => {
        document.body.append(Object.assign(document.createElement("script"), {text: "ran = 1"}));
        return window.ran;
    }"""
    assert page.evaluate(inline) is None
    assert "script-src 'self';" in lite.get("/").headers["Content-Security-Policy"]


@pytest.mark.long
def test_randomizing_by_keyboard_alone(browser, lite):
    trial = lite.new_trial(factors={"risk": ["low", "high"]})
    visit = Visit(browser, lite.base_url, lite.holding("edc", trial=trial.id).token)
    visit.page.get_by_label("Participant id").focus()
    for key in ("K", "Tab", "Tab", "h", "Tab", "Enter", "Tab", "Enter"):
        visit.page.keyboard.press(key)
    visit.sees("Print slip")
    assert trial.read("participants/K")["factors"] == {"risk": "high"}
    visit.assert_clean()
