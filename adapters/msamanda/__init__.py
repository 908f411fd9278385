"""MS Amanda's results, which it calls csv."""

from functools import partial

from .. import loading

read = partial(loading.read, format="msamanda")
