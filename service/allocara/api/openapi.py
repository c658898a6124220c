"""Completes the OpenAPI schema with what the guard and the error handlers do."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from allocara.api.examples import EXAMPLES
from allocara.api.problems import MEDIA_TYPE, Problem
from allocara.files.export import XLSX
from allocara.schemas.requests import ImportRow, NewResponse, RecoveryRow

PUBLIC = ("/healthz", "/readyz")
_ERRORS = {
    "401": "No valid token.",
    "403": "The token's roles or scope do not allow this.",
    "404": "No such trial, participant, token or job.",
    "409": "In conflict with the trial's state.",
    "413": "Past a size limit.",
    "422": "A bad value.",
    "429": "Too many unfinished jobs.",
    "503": "The database is away. Send the request again.",
}


def reference(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


def json_or_file(schema: dict[str, Any], example: str, csv: str) -> dict[str, Any]:
    """The request body of a route that reads it for itself."""
    file = {"schema": {"type": "string", "format": "binary"}}
    content = {
        "application/json": {"schema": schema, "examples": {example: {"value": EXAMPLES[example]}}},
        "text/csv": {"schema": {"type": "string"}, "examples": {example: {"value": csv}}},
        XLSX: file,
    }
    return {"requestBody": {"required": True, "content": content}}


def build_schema(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    _, extra = models_json_schema(
        [
            (Problem, "serialization"),
            *((row, "validation") for row in (ImportRow, RecoveryRow, NewResponse)),
        ],
        ref_template="#/components/schemas/{model}",
    )
    models = schema["components"]["schemas"]
    models |= extra["$defs"]
    del models["HTTPValidationError"], models["ValidationError"]
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    content = {MEDIA_TYPE: {"schema": reference("Problem")}}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            possible = dict.fromkeys(_ERRORS, path not in PUBLIC)
            possible["503"] = path != "/healthz"
            possible["409"] = possible["413"] = method == "post"
            possible["429"] = method == "post" and "202" in operation["responses"]
            for status in filter(possible.get, _ERRORS):
                operation["responses"][status] = {
                    "description": _ERRORS[status],
                    "content": content,
                }
            if path not in (*PUBLIC, "/invitations/accept"):
                operation["security"] = [{"token": []}]
    return schema
