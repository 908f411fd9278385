"""MaxQuant's msms.txt."""

from functools import partial

from .. import loading

read = partial(loading.read, format="maxquant")
