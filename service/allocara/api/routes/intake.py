"""How data come in: assigning, responses, imports and recovery."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response

from allocara import limits
from allocara.access.roles import Permission
from allocara.api.bodies import is_json, parse_json, read_body
from allocara.api.examples import example
from allocara.api.guard import Call, TrialId, guarded_router, permit
from allocara.api.openapi import json_or_file, reference
from allocara.errors import Invalid, TooLarge
from allocara.files.options import DecimalMark, Upload
from allocara.models import Key, Prose, parse
from allocara.schemas import views
from allocara.schemas.batches import BatchReport
from allocara.schemas.requests import Enrolment, NewResponse
from allocara.trials import assignment, batches, imports, recovery, responses

router = guarded_router("participants")


@dataclass(frozen=True)
class Sent:
    """A body that may be JSON or a file. It is parsed in the route's thread: it may be large."""

    upload: Upload
    is_json: bool
    options: batches.Batch

    def content(self) -> Any:
        return parse_json(self.upload.data) if self.is_json else self.upload

    def participants(self) -> batches.Batch:
        content = self.content()
        if not isinstance(content, Upload | list):
            raise Invalid("The body must be a list of participants, or a file.")
        return replace(self.options, source=content)


async def _sent(
    request: Request,
    dry_run: Annotated[bool, Query(description="Check everything and store nothing.")] = False,
    reason: Annotated[Prose | None, Query(description="For rows that give none.")] = None,
    actor: Key | None = None,
    decimal: Annotated[DecimalMark | None, Query(description="A file's decimal mark.")] = None,
    encoding: Annotated[Key | None, Query(description="A file's code page.")] = None,
    sheet: Annotated[Key | None, Query(description="A workbook's sheet.")] = None,
    missing: Annotated[list[str] | None, Query(description="More codes for missing.")] = None,
) -> Sent:
    body = await read_body(request, limits.UPLOAD_BYTES)
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Invalid("Send the file itself as the body, not as a form.", "unreadable_file")
    upload = Upload(body, decimal, encoding, sheet, missing or ())
    return Sent(upload, is_json(request, body), batches.Batch([], dry_run, reason, actor))


@router.post(
    "/trials/{trial}/assign",
    status_code=201,
    responses={200: {"model": views.Assignment, "description": "Assigned earlier."}},
)
def assign(
    call: Annotated[Call, permit(Permission.ASSIGN)],
    trial: TrialId,
    request: Annotated[Enrolment, example("assign")],
    response: Response,
) -> views.Assignment:
    """EDC. Randomize a participant. The same participant again gets the same answer."""
    result, new = assignment.assign(call.database, call.who, trial, request)
    response.status_code = 201 if new else 200
    return result


@router.post(
    "/trials/{trial}/responses",
    status_code=201,
    responses={200: {"model": views.Receipt | BatchReport, "description": "None is new."}},
    openapi_extra=json_or_file(
        {"oneOf": [reference("NewResponse"), {"type": "array", "items": reference("NewResponse")}]},
        "response",
        "participant_id,value\nP-001,131.5\n",
    ),
)
def respond(
    call: Annotated[Call, permit(Permission.RESPOND)],
    trial: TrialId,
    sent: Annotated[Sent, Depends(_sent)],
    response: Response,
) -> views.Receipt | BatchReport:
    """EDC. One response; or a list, CSV, TSV or xlsx file of them, all rows or none."""
    content, options = sent.content(), sent.options
    if isinstance(content, Upload | list):
        batch = replace(options, source=content)
        report = responses.record_responses(call.database, call.who, trial, batch)
        response.status_code = 201 if report.recorded and not options.dry_run else 200
        return report
    if len(sent.upload.data) > limits.JSON_BYTES:
        raise TooLarge(f"One response is limited to {limits.JSON_BYTES >> 20} MiB.")
    one = parse(NewResponse, content)
    one.reason, one.actor = one.reason or options.reason, one.actor or options.actor
    receipt = responses.respond(call.database, call.who, trial, one, options.dry_run)
    response.status_code = 201 if receipt.result == "recorded" and not options.dry_run else 200
    return receipt


@router.post(
    "/trials/{trial}/import",
    status_code=201,
    responses={200: {"model": BatchReport, "description": "A dry run."}},
    openapi_extra=json_or_file(
        {"type": "array", "items": reference("ImportRow")},
        "import",
        "participant_id,risk,sex,arm,value\nE-002,low,m,treatment,122\n",
    ),
)
def import_participants(
    call: Annotated[Call, permit(Permission.IMPORT)],
    trial: TrialId,
    sent: Annotated[Sent, Depends(_sent)],
    response: Response,
) -> BatchReport:
    """Admin. Participants randomized elsewhere, as a list, CSV, TSV or xlsx: all rows or none."""
    response.status_code = 200 if sent.options.dry_run else 201
    return imports.import_participants(call.database, call.who, trial, sent.participants())


@router.post(
    "/trials/{trial}/recover",
    status_code=201,
    responses={200: {"model": BatchReport, "description": "A dry run, or none was lost."}},
    openapi_extra=json_or_file(
        {"type": "array", "items": reference("RecoveryRow")},
        "recover",
        "participant_id,risk,sex,code\nE-001,high,f,ENV-17\n",
    ),
)
def recover(
    call: Annotated[Call, permit(Permission.IMPORT)],
    trial: TrialId,
    sent: Annotated[Sent, Depends(_sent)],
    response: Response,
) -> BatchReport:
    """Admin. After a restore, bring participants back by id, factors and code, without arms."""
    report = recovery.recover(call.database, call.who, trial, sent.participants())
    response.status_code = 201 if report.recovered and not report.dry_run else 200
    return report
