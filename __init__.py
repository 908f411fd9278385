"""Convert and rescore proteomics search results.

The names in ``__all__`` and each adapter's ``read`` are the public interface. They load on first use, so that
importing the package costs nothing.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .adapters.loading import read
    from .adapters.tables import from_table
    from .schemas.errors import PsmsiftError
    from .schemas.options import Barista
    from .schemas.results import SearchResults
    from .workflows.cascade.library import cascade
    from .workflows.convert import convert
    from .workflows.decoys import write_decoys
    from .workflows.describe import describe
    from .workflows.rescore.result import Rescored
    from .workflows.rescore.run import rescore

__version__ = "0.2.0"
__all__ = [
    "Barista",
    "PsmsiftError",
    "Rescored",
    "SearchResults",
    "cascade",
    "convert",
    "describe",
    "from_table",
    "read",
    "rescore",
    "write_decoys",
]

_HOMES = {
    "Barista": ".schemas.options",
    "PsmsiftError": ".schemas.errors",
    "Rescored": ".workflows.rescore.result",
    "SearchResults": ".schemas.results",
    "cascade": ".workflows.cascade.library",
    "convert": ".workflows.convert",
    "describe": ".workflows.describe",
    "from_table": ".adapters.tables",
    "read": ".adapters.loading",
    "rescore": ".workflows.rescore.run",
    "write_decoys": ".workflows.decoys",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name == "adapters":
        return import_module(".adapters", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
