"""Files in and out: a folder for each format, and ``parsing``, ``steps``, ``writing`` and ``stored`` for the rest."""

from importlib import import_module
from pathlib import Path
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """So that ``psmsift.adapters.mascot.read`` works after a plain ``import psmsift``."""
    if (Path(__file__).parent / name / "__init__.py").is_file():
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
