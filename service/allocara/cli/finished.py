"""Commands that read a finished trial's file."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from allocara.cli import options, reports
from allocara.cli.documents import write_document
from allocara.cli.options import Size
from allocara.cli.output import AsJson, emit, err, example, progress_bar, warn
from allocara.files.finished import Roles, read_finished
from allocara.files.options import Upload
from allocara.models import Better, parse

app = typer.Typer()

Arm = Annotated[str, typer.Option(metavar="COLUMN", help="The column with the arm.")]
Control = Annotated[str, typer.Option(metavar="VALUE", help="The control arm.")]
Outcome = Annotated[str, typer.Option(metavar="COLUMN", help="The column with the response.")]
Strata = Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="A factor. Repeatable.")]
Treatment = Annotated[str | None, typer.Option(metavar="VALUE", help="Compare only this arm.")]
Event = Annotated[str | None, typer.Option(metavar="VALUE", help="A binary outcome's event.")]
AdjustFor = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN", help="A baseline covariate. Repeatable.")
]

_PILOT = "pilot.csv --arm group --control placebo --outcome ldl --strata risk"


@app.command(epilog=example(f"allocara analyze {_PILOT} --adjust-for ldl_baseline"))
def analyze(
    file: options.File,
    arm: Arm,
    control: Control,
    outcome: Outcome,
    strata: Strata = None,
    adjust_for: AdjustFor = None,
    treatment: Treatment = None,
    event: Event = None,
    level: options.Level = 0.95,
    method: Annotated[
        Literal["finite_sample", "asymptotic"], typer.Option(help="asymptotic needs large strata.")
    ] = "finite_sample",
    margin: Annotated[float, typer.Option(help="For non-inferiority. It needs --better.")] = 0.0,
    better: Annotated[Better | None, typer.Option(help="The direction of benefit.")] = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    as_json: AsJson = False,
) -> None:
    """The stratified estimate from a finished trial's CSV, TSV or xlsx file."""
    from allocara.design.analysis import Analysis
    from allocara.files.analysis import analyze_trial

    analysis = parse(Analysis, {"method": method, "better": better, "margin": margin})
    with progress_bar("Reading"):
        upload = Upload(file.read_bytes(), decimal, encoding, sheet, missing or ())
        roles = Roles(arm, control, outcome, strata or (), treatment, event, adjust_for or ())
        trial = read_finished(upload, roles)
        result = analyze_trial(trial, analysis, level)
    emit(result, as_json, reports.show_estimate)


@app.command(epilog=example(f"allocara scenario {_PILOT} --n 300 --output from-pilot.json"))
def scenario(
    file: options.File,
    arm: Arm,
    control: Control,
    outcome: Outcome,
    strata: Strata = None,
    adjust_for: AdjustFor = None,
    treatment: Treatment = None,
    event: Event = None,
    n: Size = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help=".json or .yaml")] = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    as_json: AsJson = False,
) -> None:
    """Turn pilot data into a request for simulate, bound and trials create.

    The request goes to --output, or else to standard output as JSON. For a continuous outcome
    it holds the pilot's responses.
    """
    from allocara import offline
    from allocara.files.pilot import pilot_request

    with progress_bar("Reading"):
        upload = Upload(file.read_bytes(), decimal, encoding, sheet, missing or ())
        roles = Roles(arm, control, outcome, strata or (), treatment, event, adjust_for or ())
        trial = read_finished(upload, roles)
        request, notices = pilot_request(trial, n)
    if output:
        write_document(request, output)
    if as_json or not output:
        print(json.dumps(request, indent=2))
    exact = offline.bound(
        scenario=request["scenario"], design=request["designs"]["adaptive"], n=request["n"]
    )
    saved = reports.saved(exact.design_variance, exact.equal_allocation_variance)
    err.print(
        f"In a large trial like this pilot, the adaptive design needs {saved} fewer patients "
        "than equal shares for the same precision. Simulate it to see what holds at your size."
    )
    warn(notices)
