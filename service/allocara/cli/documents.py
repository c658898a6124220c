"""Reads and writes requests and settings as JSON, YAML or TOML."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import yaml

from allocara.errors import Invalid
from allocara.files.delimited import decode
from allocara.files.options import Upload
from allocara.models import without_repeats


class _Loader(yaml.SafeLoader):
    """Reads plain values as JSON would. By YAML 1.1, no is false, 010 is 8 and 1e3 is text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own attribute)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        without_repeats([(str(key.value), None) for key, _ in node.value])
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|",
    "bool": "true|false",
    "int": "-?(0|[1-9][0-9]*)",
    "float": r"-?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_document(path: Path) -> dict[str, Any]:
    text, suffix = decode(Upload(path.read_bytes()), []), path.suffix.lower()
    try:
        if suffix == ".toml":
            document = tomllib.loads(text)
        elif suffix in (".yaml", ".yml"):
            document = yaml.load(text, _Loader)
        else:
            document = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, KeyError, AttributeError, yaml.YAMLError, RecursionError) as error:
        kinds = {".toml": "TOML", ".yaml": "YAML", ".yml": "YAML"}
        raise Invalid(f"{path} is not valid {kinds.get(suffix, 'JSON')}: {error}") from None
    if not isinstance(document, dict):
        raise Invalid(f"{path} must hold an object with named fields.")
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
