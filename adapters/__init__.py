"""One folder per file format; the modules beside them are what the formats share."""

from importlib import import_module
from pathlib import Path
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """So that ``psmsift.adapters.mascot.read`` works after a plain ``import psmsift``."""
    if (Path(__file__).parent / name / "__init__.py").is_file():
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
