"""X!Tandem's XML results."""

from functools import partial

from .. import loading

read = partial(loading.read, format="xtandem")
