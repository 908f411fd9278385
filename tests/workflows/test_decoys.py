import re

import pytest
from pyteomics import fasta, parser
from support import SAMPLES, cli

PROTEIN = "MACDEKGHILPRSTVWYK"
TRYPSIN = r"[KR](?=[^P])"


@pytest.mark.parametrize(
    ("options", "expected"),
    [("--by protein", "KYWVTSRPLIHGKEDCAM"), ("--by peptide", "MEDCAKGPLIHRSYWVTK")],
)
def test_reversed_decoys(write, tmp_path, options, expected):
    cli(
        "decoys",
        write("a.fasta", f">P1 a kinase\n{PROTEIN.lower()}*\n"),
        "-o",
        tmp_path / "b.fasta",
        "--method",
        "reverse",
        *options.split(),
    )
    assert list(map(tuple, fasta.read(str(tmp_path / "b.fasta")))) == [
        ("P1 a kinase", PROTEIN),
        ("DECOY_P1 a kinase", expected),
    ]


def test_shuffled_decoys_are_seeded_and_keep_termini_and_sharing(write, tmp_path):
    def shuffled(seed):
        source = write("a.fasta", f">P1\n{PROTEIN}\n>P2\nAAR{PROTEIN}\n")
        assert (
            cli("decoys", source, "-o", tmp_path / "b.fasta", "--decoys-only", "--seed", seed, "--overwrite").exit_code
            == 0
        )
        return [sequence for _, sequence in fasta.read(str(tmp_path / "b.fasta"))]

    first, second = shuffled(1)
    assert re.fullmatch("M[ACDE]{4}KG[HILP]{4}RS[TVWY]{4}K", first)
    assert sorted(first) == sorted(PROTEIN)
    assert first != PROTEIN
    assert second == "AAR" + first
    assert shuffled(1)[0] == first != shuffled(2)[0]
    assert "already holds decoys" in cli("decoys", tmp_path / "b.fasta", "-o", tmp_path / "c.fasta").stderr


def entrapment_database(path, *options):
    result = cli("decoys", SAMPLES / "proteome.fasta", "-o", path, "--entrapment", "--overwrite", *options)
    assert result.exit_code == 0, result.output
    return {header.split()[0]: sequence for header, sequence in fasta.read(str(path))}


@pytest.mark.long
def test_each_peptide_has_an_entrapment_twin_of_its_mass_that_no_protein_holds(tmp_path):
    proteins = entrapment_database(tmp_path / "a.fasta")
    names = [name for name in proteins if name.startswith("SIM")]
    assert set(proteins) == {mark + name for name in names for mark in ("", "ENTRAP_", "DECOY_", "DECOY_ENTRAP_")}

    def peptides(mark):
        return {(name, at): text for name in names for at, text in parser.xcleave(proteins[mark + name], TRYPSIN, 0, 8)}

    real, twins, decoys = peptides(""), peptides("ENTRAP_"), peptides("DECOY_")
    pairs = {(text, twins[place]) for place, text in real.items() if place in twins}
    paired = [(text, twin) for text, twin in pairs if sorted(text) == sorted(twin) and text[-1] == twin[-1]]
    assert len(paired) > 0.98 * len(set(real.values()))
    assert len(dict(paired)) == len(paired)  # a shared peptide has one twin
    assert not {twin for _, twin in paired} & set(real.values())
    assert len(set(twins.values()) & set(decoys.values())) < 0.002 * len(twins)


@pytest.mark.long
def test_entrapment_follows_the_seed_and_can_leave_decoys_to_the_engine(tmp_path):
    first, again, other = (entrapment_database(tmp_path / "a.fasta", "--no-decoys", "--seed", n) for n in (1, 1, 2))
    assert first == again != other
    assert not any(name.startswith("DECOY_") for name in first)
    assert (
        "already holds entrapment" in cli("decoys", tmp_path / "a.fasta", "-o", tmp_path / "b", "--entrapment").stderr
    )


@pytest.mark.parametrize("options", ["--no-decoys", "--entrapment --by protein --enzyme none"])
def test_options_that_leave_no_entrapment_are_refused(tmp_path, options):
    assert cli("decoys", SAMPLES / "proteome.fasta", "-o", tmp_path / "a.fasta", *options.split()).exit_code == 2
