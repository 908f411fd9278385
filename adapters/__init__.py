"""Files in and out: a module or folder for each format, and ``parsing``, ``steps``, ``writing`` and ``stored``."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """So that ``psmsift.adapters.mascot.read`` works after a plain ``import psmsift``."""
    if name.isidentifier() and not name.startswith("_") and find_spec(f".{name}", __name__):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
