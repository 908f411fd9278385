"""Percolator's tab-separated input format."""

from functools import partial

from .. import loading

read = partial(loading.read, format="pin")
