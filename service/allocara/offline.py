"""Planning and analysis without a server."""

from collections.abc import Mapping, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from allocara.design.analysis import Analysis
from allocara.files.analysis import AnalysisMethod, analyze_trial
from allocara.files.finished import Roles, read_finished
from allocara.files.options import DecimalMark, Upload
from allocara.models import Better, parse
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
    adjust_for: str | Sequence[str] = (),
    level: float = 0.95,
    method: AnalysisMethod = "finite_sample",
    better: Better | None = None,
    margin: float = 0.0,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str | Sequence[str] = (),
) -> Estimate:
    """What `/estimate` would say of a finished trial's CSV, TSV or xlsx file."""
    data = file if isinstance(file, bytes) else Path(file).read_bytes()
    roles = Roles(
        arm,
        str(control),
        outcome,
        _several(strata),
        _optional(treatment),
        _optional(event),
        _several(adjust_for),
    )
    upload = Upload(data, decimal, encoding, sheet, _several(missing))
    analysis = parse(Analysis, {"method": method, "better": better, "margin": margin})
    return analyze_trial(read_finished(upload, roles), analysis, level)


def _several(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _optional(value: str | int | None) -> str | None:
    return None if value is None else str(value)
