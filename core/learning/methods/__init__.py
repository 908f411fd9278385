"""The methods that learn a score. To add one, write a module with a `Method` and list it here and in the options."""

from . import auto, kall2007, percolator, reset

METHODS = {"auto": auto.METHOD, "percolator": percolator.METHOD, "kall2007": kall2007.METHOD, "reset": reset.METHOD}
