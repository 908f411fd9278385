"""The methods that learn a score. docs/architecture.md lists the steps of adding one."""

from . import auto, kall2007, percolator, reset

METHODS = {"auto": auto.METHOD, "percolator": percolator.METHOD, "kall2007": kall2007.METHOD, "reset": reset.METHOD}
