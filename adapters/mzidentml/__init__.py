"""mzIdentML: 1.0 to 1.3 in, 1.2 out."""

from functools import partial

from .. import loading

read = partial(loading.read, format="mzid")
