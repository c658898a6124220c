"""REDCap's API: form-encoded POSTs to one address."""

import json
import os
from collections.abc import Iterable
from typing import Any, Self

import httpx

from allocara.errors import Invalid, Unauthorized, Unavailable
from allocara.text import as_web_address

Row = dict[str, str]


class Redcap:
    def __init__(self, url: str) -> None:
        self._url = as_web_address(url)
        self._token = os.environ.get("REDCAP_TOKEN", "").strip()
        if not self._token:
            raise Unauthorized("Set REDCAP_TOKEN to the project's API token.")
        self._http = httpx.Client(timeout=httpx.Timeout(300, connect=10))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def project(self) -> dict[str, Any]:
        return dict(self._call(dict, content="project"))

    def metadata(self) -> list[Row]:
        return list(self._call(list, content="metadata"))

    def forms_by_event(self) -> list[Row]:
        return list(self._call(list, content="formEventMapping"))

    def records(self, fields: Iterable[str], events: Iterable[str]) -> list[Row]:
        narrowed = {f"fields[{i}]": field for i, field in enumerate(fields)}
        narrowed |= {f"events[{i}]": event for i, event in enumerate(events)}
        rows = self._call(
            list,
            content="record",
            type="flat",
            rawOrLabel="raw",
            decimalCharacter=".",
            exportDataAccessGroups="true",
            **narrowed,
        )
        return [{name: str(value).strip() for name, value in row.items()} for row in rows]

    def write(self, row: Row) -> None:
        answer = self._call(
            dict,
            content="record",
            type="flat",
            overwriteBehavior="normal",
            forceAutoNumber="false",
            returnContent="count",
            data=json.dumps([row]),
        )
        if str(answer.get("count")) != "1":
            raise Invalid("REDCap accepted the request but changed no record.", "redcap_refused")

    def _call(self, expected: type, **form: str) -> Any:
        form |= {"token": self._token, "format": "json", "returnFormat": "json"}
        try:
            reply = self._http.post(self._url, data=form)
        except httpx.TransportError as error:
            raise Unavailable(f"No answer from REDCap: {error}.", "redcap_unavailable") from None
        try:
            answer = reply.json()
        except ValueError:
            answer = None
        if reply.status_code < 500 and isinstance(answer, dict) and "error" in answer:
            said = str(answer["error"]).replace(self._token, "[token]")
            kind = Unauthorized if reply.status_code in (401, 403) else Invalid
            raise kind(f"REDCap said: {said}", "redcap_refused")
        if not reply.is_success or not isinstance(answer, expected):
            message = (
                f"REDCap answered {reply.status_code} without data. Its address ends in /api/."
            )
            raise Unavailable(message, "redcap_unavailable")
        return answer
