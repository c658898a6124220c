"""The populations and published figures of Xin and Ma, and when a row counts as reproduced.

Source: On the achievability of efficiency bounds for covariate-adjusted response-adaptive
randomization, Tables 1 to 7 (doi:10.1177/09622802251327689).
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import allocara
from allocara.cli.documents import read_document

Json = dict[str, Any]

_EXAMPLES = Path(__file__).parents[1] / "examples"
SCENARIOS = {
    name: read_document(_EXAMPLES / f"paper-{name}.yaml")["scenario"]
    for name in ("continuous", "binary")
}

COMPLETE, EFRON = {"method": "complete"}, {"method": "efron"}
MINIMIZATION, CADBCD = {"method": "minimization"}, {"method": "cadbcd"}
OPTIMAL: Json = {"method": "dbcd", "target": {"rule": "optimal"}}
RSIHR: Json = {"target": {"rule": "rsihr", "better": "lower"}}
BANDBIS: Json = {"target": {"rule": "bandyopadhyay_biswas", "scale": 30, "better": "higher"}}


def capped(limit: float, if_infeasible: str = "nearest", scope: str = "stratum") -> Json:
    constraint = {"on": "outcome", "scope": scope, "at_most": limit}
    return {"target": {"constraints": [constraint], "if_infeasible": if_infeasible}}


def budget(limit: float) -> Json:
    costs = {"control": 100, "treatment": 1000}
    constraint = {"on": "cost", "scope": "trial", "at_most": limit, "costs": costs}
    return {"target": {"constraints": [constraint]}}


class Row(NamedTuple):
    name: str
    design: Json
    bound: float
    mean_outcomes: list[float]  # by stratum
    unstratified: tuple[float, float]  # bias and variance
    stratified: tuple[float, float] | None = None


class Table(NamedTuple):
    scenario: str
    n: int
    stratified: bool
    rows: list[Row]

    def request(self, replicates: int) -> Json:
        strata: Json = {} if self.stratified else {"stratify_by": []}
        designs = {row.name: row.design | strata for row in self.rows}
        scenario = SCENARIOS[self.scenario]
        return {
            "scenario": scenario,
            "designs": designs,
            "n": self.n,
            "replicates": replicates,
            "seed": 1,
        }


class Figure(NamedTuple):
    name: str
    ours: float
    published: float
    tolerance: float

    @property
    def reproduced(self) -> bool:
        return abs(self.ours - self.published) <= self.tolerance


def figures(row: Row, ours: Json) -> Iterator[Figure]:
    """The paper took its bounds from a sample, and its other figures from 10,000 trials."""
    yield Figure("bound", ours["bound"], row.bound, 0.01 * row.bound)
    for stratum, published in zip(ours["strata"], row.mean_outcomes, strict=True):
        yield Figure("mean", stratum["mean_outcome"]["value"], published, 0.025 * published)
    for name, pair in (("unstratified", row.unstratified), ("stratified", row.stratified)):
        if pair:
            bias, variance = pair
            loose = name == "unstratified" and row.stratified
            yield Figure(
                f"{name} bias", ours[name]["bias"]["value"], bias, 0.2 * math.sqrt(variance)
            )
            yield Figure(
                f"{name} variance",
                ours[name]["variance"]["value"],
                variance,
                (0.12 if loose else 0.08) * variance,
            )


def reproduce(number: int) -> dict[str, list[Figure]]:
    table = TABLES[number]
    result = allocara.simulate(table.request(20_000 if table.n > 500 else 40_000)).model_dump()
    return {row.name: list(figures(row, result["designs"][row.name])) for row in table.rows}


# fmt: off
TABLES = {
    1: Table("continuous", 500, False, [
        Row("CR", COMPLETE, 0.249, [16.819], (-0.005, 0.274)),
        Row("RAR", OPTIMAL, 0.249, [14.722], (-0.019, 0.246)),
        Row("RAR c=15", capped(15), 0.249, [14.57], (-0.009, 0.248)),
        Row("RAR c=14", capped(14), 0.252, [13.959], (0.008, 0.256)),
        Row("RAR c=13", capped(13), 0.271, [13.011], (0.013, 0.276)),
    ]),
    2: Table("continuous", 500, True, [
        Row("CR", COMPLETE, 0.135, [11.778, 19.746, 18.919], (-0.004, 0.271), (-0.003, 0.17)),
        Row("CARA", OPTIMAL, 0.135, [8.573, 23.536, 16.063], (1.408, 0.45), (-0.011, 0.135)),
        Row("CARA c=18", capped(18), 0.152, [8.573, 18.017, 16.074], (0.025, 0.296), (-0.009, 0.155)),
        Row("CARA c=17", capped(17), 0.16, [8.573, 17.025, 16.045], (-0.291, 0.288), (-0.005, 0.163)),
        Row("CARA c=16", capped(16), 0.174, [8.573, 16.034, 15.852], (-0.675, 0.289), (0.004, 0.182)),
    ]),
    3: Table("binary", 500, False, [
        Row("CR", COMPLETE, 0.0017, [0.63352], (-0.0004, 0.00173)),
        Row("RAR", OPTIMAL, 0.0017, [0.62237], (0.00045, 0.0017)),
        Row("RAR c=0.65", capped(0.65, "neyman"), 0.0017, [0.6212], (0.00093, 0.00168)),
        Row("RAR c=0.60", capped(0.6, "neyman"), 0.00175, [0.59912], (0.00538, 0.00173)),
        Row("RAR c=0.55", capped(0.55, "neyman"), 0.00253, [0.56704], (0.00466, 0.00241)),
    ]),
    4: Table("binary", 500, True, [
        Row("CR", COMPLETE, 0.00159, [0.70012, 0.49938], (0.00066, 0.00173), (0.00055, 0.00167)),
        Row("CARA", OPTIMAL, 0.00159, [0.6451, 0.50039], (-0.02991, 0.00158), (0.00144, 0.00163)),
        Row("CARA c=0.65", capped(0.65, "neyman"), 0.00159, [0.63652, 0.50042], (-0.03566, 0.00202), (0.00219, 0.0016)),
        Row("CARA c=0.60", capped(0.6, "neyman"), 0.00166, [0.60183, 0.50037], (-0.06644, 0.00315), (0.00265, 0.00168)),
        Row("CARA c=0.55", capped(0.55, "neyman"), 0.00209, [0.57711, 0.50033], (-0.10026, 0.00301), (-0.00034, 0.00204)),
    ]),
    5: Table("continuous", 500, False, [
        Row("CR", COMPLETE, 0.249, [16.819], (-0.005, 0.274)),
        Row("BCD", EFRON, 0.249, [16.82], (-0.006, 0.267)),
        Row("RAR_Optimal", OPTIMAL, 0.249, [14.722], (-0.019, 0.246)),
        Row("RAR_BandBis", BANDBIS, 0.249, [19.435], (0.003, 0.367)),
        Row("RAR_RSIHR", RSIHR, 0.249, [13.324], (-0.028, 0.267)),
    ]),
    6: Table("continuous", 500, True, [
        Row("CR", COMPLETE, 0.135, [11.778, 19.746, 18.919], (-0.004, 0.271), (-0.003, 0.17)),
        Row("MIN", MINIMIZATION, 0.135, [11.787, 19.757, 18.919], (-0.006, 0.176), (-0.005, 0.175)),
        Row("SDBCD_Optimal", OPTIMAL, 0.135, [8.573, 23.536, 16.063], (1.408, 0.45), (-0.011, 0.135)),
        Row("SDBCD_BandBis", BANDBIS, 0.135, [16.168, 22.519, 20.044], (-0.714, 0.294), (0.005, 0.191)),
        Row("SDBCD_RSIHR", RSIHR, 0.135, [5.057, 22.33, 15.737], (2.463, 0.395), (-0.023, 0.141)),
        Row("CADBCD_Optimal", OPTIMAL | CADBCD, 0.135, [8.773, 22.861, 16.378], (1.233, 0.498), (-0.008, 0.14)),
        Row("CADBCD_BandBis", BANDBIS | CADBCD, 0.135, [15.993, 22.492, 20.123], (-0.592, 0.41), (0.011, 0.196)),
        Row("CADBCD_RSIHR", RSIHR | CADBCD, 0.135, [5.675, 21.367, 16.02], (2.009, 0.429), (-0.014, 0.143)),
    ]),
    7: Table("continuous", 2000, True, [
        Row("CR", COMPLETE, 0.0339, [11.7874, 19.7567, 18.9202], (-0.0075, 0.0678), (-0.0064, 0.0418)),
        Row("MIN", MINIMIZATION, 0.0339, [11.7859, 19.7568, 18.9208], (-0.0079, 0.0421), (-0.0078, 0.0421)),
        Row("SDBCD_Optimal", OPTIMAL, 0.0339, [8.621, 23.4984, 16.096], (1.381, 0.1217), (-0.008, 0.0336)),
        Row("SDBCD_BandBis", BANDBIS, 0.0339, [16.1928, 22.541, 20.0524], (-0.7244, 0.0764), (-0.0024, 0.0493)),
        Row("SDBCD_RSIHR", RSIHR, 0.0339, [5.0282, 22.2962, 15.7484], (2.4695, 0.1104), (-0.0121, 0.0351)),
        Row("CADBCD_Optimal", OPTIMAL | CADBCD, 0.0339, [8.6669, 23.3314, 16.1721], (1.3383, 0.1479), (-0.009, 0.0338)),
        Row("CADBCD_BandBis", BANDBIS | CADBCD, 0.0339, [16.1521, 22.5299, 20.0741], (-0.6987, 0.1041), (-0.0046, 0.0489)),
        Row("CADBCD_RSIHR", RSIHR | CADBCD, 0.0339, [5.2004, 22.0493, 15.8204], (2.3461, 0.1244), (-0.0122, 0.0352)),
    ]),
}
# fmt: on
