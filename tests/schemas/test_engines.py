import pytest

from psmsift.schemas.engines import engine_named


@pytest.mark.parametrize(
    ("description", "name"),
    [("crux tide-search", "Tide"), ("PeptideShaker OMSSA", "OMSSA"), ("PeptideFinder", "unknown engine")],
)
def test_the_word_peptide_does_not_name_tide(description, name):
    assert engine_named(description).name == name
