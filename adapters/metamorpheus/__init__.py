"""MetaMorpheus's psmtsv."""

from functools import partial

from .. import loading

read = partial(loading.read, format="metamorpheus")
