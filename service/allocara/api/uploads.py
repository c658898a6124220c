"""A request's body as a file, with the parameters that say how to read it."""

from typing import Annotated

from fastapi import Depends, Query, Request

from allocara import limits
from allocara.api.bodies import read_body
from allocara.errors import Invalid
from allocara.files.options import DecimalMark, Upload
from allocara.models import Key

_Several = list[str] | None


async def uploaded(
    request: Request,
    decimal: Annotated[DecimalMark | None, Query(description="A file's decimal mark.")] = None,
    encoding: Annotated[Key | None, Query(description="A file's code page.")] = None,
    sheet: Annotated[Key | None, Query(description="A workbook's sheet.")] = None,
    missing: Annotated[_Several, Query(description="More codes for missing.")] = None,
    where: Annotated[_Several, Query(description="COLUMN=VALUE or COLUMN!=VALUE.")] = None,
    recode: Annotated[_Several, Query(description="COLUMN:OLD=NEW.")] = None,
) -> Upload:
    body = await read_body(request, limits.UPLOAD_BYTES)
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Invalid("Send the file itself as the body, not as a form.", "unreadable_file")
    return Upload(body, decimal, encoding, sheet, missing or (), where or (), recode or ())


File = Annotated[Upload, Depends(uploaded)]
