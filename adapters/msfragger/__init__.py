"""MSFragger's tab-separated results."""

from functools import partial

from .. import loading

read = partial(loading.read, format="msfragger")
