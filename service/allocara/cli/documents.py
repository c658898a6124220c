"""Reads and writes requests and settings as JSON, YAML or TOML."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import yaml

from allocara.errors import Invalid
from allocara.files.encodings import decode, may_be_garbled
from allocara.files.options import Upload
from allocara.models import Notice, without_repeats
from allocara.text import quoted

# Under these fields, and in these, true and false are names like any other.
_HOLD_NAMES = ("arms", "factors", "add_levels", "where", "stratify_by", "adjust_for", "values")
_NAMES = ("id", "title", "name", "test_seed", "equals")


class _Word(str):
    """YAML's true or false as it was spelled, until its place shows what it is."""


class _Loader(yaml.SafeLoader):
    """Reads plain values as JSON would. By YAML 1.1, no is false, 010 is 8 and 1e3 is text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own attribute)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        without_repeats([(str(key.value), None) for key, _ in node.value])
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "-?(0|[1-9][0-9]*)",
    "float": r"-?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: _Word(node.value))


def _settled(value: Any, is_name: bool, texts: list[str], seen: dict[tuple[int, bool], Any]) -> Any:
    """With each true and false as a flag or a name. Every text is added to `texts`."""
    if isinstance(value, dict | list):
        # YAML's aliases can repeat a small part beyond counting.
        if (place := (id(value), is_name)) not in seen:
            seen[place] = (
                [_settled(item, is_name, texts, seen) for item in value]
                if isinstance(value, list)
                else {
                    _settled(key, True, texts, seen): _settled(
                        item, is_name or key in _HOLD_NAMES + _NAMES, texts, seen
                    )
                    for key, item in value.items()
                }
            )
        return seen[place]
    if isinstance(value, _Word):
        return str(value) if is_name else value.lower() == "true"
    if isinstance(value, str):
        texts.append(value)
    return str(value).lower() if is_name and isinstance(value, bool) else value


def read_document(path: Path) -> dict[str, Any]:
    guessed, texts = list[Notice](), list[str]()
    try:
        text, suffix = decode(Upload(path.read_bytes()), guessed), path.suffix.lower()
    except Invalid as error:
        raise Invalid(
            f"{path} is not text in a known encoding. Save it as UTF-8.", error.code
        ) from None
    try:
        if suffix == ".toml":
            document = tomllib.loads(text)
        elif suffix in (".yaml", ".yml"):
            document = yaml.load(text, _Loader)
        else:
            document = json.loads(text, object_pairs_hook=without_repeats)
        document = _settled(document, False, texts, {})
    except (ValueError, KeyError, AttributeError, yaml.YAMLError, RecursionError) as error:
        kinds = {".toml": "TOML", ".yaml": "YAML", ".yml": "YAML"}
        raise Invalid(f"{path} is not valid {kinds.get(suffix, 'JSON')}: {error}") from None
    if not isinstance(document, dict):
        raise Invalid(f"{path} must hold an object with named fields.")
    # A trial keeps its names for good, so a warning would come too late.
    if guessed and (doubtful := next(filter(may_be_garbled, texts), None)):
        raise Invalid(
            f"{path} is not UTF-8, and what reads as {quoted(doubtful)} in Windows-1252 is "
            "another word in other code pages. Save the file as UTF-8.",
            "bad_encoding",
        )
    return document


def write_document(document: dict[str, Any], path: Path) -> None:
    if path.suffix.lower() == ".toml":
        raise Invalid("Requests are written as JSON or YAML. Use the ending .json or .yaml.")
    text = json.dumps(document, indent=2, ensure_ascii=False)
    if path.suffix.lower() in (".yaml", ".yml"):  # every text in quotes, so none can be mistaken
        text = yaml.dump(
            document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
        )
    write_private(path, text.encode())


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def write_private(path: Path, data: bytes) -> None:
    """A new file that holds participants' data is readable by its owner alone."""
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
