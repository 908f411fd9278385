"""SEQUEST's sqt format, also as written by Comet, Crux and ProLuCID."""

from functools import partial

from .. import loading

read = partial(loading.read, format="sqt")
