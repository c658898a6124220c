"""The command's entry point, and the one place where errors become messages."""

import json
import sys
from typing import Annotated

import typer

from allocara.cli import (
    administration,
    finished,
    intake,
    operations,
    participants,
    planning,
    redcap,
    remote,
    serve,
    stages,
    tokens,
)
from allocara.cli.output import err, safe
from allocara.errors import AllocaraError, describe_problem
from allocara.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # it would print local variables, secrets among them
    rich_markup_mode=None,
)
for _group in (serve, planning, finished, intake, participants, remote, stages, operations):
    app.add_typer(_group.app)
app.add_typer(administration.trials, name="trials")
app.add_typer(tokens.tokens, name="tokens")
app.add_typer(redcap.app, name="redcap")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def allocara(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Adaptive randomization for clinical trials.

    Commands that call a server find it by ALLOCARA_URL and ALLOCARA_TOKEN. The files in the
    commands' examples come from `allocara examples`.
    """


def main() -> None:
    try:
        app()
    except OSError as error:
        _fail(
            AllocaraError(f"{error.filename or 'A file'}: {error.strerror or error}", "file_error")
        )
    except AllocaraError as error:
        _fail(error)


def _fail(error: AllocaraError) -> None:
    if "--json" in sys.argv:
        print(json.dumps({"code": error.code, "detail": error.detail, "errors": error.errors}))
    lines = [describe_problem(problem) for problem in error.errors]
    text = "\n  ".join([f"{len(lines)} problems:", *lines]) if len(lines) > 1 else error.detail
    err.print(safe(f"Error: {text}"), style="red")
    sys.exit(1)
