"""Mascot's dat format, read without the vendor's library."""

from functools import partial

from .. import loading

read = partial(loading.read, format="dat")
