"""Reads request bodies: limited in size, and JSON only as strictly as it is defined."""

import json
from typing import Any

from starlette.requests import ClientDisconnect, Request

from allocara import limits
from allocara.errors import Invalid, TooLarge
from allocara.models import without_repeats


async def read_body(request: Request, most: int) -> bytes:
    too_large = TooLarge(f"The request's body is over this route's limit of {most >> 20} MiB.")
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    body = bytearray()
    try:
        async for piece in request.stream():
            body += piece
            if len(body) > most:
                raise too_large
    except ClientDisconnect:
        raise Invalid("The request's body was cut short.", "malformed_json") from None
    return bytes(body)


def is_json(request: Request, body: bytes) -> bool:
    """For routes that also take a file. `curl -d` calls JSON a form, so the start decides then."""
    declared = request.headers.get("content-type", "").lower()
    if "json" in declared or "csv" in declared:
        return "json" in declared
    return body[:100].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[", b"")


def _check_nesting(value: Any) -> None:
    level = [value]
    for _ in range(limits.NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        level = [inner for c in containers for inner in (c.values() if isinstance(c, dict) else c)]
    raise RecursionError


def parse_json(body: bytes) -> Any:
    """NaN and Infinity get through, so that the field that holds one can be named."""
    try:
        text = body.decode(json.detect_encoding(body))
        value = json.loads(text, object_pairs_hook=without_repeats)
        _check_nesting(value)
        if "\\ud" in text or "\\uD" in text:
            json.dumps(value, ensure_ascii=False).encode()  # fails on half a surrogate pair
    except RecursionError:
        raise TooLarge(f"The JSON is nested over {limits.NESTING} deep.", "too_deep") from None
    except UnicodeError:
        raise Invalid("The body is not valid UTF-8 text.", "malformed_json") from None
    except json.JSONDecodeError as error:
        raise Invalid(f"The body is not valid JSON: {error}.", "malformed_json") from None
    except ValueError:
        raise Invalid("The JSON holds a number that is too long.", "malformed_json") from None
    return value
