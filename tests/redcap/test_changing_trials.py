"""A trial's sites, caps and levels change while the sync runs."""

from tests.redcap.link import RISK, Link, problems


def test_a_site_or_cap_that_refuses_holds_back_no_other_record(redcap, lite):
    sites = {"open": {}, "paused": {"paused": True}, "small": {"max_size": 1}}
    link = Link(redcap, lite, sites=sites, caps=[{"where": {"risk": "high"}, "max_size": 1}])
    link.config["site"] = "redcap_data_access_group"
    for name, group, risk in (
        ("a", "paused", "1"),
        ("b", "small", "3"),
        ("c", "small", "1"),
        ("d", "open", "3"),
        ("e", "new", "1"),
        ("f", "", "1"),
        ("g", "open", "1"),
    ):
        redcap.add(name, group=group, risk=risk)
    assert problems(link.sync()) == {
        "a": "site_paused",
        "c": "site_full",
        "d": "cap_reached",
        "e": "unknown_site",
        "f": "missing_site",
    }
    assert link.written().keys() == {"b", "g"}
    sites = {"paused": {"paused": False}, "small": {"max_size": 2}, "new": {}}
    link.trial.send("amendments", sites=sites, caps=[], reason="recruitment is slow")
    assert problems(link.sync()) == {"f": "missing_site"}
    assert link.written() == link.stored("arm") and len(link.written()) == 6


def test_levels_may_be_added_to_the_trial_and_to_redcap_in_either_order(redcap, lite):
    link = Link(redcap, lite, factors=RISK | {"centre": ["Leeds", "York"]}, site_factor="centre")
    link.config["site"] = "centre"
    link.trial.send("amendments", add_levels={"centre": ["Bath"]}, reason="a third site")
    redcap.choices["risk"] = "1, Low | 2, Medium | 3, High | 4, Extreme"
    redcap.add("1", centre="2", risk="4")
    redcap.add("2", centre="1")
    assert problems(link.sync()) == {"1": "unknown_level"}
    link.trial.send("amendments", add_levels={"risk": ["extreme"]}, reason="wider criteria")
    redcap.choices["centre"] = "1, Leeds | 2, York | 3, Bath"
    redcap.add("3", centre="3")
    assert problems(link.sync()) == {} and link.written() == link.stored("arm")
    assert link.stored("site") == {"1": "York", "2": "Leeds", "3": "Bath"}
    assert link.stored("factors")["1"]["risk"] == "extreme"

    redcap.records["2"]["centre"] = "3"
    assert problems(link.sync()) == {"2": "factor_changed"}
    link.trial.send("transfer", participant_id="2", site="Bath", reason="moved house")
    assert problems(link.sync()) == {}
