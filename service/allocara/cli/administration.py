"""The `trials` and `tokens` commands."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from allocara.cli import listings, options
from allocara.cli.documents import read_document
from allocara.cli.options import Reason, Trial, Url
from allocara.cli.output import AsJson, emit, err, example, say
from allocara.client import Client
from allocara.errors import Invalid
from allocara.models import parse
from allocara.schemas.scenario import Scenario
from allocara.simulation.population import Population
from allocara.text import listed

trials = typer.Typer(help="Create, list and close trials.", no_args_is_help=True)
tokens = typer.Typer(help="Issue, list and revoke tokens.", no_args_is_help=True)


def _from_plan(plan: dict[str, Any], chosen: str | None, file: Path) -> dict[str, Any]:
    """A trial from a request for `simulate` or `bound`, or from a simulation's result."""
    designs = plan.get("designs") or {"design": plan.get("design", {})}
    if not isinstance(designs, dict):
        raise Invalid(f"In {file}, designs must be an object of named designs.")
    names = [name for name in designs if chosen in (None, str(name))]
    if len(names) != 1:
        raise Invalid(f"Choose one of the designs in {file} with --design: {listed(designs)}.")
    design = designs[names[0]]
    population = Population(parse(Scenario, plan["scenario"]))
    layout = population.layout
    return {
        "arms": layout.arms.names,
        "factors": {n: c.names for n, c in zip(layout.factors.names, layout.levels, strict=True)},
        "outcome": {"type": "binary" if population.binary else "continuous"},
        "design": design.get("design", design) if isinstance(design, dict) else design,
        "planned_size": plan.get("n"),
    }


@trials.command(
    epilog=example(
        "allocara trials create trial.toml",
        "allocara trials create plan.yaml --design adaptive --id planned",
    )
)
def create(
    file: options.File,
    trial_id: Annotated[str | None, typer.Option("--id", help="Instead of the file's.")] = None,
    design: Annotated[str | None, typer.Option(help="Which of a plan's designs.")] = None,
    title: Annotated[str | None, typer.Option(help="Instead of the file's.")] = None,
    max_size: Annotated[int | None, typer.Option(help="Instead of the file's.")] = None,
    blinded: Annotated[bool, typer.Option("--blinded", help="Show codes, not arms.")] = False,
    test_seed: Annotated[int | None, typer.Option(help="Make a repeatable test trial.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Create a trial from its definition, or from a plan that simulate takes or gave."""
    spec = read_document(file)
    if "scenario" in spec:
        spec = _from_plan(spec, design, file)
    elif design is not None:
        raise Invalid(f"--design chooses from a plan, and {file} is a trial's definition.")
    given = {
        "id": trial_id,
        "title": title,
        "max_size": max_size,
        "blinded": blinded or None,
        "test_seed": test_seed,
    }
    spec |= {name: value for name, value in given.items() if value is not None}
    with Client(url) as client:
        emit(client.create_trial(spec), as_json, lambda trial: listings.show_trials([trial]))


@trials.command("list", epilog=example("allocara trials list"))
def list_trials(url: Url = None, as_json: AsJson = False) -> None:
    """The trials that the token reaches."""
    with Client(url) as client:
        emit(client.trials(), as_json, listings.show_trials)


@trials.command(epilog=example("allocara trials show demo --json"))
def show(trial: Trial, url: Url = None, as_json: AsJson = False) -> None:
    """A trial's status and enrolment; with --json, its whole definition."""
    with Client(url) as client:
        emit(client.trial(trial), as_json, lambda found: listings.show_trials([found]))


def _status_command(action: Literal["pause", "resume", "close", "lock"]) -> Callable[..., None]:
    def change(
        trial: Trial,
        reason: Annotated[str, typer.Option(help="Why, for the audit trail.")],
        url: Url = None,
        as_json: AsJson = False,
    ) -> None:
        with Client(url) as client:
            changed = client.set_status(trial, action, reason)
        emit(changed, as_json, lambda found: listings.show_trials([found]))

    return change


_ACTIONS: dict[Literal["pause", "resume", "close", "lock"], str] = {
    "pause": "Stop assignments for now.",
    "resume": "Allow assignments again.",
    "close": "Stop assignments for good. Responses are still taken.",
    "lock": "Stop all changes for good.",
}
for _action, _help in _ACTIONS.items():
    _epilog = example(f'allocara trials {_action} lipid-2 --reason "As the committee decided"')
    trials.command(_action, help=_help, epilog=_epilog)(_status_command(_action))


@tokens.command("create", epilog=example("allocara tokens create north --role edc --site North"))
def create_token(
    name: str,
    role: Annotated[
        list[str],
        typer.Option(
            help="admin, edc, pharmacist, investigator, statistician or metrics. Repeatable."
        ),
    ],
    trial: Annotated[str | None, typer.Option(help="Limit it to this trial.")] = None,
    site: Annotated[str | None, typer.Option(help="Limit it to this site.")] = None,
    expires_at: Annotated[str | None, typer.Option(help="Such as 2030-01-31T00:00Z.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Issue a token, and print it this once."""
    with Client(url) as client:
        issued = client.create_token(name, role, trial=trial, site=site, expires_at=expires_at)
    err.print(f"Token {issued.id}. It is shown this once.")
    emit(issued, as_json, lambda _: say(issued.token))


@tokens.command("list", epilog=example("allocara tokens list"))
def list_tokens(url: Url = None, as_json: AsJson = False) -> None:
    """Every token, without its secret."""
    with Client(url) as client:
        emit(client.tokens(), as_json, listings.show_tokens)


@tokens.command(epilog=example('allocara tokens revoke north --reason "The site has closed"'))
def revoke(
    token: Annotated[str, typer.Argument(help="Its id, or its name.")],
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Revoke a token. It stops working at once."""
    with Client(url) as client:
        ids = [t.id for t in client.tokens() if t.name == token and t.revoked_at is None] or [token]
        if len(ids) > 1:
            raise Invalid(f"Several tokens have this name. Give one id: {listed(ids)}.")
        client.revoke_token(ids[0], reason)
    emit({"revoked": ids[0]}, as_json, lambda _: say(f"Revoked {ids[0]}."))
