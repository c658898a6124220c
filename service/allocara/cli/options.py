"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from allocara.files.options import DecimalMark

File = Annotated[Path, typer.Argument(metavar="FILE", exists=True, dir_okay=False)]
Level = Annotated[float, typer.Option(help="The confidence level.")]

Decimal = Annotated[DecimalMark | None, typer.Option(help="The file's decimal mark, if unclear.")]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, if not UTF or cp1252.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet, if several fit.")]
Missing = Annotated[list[str] | None, typer.Option(help="A code for a missing value. Repeatable.")]

Url = Annotated[
    str | None, typer.Option(help="The server. Default: ALLOCARA_URL, else http://127.0.0.1:8000.")
]
Trial = Annotated[str, typer.Argument(metavar="TRIAL")]
Actor = Annotated[str | None, typer.Option(help="The person acting, for the audit trail.")]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit trail.")]
Why = Annotated[str, typer.Option(help="Why, for the audit trail.")]
Size = Annotated[int | None, typer.Option("--n", help="Participants, instead of the file's.")]
