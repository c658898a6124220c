"""Finds the folders that lie beside the source in a checkout, and inside the package in a wheel."""

from pathlib import Path


def shipped(name: str) -> Path:
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name
