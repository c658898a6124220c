"""Planning and analysis without a server."""

from collections.abc import Mapping, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from allocara.design.moments import CellSums
from allocara.design.plan import Plan
from allocara.errors import Invalid
from allocara.files.finished import FinishedTrial, Roles, read_finished
from allocara.files.options import DecimalMark, Upload
from allocara.inference.report import report
from allocara.inference.standing import TrialData
from allocara.models import Notice, parse
from allocara.schemas.design import DEFAULT
from allocara.schemas.planning import Bound, BoundRequest, Simulation, SimulationRequest
from allocara.schemas.results import Estimate
from allocara.settings import load_settings
from allocara.simulation.exact import compute_bound
from allocara.simulation.executors import Dask, Progress, Threads

_threads = cache(Threads)


def simulate(
    request: Mapping[str, Any] | None = None,
    /,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    **fields: Any,
) -> Simulation:
    """`POST /simulate`. Give the request as a mapping, as keywords, or both."""
    checked = parse(SimulationRequest, {**(request or {}), **fields})
    from allocara.simulation.run import run_simulation  # loads Numba

    settings = load_settings()
    if settings.dask_scheduler and threads is None:
        return run_simulation(checked, Dask(settings.dask_scheduler), progress)
    return run_simulation(checked, _threads(threads or settings.threads), progress)


def bound(request: Mapping[str, Any] | None = None, /, **fields: Any) -> Bound:
    """`POST /bound`. Give the request as a mapping, as keywords, or both."""
    return compute_bound(parse(BoundRequest, {**(request or {}), **fields}))


def analyze(
    file: str | PathLike[str] | bytes,
    *,
    arm: str,
    control: str | int,
    outcome: str,
    strata: str | Sequence[str] = (),
    treatment: str | int | None = None,
    event: str | int | None = None,
    level: float = 0.95,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str | Sequence[str] = (),
) -> Estimate:
    """What `/estimate` would say of a finished trial's CSV, TSV or xlsx file."""
    data = file if isinstance(file, bytes) else Path(file).read_bytes()
    roles = Roles(
        arm, str(control), outcome, _several(strata), _optional(treatment), _optional(event)
    )
    upload = Upload(data, decimal, encoding, sheet, _several(missing))
    return analyze_trial(read_finished(upload, roles), level)


def _several(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _optional(value: str | int | None) -> str | None:
    return None if value is None else str(value)


def analyze_trial(trial: FinishedTrial, level: float) -> Estimate:
    """The design is not known, so each stratum's target is the default design's."""
    if not 0.5 <= level <= 0.999999:
        raise Invalid("The level must be from 0.5 to 0.999999, such as 0.95.")
    sums = {profile: (CellSums(), CellSums()) for profile in trial.cells}
    for profile, pair in trial.cells.items():
        for cell, participants in zip(sums[profile], pair, strict=True):
            cell.randomized = len(participants)
            for order, value in participants:
                if value is not None:
                    cell.count_response(value, order, 1)
    size = sum(cell.randomized for pair in sums.values() for cell in pair)
    result = report(TrialData(Plan(DEFAULT, trial.layout, trial.binary), sums, size), level)
    # A file's order need not be that of enrolment, and no design's limits applied.
    kept = [notice for notice in result.warnings if notice.code not in ("drift", "target_at_limit")]
    result.warnings = trial.notices + kept
    return result


def pilot_request(trial: FinishedTrial, n: int | None) -> tuple[dict[str, Any], list[Notice]]:
    """A request for `simulate` that resamples the pilot's responses, and what to beware of."""
    strata, left_out, thin = [], 0, 0
    randomized, responded = [0, 0], [0, 0]
    for profile, pair in trial.cells.items():
        values = [[value for _, value in cell if value is not None] for cell in pair]
        if not all(values):
            left_out += 1
            continue
        thin += min(map(len, values)) < 10
        outcomes = {}
        for arm, name in enumerate(trial.layout.arms.names):
            randomized[arm] += len(pair[arm])
            responded[arm] += len(values[arm])
            outcomes[name] = (
                {"distribution": "bernoulli", "p": sum(values[arm]) / len(values[arm])}
                if trial.binary
                else {"distribution": "empirical", "values": values[arm]}
            )
        weight = len(pair[0]) + len(pair[1])
        strata.append(
            {"factors": trial.layout.named(profile), "weight": weight, "outcomes": outcomes}
        )
    if not strata:
        raise Invalid("No stratum has a response in both arms.", "no_estimate")
    scenario: dict[str, Any] = {"arms": trial.layout.arms.names, "strata": strata}
    if responded != randomized:
        shares = [1 - some / everyone for some, everyone in zip(responded, randomized, strict=True)]
        scenario["missing"] = dict(zip(trial.layout.arms.names, shares, strict=True))
    request = {
        "scenario": scenario,
        "designs": {
            "equal": {"method": "permuted_block"},
            "adaptive": {"method": "dbcd", "target": {"rule": "optimal"}},
        },
        "n": n or max(sum(randomized), 2),
        "replicates": 10_000,
    }
    parse(SimulationRequest, request)
    troubles = {
        "stratum_left_out": (left_out, "have no response in one arm, and are left out"),
        "sparse_stratum": (
            thin,
            "have under 10 responses in an arm. Chance differences in spread then look like "
            "something to gain, so take the saving as an upper limit",
        ),
    }
    notices = [
        Notice(code=code, message=f"{count} of the strata {what}.")
        for code, (count, what) in troubles.items()
        if count
    ]
    return request, trial.notices + notices
