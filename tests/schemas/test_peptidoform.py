import numpy as np
import polars as pl
import pyopenms
import pytest
from pyteomics import mass
from support import psi_ms

from psmsift.schemas import unimod
from psmsift.schemas.engines import COUNTS, ENGINES
from psmsift.schemas.enzymes import ENZYMES, find_enzyme
from psmsift.schemas.masses import AMINO_ACIDS
from psmsift.schemas.parameters import Modification
from psmsift.schemas.peptidoform import canonical, modification_sites, peptide_masses, with_shifts


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("PEM[16]K", "PEM[Oxidation]K"),
        ("PEM[15.99]K", "PEM[Oxidation]K"),
        ("PEM[+15.9994]K", "PEM[Oxidation]K"),
        ("S[79.90]K", "S[+79.9]K"),
        ("A[16]K", "A[+16]K"),
        ("K[42.047]K[42.0106]", "K[Trimethyl]K[Acetyl]"),
        ("[UNIMOD:737]-AK[unimod:737]", "[TMT6plex]-AK[TMT6plex]"),
        ("AK[UNIMOD:1363]", "AK[Crotonyl]"),
        ("AK-[-0.984]", "AK-[Amidated]"),
        ("AK[0.0]", "AK"),
    ],
)
def test_modifications_get_names_only_where_the_mass_supports_them(written, expected):
    assert canonical(pl.Series([written])).to_list() == [expected]


def test_fixed_modifications_apply_exactly_once():
    fixed = [Modification("C", 57.021464, True), Modification("n", 229.162932, True), Modification("c", 14.01565, True)]
    peptides = pl.Series(["CAC[57.02]", "[229.16]-C[-17.027]K-[14.016]", "M[Cation:Na]C"])
    expected = [
        "[TMT6plex]-C[Carbamidomethyl]AC[Carbamidomethyl]-[Methyl]",
        "[TMT6plex]-C[Carbamidomethyl][Ammonia-loss]K-[Methyl]",
        "[TMT6plex]-M[Cation:Na]C[Carbamidomethyl]-[Methyl]",
    ]
    assert canonical(peptides, fixed).to_list() == expected
    assert canonical(pl.Series(expected), fixed).to_list() == expected


def test_random_peptides_give_back_their_sites_and_the_mass_of_pyteomics():
    rng = np.random.default_rng(0)
    sequences = ["".join(rng.choice(list(AMINO_ACIDS + "UO"), rng.integers(1, 30))) for _ in range(300)]
    shifts = [
        sorted((int(rng.integers(len(s) + 2)), float(rng.integers(500, 900))) for _ in range(rng.integers(5)))
        for s in sequences
    ]
    peptides = pl.Series(
        [with_shifts(s, [(at, f"{m:+}") for at, m in pairs]) for s, pairs in zip(sequences, shifts, strict=True)]
    )
    sites = modification_sites(peptides).select("row", "position", "site", "mass").rows()
    assert sites == [(row, at, f"n{sequences[row]}c"[at], m) for row, pairs in enumerate(shifts) for at, m in pairs]
    expected = [mass.fast_mass(s) + sum(m for _, m in pairs) for s, pairs in zip(sequences, shifts, strict=True)]
    assert peptide_masses(peptides) == pytest.approx(expected, abs=1e-4)


def test_average_and_ambiguous_masses():
    expected = mass.calculate_mass("PEPTIDEMWCK", average=True)
    assert peptide_masses(pl.Series(["PEPTIDEMWCK"]), average=True)[0] == pytest.approx(expected, abs=0.01)
    assert np.isnan(peptide_masses(pl.Series(["PEPXK"]))[0])


def test_common_modifications_agree_with_unimod():
    database = pyopenms.ModificationsDB()
    entries = (database.getModification(index) for index in range(database.getNumberOfModifications()))
    known = {m.getUniModRecordId(): (m.getId(), m.getDiffMonoMass(), m.getDiffAverageMass()) for m in entries}
    for entry in unimod.COMMON:
        assert (entry.name, entry.mass, entry.average_mass) == known[entry.accession]


def test_terms_agree_with_the_vocabulary():
    scores = [score for engine in ENGINES for score in engine.scores] + list(COUNTS)
    terms = [(score.accession, score.term) for score in scores if score.accession]
    terms += [owner.term for owner in (*ENGINES, *ENZYMES.values()) if owner.term]
    assert [(accession, psi_ms()[accession].name.replace("\\", "")) for accession, _ in terms] == terms


@pytest.mark.parametrize(
    ("description", "name"),
    [
        ("Trypsin(KR/P) (2)", "trypsin"),
        ("trypsin/p-full-digest", "trypsin/p"),
        ("No_Enzyme", "none"),
        ("Lys_C", "lys-c"),
    ],
)
def test_enzymes_are_recognised_as_files_spell_them(description, name):
    assert find_enzyme(description).name == name
