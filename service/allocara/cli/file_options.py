"""The options that say how to read a file, written once for every command that takes one."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from allocara.cli import options
from allocara.files.options import Upload
from allocara.schemas.batches import BatchOptions


def repeatable(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} Repeatable.")


@dataclass(frozen=True)
class Reading:
    where: Annotated[
        list[str] | None, repeatable("COLUMN=VALUE", "Keep these rows; with !=, the others.")
    ] = None
    recode: Annotated[list[str] | None, repeatable("COLUMN:OLD=NEW", "Translate a value.")] = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None
    sheet: options.Sheet = None
    missing: options.Missing = None

    def upload(self, file: Path) -> Upload:
        several = (self.missing or (), self.where or (), self.recode or ())
        return Upload(file.read_bytes(), self.decimal, self.encoding, self.sheet, *several)


@dataclass(frozen=True)
class Sending(Reading):
    column: Annotated[
        list[str] | None, repeatable("FIELD=HEADER", "Where the file has a field.")
    ] = None
    reason: options.Reason = None
    actor: options.Actor = None
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file and store nothing.")
    ] = False

    def batch(self) -> BatchOptions:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return cast(BatchOptions, given)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes an option for each of its fields."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(p.annotation).parameters
        for name, p in own.items()
        if inspect.isclass(p.annotation) and is_dataclass(p.annotation)
    }
    flat = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in own.items()
        for field in (groups[name].values() if name in groups else [parameter])
    ]

    @wraps(command)
    def run(**given: Any) -> None:
        for name, fields in groups.items():
            given[name] = own[name].annotation(**{field: given.pop(field) for field in fields})
        command(**given)

    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
