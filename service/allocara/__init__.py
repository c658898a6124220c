"""Allocara: adaptive randomization for clinical trials.

Public: the names below, `allocara.client` and `allocara.errors`. All other modules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from allocara.version import __version__

if TYPE_CHECKING:
    from allocara.client import Client
    from allocara.offline import analyze, bound, calibrate, plan_from_pilot, simulate

__all__ = ["Client", "__version__", "analyze", "bound", "calibrate", "plan_from_pilot", "simulate"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a program that needs only the client starts quickly.
    if name not in __all__:
        raise AttributeError(f"module 'allocara' has no attribute {name!r}")
    module = "allocara.client" if name == "Client" else "allocara.offline"
    return getattr(importlib.import_module(module), name)
