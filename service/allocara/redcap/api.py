"""REDCap's API: form-encoded POSTs to one address."""

import html
import json
import os
import re
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, Self

import httpx

from allocara.errors import Invalid, Unauthorized, Unavailable, Unreachable
from allocara.text import as_web_address

Row = dict[str, str]

# REDCap bans an address that passes 600, and other programs may share this one.
_REQUESTS_A_MINUTE = 300
_MARKUP = re.compile(r"<(script|style)\b.*?</\1>|<[^>]*>", re.DOTALL | re.IGNORECASE)


class Refused(Invalid):
    """REDCap's own refusal. An import's has a line for each value that it did not take."""

    code = "redcap_refused"

    def __init__(self, said: str) -> None:
        super().__init__(f"REDCap said: {said}")
        self.said = said


class Redcap:
    def __init__(self, url: str) -> None:
        self._url = as_web_address(url)
        self._token = os.environ.get("REDCAP_TOKEN", "").strip()
        if not self._token:
            raise Unauthorized("Set REDCAP_TOKEN to the project's API token.")
        self._http = httpx.Client(timeout=httpx.Timeout(300, connect=10))
        self._sent = deque[float](maxlen=_REQUESTS_A_MINUTE)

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

    def repeating(self) -> list[Row]:
        """An entry without a form stands for its whole event.

        It takes the right to design the project. Without that, only records tell what repeats.
        """
        try:
            return list(self._call(list, content="repeatingFormsEvents"))
        except (Unauthorized, Refused):
            return []

    def records(
        self, fields: Iterable[str], events: Iterable[str] = (), names: Iterable[str] = ()
    ) -> list[Row]:
        narrowed = {
            f"{kind}[{i}]": value
            for kind, values in (("fields", fields), ("events", events), ("records", names))
            for i, value in enumerate(values)
        }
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

    def write(self, rows: list[Row]) -> None:
        """One row for each record. REDCap takes all of them, or none."""
        answer = self._call(
            dict,
            content="record",
            type="flat",
            overwriteBehavior="normal",
            forceAutoNumber="false",
            returnContent="count",
            data=json.dumps(rows),
        )
        if str(answer.get("count")) != str(len(rows)):
            raise Invalid("REDCap accepted the request but changed no record.", "redcap_refused")

    def _wait_for_a_turn(self) -> None:
        if len(self._sent) == self._sent.maxlen:
            time.sleep(max(0, self._sent[0] + 60 - time.monotonic()))
        self._sent.append(time.monotonic())

    def _call(self, expected: type, **form: str) -> Any:
        form |= {"token": self._token, "format": "json", "returnFormat": "json"}
        self._wait_for_a_turn()
        try:
            reply = self._http.post(self._url, data=form)
        except httpx.TransportError as error:
            raise Unreachable(f"No answer from REDCap: {error}.", "redcap_unavailable") from None
        try:
            answer = reply.json()
        except ValueError:
            answer = None
        status, has_error = reply.status_code, isinstance(answer, dict) and "error" in answer
        if reply.is_success and not has_error and isinstance(answer, expected):
            return answer
        said = str(answer["error"] if has_error else reply.text).replace(self._token, "[token]")
        if status == 429 or status >= 500 or (status in (401, 403) and not has_error):
            reason = " ".join(html.unescape(_MARKUP.sub(" ", said[:20_000])).split())[:300]
            detail = f"REDCap answered {status}" + (
                f": {reason}" if reason else ", with no reason."
            )
            # A 5xx may come from what was sent, or from its size. The others hold for any request.
            raise (Unavailable if status >= 500 else Unreachable)(detail, "redcap_unavailable")
        if not has_error:
            detail = f"REDCap answered {status} without data. Its address ends in /api/."
            raise Unavailable(detail, "redcap_unavailable")
        if status in (401, 403):
            raise Unauthorized(f"REDCap said: {said}", "redcap_refused")
        raise Refused(said)
