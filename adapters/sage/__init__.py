"""Sage's results, as TSV or Parquet."""

from functools import partial

from .. import loading

read = partial(loading.read, format="sage")
