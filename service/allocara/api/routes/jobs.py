"""Planning, and the other work that may outlast its request."""

import asyncio
import re
from concurrent.futures import Future
from typing import Annotated, Any

from fastapi import Header, Request, Response
from fastapi.responses import JSONResponse

from allocara.access.roles import Permission
from allocara.api.examples import example
from allocara.api.guard import Call, TrialId, guarded_router, permit
from allocara.api.lanes import in_lane
from allocara.api.subpath import public_path
from allocara.errors import AllocaraError, Conflict, Unavailable
from allocara.jobs import records
from allocara.protocol.findings import candidates
from allocara.schemas import planning, views
from allocara.schemas.protocol import DesignReport, ReportRequest
from allocara.simulation.exact import compute_bound
from allocara.simulation.study import studies
from allocara.trials import results

router = guarded_router("planning and jobs")

Planner = Annotated[Call, permit(Permission.SIMULATE)]
Prefer = Annotated[str, Header(description="wait=SECONDS (default 30), or respond-async.")]
_LATER: dict[int | str, dict[str, Any]] = {
    202: {"model": views.Job, "description": "Still running: follow the header Location."}
}
_USUAL_WAIT, _LONGEST_WAIT = 30, 600


def _patience(prefer: str) -> float:
    if wait := re.search(r'\bwait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer, re.IGNORECASE):
        return min(float(wait[1]), _LONGEST_WAIT)
    return 0 if "respond-async" in prefer.lower() else _USUAL_WAIT


async def _result_or_job(
    call: Call, http: Request, job: str, ended: Future[None], prefer: str
) -> Response:
    if patience := _patience(prefer):
        await asyncio.wait([asyncio.wrap_future(ended)], timeout=patience)
    found = await in_lane(records.get, call.database, call.who, job, look_is_logged=True)
    if found.status == "running" or not patience:
        location = public_path(http, f"/simulations/{job}")
        return JSONResponse(found.model_dump(), 202, {"Location": location})
    if found.status == "cancelled":
        raise Conflict("The job was cancelled.", "cancelled")
    if found.error:
        kind = AllocaraError if found.error.code == AllocaraError.code else Unavailable
        raise kind(found.error.message, found.error.code)
    return JSONResponse(found.result)


@router.post("/bound")
def bound(
    call: Planner, request: Annotated[planning.BoundRequest, example("bound")]
) -> planning.Bound:
    """Admin or statistician. The exact bound, targets, variance and sample size."""
    return compute_bound(request)


@router.post("/simulate", response_model=planning.Simulation, responses=_LATER)
async def simulate(
    call: Planner,
    request: Annotated[planning.SimulationRequest, example("simulate")],
    http: Request,
    prefer: Prefer = "",
) -> Response:
    """Admin or statistician. Compare designs in a scenario."""
    await in_lane(studies, request.scenario, request.designs)
    job, ended = await in_lane(call.jobs.submit, call.who, (request,))
    return await _result_or_job(call, http, job, ended, prefer)


@router.post("/report", response_model=DesignReport, responses=_LATER)
async def report(
    call: Planner,
    request: Annotated[ReportRequest, example("report")],
    http: Request,
    prefer: Prefer = "",
) -> Response:
    """Admin or statistician. A design report for the protocol, as one page of HTML."""
    await in_lane(candidates, request)
    job, ended = await in_lane(call.jobs.submit, call.who, (request,))
    return await _result_or_job(call, http, job, ended, prefer)


@router.post(
    "/trials/{trial}/rerandomization-test",
    response_model=planning.Rerandomization,
    responses=_LATER,
)
async def rerandomization_test(
    call: Annotated[Call, permit(Permission.READ_RESULTS)],
    trial: TrialId,
    http: Request,
    request: Annotated[planning.RerandomizationRequest | None, example("rerandomize")] = None,
    prefer: Prefer = "",
) -> Response:
    """Statistician. A test that stays valid when outcomes drift over time."""
    request = request or planning.RerandomizationRequest()
    stored, course = await in_lane(results.trial_course, call.database, call.who, trial, request)
    task = (request, course, stored.test)
    job, ended = await in_lane(call.jobs.submit, call.who, task, stored.key)
    return await _result_or_job(call, http, job, ended, prefer)


@router.get("/simulations/{job}")
def get_job(call: Planner, job: str) -> views.Job:
    """A simulation's, report's or re-randomization test's progress, and then its result."""
    return records.get(call.database, call.who, job)


@router.delete("/simulations/{job}")
def cancel_job(call: Planner, job: str) -> views.Job:
    """Cancel a job that is still running."""
    return records.cancel(call.database, call.who, job)
