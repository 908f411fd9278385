"""pepXML, in and out."""

from functools import partial

from .. import loading

read = partial(loading.read, format="pepxml")
