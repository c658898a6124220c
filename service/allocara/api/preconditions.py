"""If-Match, by which a change is made only to what its sender has seen."""

from typing import Annotated

from fastapi import Depends, Header

_MEANING = "A version that a read or a dry run gave. If that has changed since, the answer is 412."


async def _versions(
    if_match: Annotated[str | None, Header(description=_MEANING)] = None,
) -> list[str] | None:
    if if_match is None or if_match.strip() == "*":
        return None
    # A proxy that compresses makes a tag weak.
    return [tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")]


IfMatch = Annotated[list[str] | None, Depends(_versions)]
