"""Commands that need no server."""

import json
import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from allocara.cli import options, reports
from allocara.cli.documents import read_document, write_document
from allocara.cli.output import AsJson, emit, err, example, progress_bar, say, warn
from allocara.errors import Invalid
from allocara.files.finished import Roles, read_finished
from allocara.files.options import Upload
from allocara.shipped import shipped

app = typer.Typer()

Size = Annotated[int | None, typer.Option("--n", help="Participants, instead of the file's.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the result in this .png, .svg or .pdf file.")]
Arm = Annotated[str, typer.Option(metavar="COLUMN", help="The column with the arm.")]
Control = Annotated[str, typer.Option(metavar="VALUE", help="The control arm.")]
Outcome = Annotated[str, typer.Option(metavar="COLUMN", help="The column with the response.")]
Strata = Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="A factor. Repeatable.")]
Treatment = Annotated[str | None, typer.Option(metavar="VALUE", help="If there are more arms.")]
Event = Annotated[str | None, typer.Option(metavar="VALUE", help="A binary outcome's event.")]

_PILOT = "pilot.csv --arm group --control placebo --outcome ldl --strata risk"


def _request(file: Path, plot: Path | None, **overrides: Any) -> tuple[dict[str, Any], bool]:
    """The request, and whether the file named its designs.

    One file serves both `simulate` and `bound`. It may also be a bare scenario.
    """
    if plot and (plot.suffix.lower() not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()):
        raise Invalid("--plot needs a .png, .svg or .pdf file in a folder that exists.")
    document = read_document(file)
    request = {"scenario": document} if "strata" in document else document
    named = "designs" in request
    if named and "design" in request:
        raise Invalid(f"{file} has both design and designs. Keep one.")
    request.setdefault("designs", {"design": request.pop("design", {})})
    return request | {name: value for name, value in overrides.items() if value is not None}, named


def _without(request: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in request.items() if name not in names}


@app.command(epilog=example("allocara simulate plan.yaml --replicates 2000 --plot plan.png"))
def simulate(
    file: options.File,
    n: Size = None,
    replicates: Annotated[int | None, typer.Option(help="Trials for each design.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes the numbers repeatable.")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Default: every core.")] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Compare designs by simulation. FILE is the request, as JSON, YAML or TOML."""
    from allocara import offline

    request, _ = _request(file, plot, n=n, replicates=replicates, seed=seed)
    request = _without(request, "power", "alpha")
    with progress_bar("Simulating (a first run compiles)") as progress:
        result = offline.simulate(request, threads=threads, progress=progress)
    emit(result, as_json, reports.show_simulation)
    if plot:
        from allocara.cli.plots import plot_simulation

        plot_simulation(result, plot)


@app.command(epilog=example("allocara bound plan.yaml --power 0.9"))
def bound(
    file: options.File,
    n: Size = None,
    power: Annotated[float | None, typer.Option(help="For the sample size. Default: 0.8.")] = None,
    alpha: Annotated[float | None, typer.Option(help="Two-sided. Default: 0.05.")] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """The exact bound, targets and sample size. FILE is the request, as JSON, YAML or TOML.

    A request for simulate works too; the JSON then has one result for each design's name.
    """
    from allocara import offline

    request, named = _request(file, plot, n=n, power=power, alpha=alpha)
    designs = request["designs"]
    if not isinstance(designs, dict) or not designs:
        raise Invalid("designs must be an object with at least one named design.")
    shared = _without(request, "designs", "replicates", "seed", "level", "monitor")
    results = {str(name): offline.bound(shared, design=design) for name, design in designs.items()}
    emit(results if named else results["design"], as_json, lambda _: reports.show_bounds(results))
    if plot:
        from allocara.cli.plots import plot_bounds

        plot_bounds(results, plot)


@app.command(epilog=example(f"allocara analyze {_PILOT}"))
def analyze(
    file: options.File,
    arm: Arm,
    control: Control,
    outcome: Outcome,
    strata: Strata = None,
    treatment: Treatment = None,
    event: Event = None,
    level: options.Level = 0.95,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    as_json: AsJson = False,
) -> None:
    """The stratified estimate from a finished trial's CSV, TSV or xlsx file."""
    from allocara import offline

    with progress_bar("Reading"):
        upload = Upload(file.read_bytes(), decimal, encoding, sheet, missing or ())
        trial = read_finished(upload, Roles(arm, control, outcome, strata or (), treatment, event))
        result = offline.analyze_trial(trial, level)
    emit(result, as_json, reports.show_estimate)


@app.command(epilog=example(f"allocara scenario {_PILOT} --n 300 --output from-pilot.json"))
def scenario(
    file: options.File,
    arm: Arm,
    control: Control,
    outcome: Outcome,
    strata: Strata = None,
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

    with progress_bar("Reading"):
        upload = Upload(file.read_bytes(), decimal, encoding, sheet, missing or ())
        trial = read_finished(upload, Roles(arm, control, outcome, strata or (), treatment, event))
        request, notices = offline.pilot_request(trial, n)
    if output:
        write_document(request, output)
    if as_json or not output:
        print(json.dumps(request, indent=2))
    exact = offline.bound(scenario=request["scenario"], n=request["n"])
    saved = reports.saved(exact.design_variance, exact.equal_allocation_variance)
    err.print(
        f"In a large trial like this pilot, the adaptive design needs {saved} fewer patients "
        "than 1:1 for the same precision. Simulate it to see what holds at your size."
    )
    warn(notices)


@app.command(epilog=example("allocara examples my-examples"))
def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path(),
    as_json: AsJson = False,
) -> None:
    """Copy the example files that the other commands' examples use. No file is replaced."""
    folder.mkdir(parents=True, exist_ok=True)
    sources = [file for file in sorted(shipped("examples").iterdir()) if file.is_file()]
    new = [shutil.copy(file, folder) for file in sources if not (folder / file.name).exists()]
    emit(new, as_json, lambda _: say(f"Copied {len(new)} files to {folder}."))
