"""Looks, estimates and batches are worked out while others go on changing the trial."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from allocara.errors import Conflict
from allocara.schemas.requests import LookRequest
from allocara.store import schema
from allocara.store.database import Database
from allocara.trials import batches, drafts, imports, looks, responses, results
from tests.support.local import LocalTrial

LOOKS = {"analysis": {"better": "lower"}, "interim": {"looks": [0.3, 0.6]}}
ROWS = [(i % 2, i * i % 11) for i in range(14)]


@pytest.fixture
def database(database_url):
    with Database(database_url) as opened:
        schema.prepare(opened)
        yield opened


def meanwhile(monkeypatch, owner, name, *others):
    """Each call of this function first lets the next of `others` run, which needs the lock."""
    original, waiting = getattr(owner, name), list(others)

    def interrupted(*given):
        if waiting:
            monkeypatch.setattr(owner, name, original)
            with ThreadPoolExecutor(1) as pool:
                pool.submit(waiting.pop(0)).result(60)
            monkeypatch.setattr(owner, name, interrupted)
        return original(*given)

    monkeypatch.setattr(owner, name, interrupted)
    return waiting


def test_a_look_has_the_data_of_one_moment_and_replays(database, monkeypatch):
    trial = LocalTrial(database, design=LOOKS, planned_size=40).load(ROWS)
    meanwhile(monkeypatch, looks, "ledger_of", lambda: (trial.assign("P"), trial.respond("P", 99)))
    look, new = looks.take(*trial.place, LookRequest())
    assert (new, look.responded, look.event - look.data_until) == (True, 14, 3)
    meanwhile(monkeypatch, results, "report_of", lambda: trial.respond("P", 3))
    assert trial.estimate().responded == 15
    trial.verified()


def test_of_two_looks_at_once_one_is_taken(database, monkeypatch):
    trial = LocalTrial(database, design=LOOKS, planned_size=40).load(ROWS)
    meanwhile(monkeypatch, looks, "ledger_of", lambda: looks.take(*trial.place, LookRequest()))
    look, new = looks.take(*trial.place, LookRequest())
    assert not new and looks.list_looks(*trial.place) == [look]


def test_a_look_is_computed_again_if_an_arm_closes_meanwhile(database, monkeypatch):
    trial = LocalTrial(database, "abc", design=LOOKS, planned_size=60)
    trial.load([(i % 3, i * i % 11) for i in range(21)])
    meanwhile(monkeypatch, looks, "ledger_of", lambda: trial.close_arm(2))
    assert [c.arm for c in looks.take(*trial.place, LookRequest())[0].comparisons] == ["b"]
    trial.verified()


@pytest.mark.parametrize(
    "design",
    [
        {"estimates": "pooled", "method": "cadbcd", "analysis": {"adjust_for": ["z"]}},
        {"method": "minimization", "ratio": [2, 1, 1]},
        {"method": "permuted_block"},
    ],
    ids=lambda design: design["method"],
)
def test_batches_take_their_place_after_those_who_came_meanwhile(database, monkeypatch, design):
    spec = {"factors": {"x": [0, 1, 2]}, "covariates": {"z": {}}, "design": design}
    trial = LocalTrial(database, "abc", **spec, caps=[{"where": {"x": 0}, "max_size": 99}])

    def newcomers(names):
        for place, name in enumerate(names):
            trial.assign(name, {"z": place}, x=place % 3)
            trial.respond(name, place + 0.1)

    newcomers("AB")
    rows = [
        {"participant_id": f"I{i}", "arm": "abc"[i % (3 if i < 20 else 2)], "value": i * i % 7}
        | {"factors": {"x": i % 2}, "covariates": {"z": i % 4}, "closed": {"c": i >= 20}}
        | {"voided": i == 5}
        for i in range(30)
    ]
    others = lambda: newcomers("CDE"), lambda: newcomers("FG")
    left = meanwhile(monkeypatch, drafts, "locked", *others)
    imports.import_participants(*trial.place, batches.Batch(rows))
    assert len(left) == 1  # the first draft stood
    corrections = [{"participant_id": f"I{i}", "value": i / 3} for i in range(10, 30)]
    responses.record_responses(*trial.place, batches.Batch(corrections, reason="Mistyped."))
    newcomers("H")
    exported = trial.export()
    names = [*"ABCDE", *(row["participant_id"] for row in rows), *"FGH"]
    assert [row["participant_id"] for row in exported] == names
    assert [row["closed"]["c"] for row in exported] == [False] * 25 + [True] * 13
    assert [row["assigned_at"] for row in exported] == sorted(r["assigned_at"] for r in exported)
    assert exported[20]["value"] == 15 / 3
    trial.verified()


@pytest.mark.parametrize(
    ("other", "refusal"),
    [
        (lambda trial: trial.assign("I3"), "in the trial already"),
        (lambda trial: trial.assign("P"), "max_size"),
        (lambda trial: trial.set_status("closed"), "closed"),
    ],
    ids=["the same id", "no room", "closed"],
)
def test_an_import_that_no_longer_fits_stores_nothing(database, monkeypatch, other, refusal):
    trial = LocalTrial(database, max_size=len(ROWS))
    meanwhile(monkeypatch, drafts, "locked", lambda: other(trial))
    with pytest.raises(Conflict, match=refusal):
        trial.load(ROWS)
    assert not any(row["imported"] for row in trial.export())
    trial.verified()


def test_a_batch_whose_participants_keep_changing_is_worked_out_under_the_lock(local, monkeypatch):
    trial = local().load(ROWS)
    others = [lambda value=value: trial.respond("I0", value) for value in (50, 60, 70)]
    left = meanwhile(monkeypatch, drafts, "locked", *others)
    rows = [{"participant_id": "I0", "value": 1}]
    assert responses.record_responses(*trial.place, batches.Batch(rows, reason="x")).corrected == 1
    assert not left and trial.export()[0]["value"] == 1
    trial.verified()
