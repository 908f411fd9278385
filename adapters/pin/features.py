"""A PIN file brings its own features."""

from ...core.features.peptide import Features
from ...schemas.results import SearchResults


def features(results: SearchResults) -> Features:
    return {}
