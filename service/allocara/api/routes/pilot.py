"""A pilot trial's file as a plan."""

from typing import Annotated

from fastapi import Query

from allocara import limits
from allocara.access.roles import Permission
from allocara.api.guard import Call, guarded_router, permit
from allocara.api.uploads import File
from allocara.errors import Invalid
from allocara.files.finished import Roles
from allocara.files.overview import describe_columns
from allocara.files.pilot import planned_pilot
from allocara.models import Key
from allocara.schemas.files import Pilot
from allocara.schemas.outcome_types import OutcomeType

router = guarded_router("planning and jobs")

_CSV = "group,ldl\nplacebo,131\nplacebo,144\ndrug,118\ndrug,127\n"
_BODY = {
    "text/csv": {"schema": {"type": "string"}, "examples": {"pilot": {"value": _CSV}}},
    "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
}


@router.post("/pilot", openapi_extra={"requestBody": {"required": True, "content": _BODY}})
def pilot(
    call: Annotated[Call, permit(Permission.SIMULATE)],
    file: File,
    arm: Annotated[Key | None, Query(description="The column with the arm.")] = None,
    control: Annotated[Key | None, Query(description="The control arm.")] = None,
    outcome: Annotated[Key | None, Query(description="The column with the response.")] = None,
    strata: Annotated[list[Key] | None, Query(description="Factors' columns.")] = None,
    adjust_for: Annotated[list[Key] | None, Query(description="Covariates' columns.")] = None,
    treatment: Annotated[Key | None, Query(description="Keep only this other arm.")] = None,
    event: Annotated[list[Key] | None, Query(description="A binary outcome's event.")] = None,
    outcome_type: OutcomeType | None = None,
    id: Annotated[Key | None, Query(description="The column with ids, or none.")] = None,
    n: Annotated[int | None, Query(ge=2, le=limits.SIMULATED_SIZE)] = None,
) -> Pilot:
    """Admin or statistician. A file's columns; with arm, control and outcome, a plan from it too.

    Nothing is stored.
    """
    if not any((arm, control, outcome, strata, adjust_for, treatment, event, outcome_type, id, n)):
        columns, notices = describe_columns(file)
        return Pilot(columns=columns, plan=None, understood=None, warnings=notices)
    if arm is None or control is None or outcome is None:
        raise Invalid("A plan needs arm, control and outcome. For the columns alone, give none.")
    roles = Roles(
        arm,
        control,
        outcome,
        strata or (),
        adjust_for or (),
        treatment,
        event or (),
        outcome_type,
        id,
    )
    return planned_pilot(file, roles, n)
