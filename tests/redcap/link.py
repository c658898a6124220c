"""A REDCap project and a trial, joined for a test."""

import json
import subprocess

from allocara import Client
from allocara.redcap import api as redcap_api
from allocara.redcap.config import Config
from allocara.redcap.sync import sync_once
from tests.support.redcap import EVENTS, TOKEN
from tests.support.server import ALLOCARA, environment

RISK = {"risk": ["low", "medium", "high"]}


class Link:
    """A project, a trial, and the config between them."""

    def __init__(self, redcap, api, **spec):
        self.redcap, self.trial, self.edc = (
            redcap,
            api.new_trial(**{"factors": RISK} | spec),
            api.holding("edc"),
        )
        self._client = Client(str(api.base_url), self.edc.token)
        self._project = redcap_api.Redcap(redcap.url)
        later = {"event": EVENTS["follow_up"]} if redcap.longitudinal else {}
        self.config = {
            "redcap_url": redcap.url,
            "allocara_url": str(api.base_url),
            "trial": self.trial.id,
            "event": EVENTS["screening"] if later else None,
            "ready": [
                {"field": "eligible", "equals": 1},
                {"field": "screening_complete", "equals": 2},
            ],
            "factors": {"risk": "risk"},
            "arm": "rand_arm",
            "response": {"field": "ldl", **later},
        }

    def sync(self, release=(), **changes):
        config = Config.model_validate(self.config | changes)
        return sync_once(config, self._client, self._project, lambda _: None, release)

    def start(self, folder, *options):
        (folder / "sync.json").write_text(json.dumps(self.config))
        command = [ALLOCARA, "redcap", "sync", folder / "sync.json", "--json", *options]
        tokens = environment(REDCAP_TOKEN=TOKEN, ALLOCARA_TOKEN=self.edc.token)
        return subprocess.Popen(command, env=tokens, stdout=subprocess.PIPE)

    def stored(self, field):
        return {row["participant_id"]: row[field] for row in self.trial.read("export")}

    def written(self, field="rand_arm"):
        return {
            name: record[field] for name, record in self.redcap.records.items() if record.get(field)
        }


def problems(report):
    return {problem.record: problem.code for problem in report.problems}
