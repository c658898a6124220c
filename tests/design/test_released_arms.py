"""With a test_seed, the first release's designs still give the arms that it gave."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from allocara.trials import results


@pytest.mark.parametrize("number", range(10))
def test_the_same_requests_give_the_released_arms_and_probabilities(local, number):
    with closing(sqlite3.connect(":memory:")) as dump:
        dump.executescript((Path(__file__).parents[1] / "formats/0001.sql").read_text("utf-8"))
        query = "SELECT type, data FROM events WHERE trial = ? ORDER BY seq"
        (_, created), *events = (
            (t, json.loads(d)) for t, d in dump.execute(query, [f"format-{number}"])
        )
    spec, released = created["spec"], []
    binary = spec["outcome"]["type"] == "binary"
    trial = local(spec["arms"], binary, factors=spec["factors"], design=spec["design"])
    for kind, data in events:
        if kind == "imported":
            trial.load([(0, None, data["factors"])])
        elif kind == "assigned":
            trial.assign(data["participant_id"], **data["factors"])
            released.append((data["arm"], pytest.approx(data["probability"], abs=1e-9)))
        elif kind == "response_recorded":
            trial.respond(data["participant_id"], data["new"])
        else:
            results.log_results_view(*trial.place, "test")  # it takes the event's number
    assert [(change.arm, change.probability) for _, change in trial.enrolments()] == released
    assert len(released) >= 7
