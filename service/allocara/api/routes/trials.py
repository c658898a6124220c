"""Trials and their status."""

from typing import Annotated

from allocara.access.roles import Permission
from allocara.api.examples import example
from allocara.api.guard import Call, TrialId, guarded_router, permit
from allocara.schemas import views
from allocara.schemas.requests import ArmClosure, NewTrial, Reasoned
from allocara.trials import lifecycle

router = guarded_router("trials")
# Apart, so that the docs list these last: after them the other examples would be refused.
status_router = guarded_router("status")

Admin = Annotated[Call, permit(Permission.MANAGE_TRIALS)]
Reader = Annotated[Call, permit(Permission.READ_TRIALS)]
Why = Annotated[Reasoned, example("status")]


@router.post("/trials", status_code=201)
def create_trial(call: Admin, new: Annotated[NewTrial, example("trial")]) -> views.Trial:
    """Admin. The definition cannot change afterwards."""
    return lifecycle.create_trial(call.database, call.who, new)


@router.get("/trials")
def list_trials(call: Reader) -> list[views.Trial]:
    """The trials that the token reaches."""
    return lifecycle.list_trials(call.database, call.who)


@router.get("/trials/{trial}")
def get_trial(call: Reader, trial: TrialId) -> views.Trial:
    """The definition, status, enrolment and outstanding responses."""
    return lifecycle.get_trial(call.database, call.who, trial)


@status_router.post("/trials/{trial}/close-arm")
def close_arm(
    call: Admin, trial: TrialId, request: Annotated[ArmClosure, example("close-arm")]
) -> views.Trial:
    """Admin. Nobody else gets this arm. Its participants stay, and still respond."""
    return lifecycle.close_arm(call.database, call.who, trial, request)


@status_router.post("/trials/{trial}/pause")
def pause(call: Admin, trial: TrialId, why: Why) -> views.Trial:
    """Admin. No assignments until it is resumed."""
    return lifecycle.set_status(call.database, call.who, trial, "paused", why)


@status_router.post("/trials/{trial}/resume")
def resume(call: Admin, trial: TrialId, why: Why) -> views.Trial:
    """Admin. For a paused trial."""
    return lifecycle.set_status(call.database, call.who, trial, "active", why)


@status_router.post("/trials/{trial}/close")
def close(call: Admin, trial: TrialId, why: Why) -> views.Trial:
    """Admin. No more assignments, for good. Responses are still taken."""
    return lifecycle.set_status(call.database, call.who, trial, "closed", why)


@status_router.post("/trials/{trial}/lock")
def lock(call: Admin, trial: TrialId, why: Why) -> views.Trial:
    """Admin. No more changes, for good."""
    return lifecycle.set_status(call.database, call.who, trial, "locked", why)
