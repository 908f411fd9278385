"""Tide's tab-separated results, and those of Comet when Crux runs it."""

from functools import partial

from .. import loading

read = partial(loading.read, format="tide")
