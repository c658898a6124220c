"""Many records at once: few requests, refusals within a batch, and passes that die."""

import itertools
import json
from types import SimpleNamespace

import httpx
import pytest

from allocara.errors import Unavailable
from allocara.redcap import api as redcap_api
from tests.redcap.link import Link, problems


def backlog(redcap, size):
    for number in range(size):
        redcap.add(str(number), risk=str(1 + number % 3))


@pytest.mark.long
def test_a_backlog_of_700_takes_under_100_requests_though_some_are_refused(redcap, lite):
    link = Link(redcap, lite)
    backlog(redcap, 700)
    locked = {str(number) for number in range(5, 700, 10)}
    for name in locked:
        redcap.records[name]["locked"] = True
    redcap.before_write = lambda row: row["record_id"] == "333" and (400, {"error": "No."})
    report = link.sync()
    assert problems(report) == dict.fromkeys(locked | {"333"}, "redcap_refused")
    assert len(redcap.requests) < 100 and report.written == len(link.written()) == 629
    assert link.written().items() <= link.stored("arm").items()


def test_the_records_that_a_refusal_names_are_left_out_and_the_rest_sent_again(redcap, lite):
    link = Link(redcap, lite)
    backlog(redcap, 8)
    redcap.records["1"]["locked"] = redcap.records["6"]["locked"] = True
    report = link.sync()
    assert problems(report) == {"1": "redcap_refused", "6": "redcap_refused"}
    assert report.problems[0].message.endswith("said: This field is on a form that is locked.")
    assert len(link.written()) == 6 and len(redcap.requests) == 3 + 2


@pytest.mark.parametrize(("status", "most"), [(429, 1), (500, 8)])
def test_a_redcap_that_fails_every_write_is_soon_left_alone(redcap, lite, status, most):
    backlog(redcap, 12)
    redcap.before_write = lambda row: (status, None)
    with pytest.raises(Unavailable):
        Link(redcap, lite).sync()
    assert len(redcap.requests) <= 3 + most


@pytest.mark.long
def test_requests_are_paced_below_the_rate_that_is_banned(redcap, monkeypatch):
    slept = []
    redcap.clock = lambda: sum(slept)
    monkeypatch.setattr(
        redcap_api, "time", SimpleNamespace(monotonic=redcap.clock, sleep=slept.append)
    )
    with redcap_api.Redcap(redcap.url) as project:
        for _ in range(650):
            project.project()
    assert not redcap.banned and sum(slept) == 120


class Death(BaseException):
    pass


@pytest.mark.long
def test_a_pass_that_dies_after_any_request_is_finished_by_the_next(redcap, lite, monkeypatch):
    send = httpx.Client.send
    for last in itertools.count(1):
        link, sent = Link(redcap, lite, test_seed=None), itertools.count(1)
        for name in "ab":
            redcap.add(name, ldl="100")

        def die(*arguments, sent=sent, last=last, **named):
            reply = send(*arguments, **named)
            if next(sent) == last:
                raise Death
            return reply

        with monkeypatch.context() as patch:
            patch.setattr(httpx.Client, "send", die)
            try:
                link.sync()
                break
            except Death:
                pass
        drawn = link.stored("arm")
        assert problems(link.sync()) == {} and link.stored("value") == {"a": 100, "b": 100}
        assert drawn.items() <= link.written().items() == link.stored("arm").items()
    assert last > 10


@pytest.mark.long
def test_a_process_killed_before_its_write_is_finished_by_the_next(redcap, lite, tmp_path):
    link = Link(redcap, lite, test_seed=None)
    backlog(redcap, 8)
    redcap.before_write = lambda row: process.kill() or (500, None)
    process = link.start(tmp_path)
    assert process.wait() == -9
    drawn = link.stored("arm")
    assert (len(drawn), link.written()) == (8, {})
    redcap.before_write = lambda row: None
    report = json.loads(link.start(tmp_path).communicate()[0])
    assert (report["assigned"], report["written"], report["problems"]) == (0, 8, [])
    assert link.written() == drawn
    redcap.add("7", risk="2")  # another process must remember that this one had its arm
    assert link.start(tmp_path).wait() == 1 and "7" not in link.written()
    assert link.start(tmp_path, "--release", "7").wait() == 0 and link.written() == drawn
