"""Commands for a staged trial's stages."""

from collections.abc import Sequence
from typing import Annotated

import typer

from allocara.cli import options, reports
from allocara.cli.options import Trial, Url
from allocara.cli.output import AsJson, emit, example, percent, say, table, warn
from allocara.client import Client, Stage
from allocara.errors import Invalid
from allocara.text import quoted, stratum

app = typer.Typer()


@app.command(
    "begin-stage",
    epilog=example(
        "allocara begin-stage staged --share placebo=0.5 --share low=0.5 --share high=0 "
        '--reason "No stock of the high dose"',
    ),
)
def begin_stage(
    trial: Trial,
    share: Annotated[list[str], typer.Option(help="ARM=SHARE, for each open arm. 0 suspends it.")],
    reason: options.Why,
    actor: options.Actor = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Begin a stage with shares that were worked out elsewhere. They hold until the next."""
    shares = dict(map(_share, share))
    if len(shares) < len(share):
        raise Invalid("An arm is given twice.")
    with Client(url) as client:
        stage = client.begin_stage(trial, shares, reason, actor=actor)
    emit(stage, as_json, lambda _: _show([stage]))
    warn(stage.warnings)


def _share(given: str) -> tuple[str, float]:
    arm, _, share = given.rpartition("=")
    try:
        return arm, float(share)
    except ValueError:
        raise Invalid(f"Write --share as ARM=0.5, not as {quoted(given)}.") from None


@app.command(epilog=example("allocara stages staged"))
def stages(trial: Trial, url: Url = None, as_json: AsJson = False) -> None:
    """A staged trial's stages so far, with their shares. Reading them is logged."""
    with Client(url) as client:
        emit(client.stages(trial), as_json, _show)


def _show(found: Sequence[Stage]) -> None:
    if not found:
        return say("The trial has no stages.")
    reports.mark_test(found[0].test_trial)
    arms = list(found[0].shares or ())
    rows = []
    for stage in found:
        begins = [stage.number, stage.first_order, stage.cause.replace("_", " ")]
        each = [(stratum(own.factors), own.shares) for own in stage.strata]
        for name, shares in [*each, ("any other" if each else "all", stage.shares or {})]:
            rows.append([*begins, name, *(percent(shares.get(arm)) for arm in arms)])
            begins = [""] * len(begins)
    return table(["Stage", "From order", "Cause", "Stratum", *arms], rows)
