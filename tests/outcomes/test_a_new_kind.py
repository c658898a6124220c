"""A kind of outcome is one folder."""

import shutil
from pathlib import Path

import pytest

import allocara
from tests.support.server import Server

COUNT = """
from allocara.errors import Invalid
from allocara.outcomes.base import OutcomeKind
from allocara.outcomes.continuous.analyses import Wald


class Poisson(Wald):
    def tested_variance(self):
        c = self.contrast
        return self.plug_in_variance()._replace(cells=c.weight**2 * c.mean / c.responded)


class Count(OutcomeKind):
    name = "count"
    analyses = {"asymptotic": Poisson, "finite_sample": Poisson}
    distributions = ("poisson",)
    finite_sample_tests = "take each variance from its mean"

    def check_value(self, value):
        if value < 0 or value != int(value):
            raise Invalid("A count is a whole number.")


KIND = Count()
"""


@pytest.mark.long
def test_a_new_folder_runs_a_trial_from_its_size_to_its_verification(tmp_path):
    package, root = tmp_path / "service/allocara", Path(allocara.__file__).parents[2]
    shutil.copytree(root / "service", package.parent)
    shutil.copytree(root / "migrations", tmp_path / "migrations")
    (package / "outcomes/count").mkdir()
    (package / "outcomes/count/__init__.py").write_text(COUNT)
    with Server(tmp_path, PYTHONPATH=package.parent) as server, server.everyone() as api:
        counts = {arm: {"distribution": "poisson", "mean": m} for arm, m in (("a", 3), ("b", 5))}
        scenario = {"arms": ["a", "b"], "strata": [{"outcomes": counts}]}
        plan = {"scenario": scenario, "design": {"method": "permuted_block"}, "n": 100}
        assert api.call("/bound", plan)["design_variance"] == pytest.approx((3 + 5) / 50)
        trial = api.new_trial(outcome={"type": "count"})
        file = "participant_id,arm,value\nA,control,1\nB,control,5\nC,treatment,4\nD,treatment,6\n"
        assert trial.upload("import", file).json()["understood"]["outcome_type"] == "count"
        trial.assign("P", 201)
        assert "whole number" in trial.respond("P", 1.5, 422)["detail"]
        assert trial.read("estimate")["test"]["std_error"] == pytest.approx((3 / 2 + 5 / 2) ** 0.5)
        trial.verified()
