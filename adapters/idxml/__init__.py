"""OpenMS's idXML."""

from functools import partial

from .. import loading

read = partial(loading.read, format="idxml")
