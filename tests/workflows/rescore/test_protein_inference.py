import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from experiment import acquire, random_proteome, write_proteome
from lxml import etree
from pyteomics import fasta
from quick_search import Database, write_pin
from support import SAMPLES, openms_share, read_tsv, schema
from truth import false_share, sampling_error, with_protein_truth, with_truth

import psmsift
from psmsift import Barista, PsmsiftError
from psmsift.core.proteins import barista

FASTA = SAMPLES / "proteome.fasta"


@pytest.fixture(scope="module")
def homologous(tmp_path_factory):
    sets = []
    for seed in range(6):
        folder, rng = tmp_path_factory.mktemp("homologous"), np.random.default_rng(seed)
        proteome = random_proteome(rng, 400, homologous=0.3)
        run = acquire(rng, proteome, 1500)
        sets.append(
            (
                psmsift.read(write_pin(folder / "run.pin", rng, Database(proteome), run)),
                write_proteome(folder, proteome),
                run,
            )
        )
    return sets


@pytest.mark.long
@pytest.mark.parametrize(
    "method",
    ["picked", Barista(), Barista(hidden_units=0, multitask=True, parsimonious=True)],
    ids=["picked", "barista", "variant"],
)
def test_the_false_share_of_groups_is_within_sampling_error_of_the_nominal_rate(homologous, method):
    shares = []
    for results, database, run in homologous:
        rescored = psmsift.rescore(results, method="percolator", proteins=method, fasta=database, fdr=0.1)
        assert rescored.summary["proteins"]["method"] == ("picked" if method == "picked" else "barista")
        assert rescored.summary["accepted"]["rescored"]["proteins"] > 80
        shares.append(false_share(with_protein_truth(rescored.proteins, {"run": run}), 0.1))
    assert 0.01 < np.mean(shares) <= 0.1 + 2.5 * sampling_error(0.1, 80 * len(shares))


def test_barista_ignores_row_order_and_threads(homologous):
    results = homologous[0][0]
    shuffled = replace(results, psms=results.psms.sample(fraction=1, shuffle=True, seed=1))
    first, second = (
        psmsift.rescore(each, method="engine", proteins="barista", threads=n)
        for each, n in ((results, 1), (shuffled, 2))
    )
    assert first.proteins.equals(second.proteins)


def test_barista_on_too_little_data_picks_instead(sample):
    rescored = psmsift.rescore(replace(sample, psms=sample.psms.head(60)), proteins="barista")
    assert rescored.summary["proteins"]["method"] == "picked"
    assert any("Barista" in warning for warning in rescored.summary["warnings"])


def test_the_table_and_mzidentml_tell_the_same(rescored, tmp_path):
    rescored.write(tmp_path, "tsv,mzid")
    targets, decoys = (read_tsv(tmp_path / name) for name in ("proteins.tsv", "proteins.decoy.tsv"))
    assert targets.columns[:7] == ["proteins", "peptides", "accepted_peptides", "psms", "score", "q_value", "pep"]
    best = targets.row(0, named=True)
    psms = rescored.psms.filter(pl.col("proteins").list.contains(best["proteins"].split(";")[0]))
    assert (best["psms"], best["peptides"]) == (len(psms), psms["sequence"].n_unique())
    assert not set(targets["proteins"].str.extract("^([^;]*)")) & set(decoys["proteins"].str.extract("^DECOY_([^;]*)"))

    document = etree.parse(tmp_path / "results.mzid")
    schema(openms_share() / "SCHEMAS" / "mzIdentML1.2.0.xsd").assertValid(document)
    groups = document.findall(".//{*}ProteinAmbiguityGroup")
    assert len(groups) == len(targets) + len(decoys)
    assert all(group.find(".//{*}cvParam[@accession='MS:1002401']") is not None for group in groups)
    passing = sum(group.find("{*}cvParam[@accession='MS:1002415']").get("value") == "true" for group in groups)
    assert passing == int(document.find(".//{*}cvParam[@accession='MS:1002404']").get("value"))
    assert passing == (pl.concat([targets, decoys])["q_value"] <= 0.01).sum() > 200


def test_a_fasta_file_gives_inspects_hits_all_their_proteins():
    proteome = {header.split()[0]: sequence for header, sequence in fasta.read(str(FASTA))}
    results = psmsift.read(SAMPLES / "run.inspect.txt.gz")
    for i_equals_l in (False, True):
        peptides = psmsift.rescore(results, method="engine", fasta=FASTA, i_equals_l=i_equals_l).peptides.head(300)
        fold = (lambda text: text.replace("I", "L")) if i_equals_l else str
        folded = {name: fold(protein) for name, protein in proteome.items()}
        expected = [
            {name for name, protein in folded.items() if fold(sequence) in protein} for sequence in peptides["sequence"]
        ]
        assert [set(names) for names in peptides["proteins"]] == expected
        assert max(map(len, expected)) > 1


def test_mascots_automatic_decoys_stay_apart_from_their_targets_and_pair_with_them():
    facts = psmsift.rescore(
        psmsift.read(SAMPLES / "run.dat.gz", features="basic"), method="engine", fasta=FASTA
    ).summary["proteins"]
    assert facts["paired_decoy_groups"] == facts["decoy_groups"] > 300


def test_decoys_that_cannot_be_paired_are_counted_plainly(sample):
    renamed = pl.col("proteins").list.eval(pl.element().str.replace("DECOY_SIM", "DECOY_other"))
    summary = psmsift.rescore(sample.with_columns(renamed), method="engine").summary
    assert summary["proteins"]["paired_decoy_groups"] == 0
    assert any("plain target-decoy counting" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">P1\nMKAAAGGG\n", "holds only 0% of the target peptides of run.sqt"),
        (">DECOY_P1\nMKAAAGGG\n", "holds only decoy proteins"),
        ("MKAAA\n>P1\nMK\n", "line 1: expected a FASTA header"),
        (">P1\nMK1AA\n", "line 2: 'MK1AA' is no sequence"),
        (">P1\nMK\n>P2\n", "line 3: P2 has no sequence"),
        ("; note\n>P1\nMK\n>\nMK\n", "line 4: the header has no accession"),
        (">P1\n>P2\nMK\n", "line 1: P1 has no sequence"),
        (">P1 a\nMK\n>P1 b\nMR\n", "line 3: the accession P1 is used again"),
    ],
)
def test_a_wrong_or_malformed_fasta_file_is_reported_before_training(sample, write, monkeypatch, text, message):
    monkeypatch.delattr("psmsift.workflows.rescore.scoring.Scorer.score")
    with pytest.raises(PsmsiftError, match=f"db.fasta.*{message}"):
        psmsift.rescore(sample, fasta=write("db.fasta", text))


def test_baristas_features_pass_the_gate_even_where_no_psm_model_is_trained(sample):
    leaking = sample.with_columns(**{"feature:innocent": pl.col("is_decoy") * 1.0})
    clean, rescored = (psmsift.rescore(each, method="engine", proteins="barista") for each in (sample, leaking))
    assert any("Barista: The feature innocent is left out" in warning for warning in rescored.summary["warnings"])
    assert rescored.proteins.equals(clean.proteins)


@pytest.mark.parametrize("proteins", ["picked", "barista"])
@pytest.mark.parametrize(("method", "ratio", "scale"), [("engine", 1, 1), ("engine", 0.8, 1.25), ("reset", 0.8, 2.5)])
def test_protein_q_values_count_the_extra_decoy_and_the_ratio(sample, tmp_path, proteins, method, ratio, scale):
    psmsift.rescore(replace(sample, decoy_ratio=ratio), method=method, proteins=proteins).write(tmp_path, "tsv")
    targets, decoys = (read_tsv(tmp_path / name) for name in ("proteins.tsv", "proteins.decoy.tsv"))
    ahead = np.array([[(side["score"] >= score).sum() for side in (targets, decoys)] for score in targets["score"]])
    fdr = np.minimum(scale * (ahead[:, 1] + 1) / ahead[:, 0], 1)
    assert targets["q_value"].to_numpy() == pytest.approx(np.minimum.accumulate(fdr[::-1])[::-1])


def test_barista_keeps_up_with_picking_on_real_searches(corpus):
    for name in ("pin/percolatorTab.pin", "runs/erwinia_tmt/search.pin.gz"):
        results = psmsift.read(corpus / name)
        picked, found = (psmsift.rescore(results, proteins=method).summary for method in ("picked", "barista"))
        assert found["proteins"]["method"] == "barista"
        counts = found["accepted"]
        assert (
            counts["engine"]["proteins"]
            < counts["rescored"]["proteins"]
            >= 0.97 * picked["accepted"]["rescored"]["proteins"]
        )


@pytest.mark.long
def test_the_treatments_of_shared_peptides_differ_and_the_bold_one_warns(homologous):
    results, database, _ = homologous[0]
    found = {
        name: psmsift.rescore(results, method="engine", proteins=Barista(**settings), fasta=database, fdr=0.05)
        for name, settings in {"guarded": {}, "best": {"parsimonious": True}, "all": {"non_parsimonious": True}}.items()
    }
    assert len({tuple(each.proteins["score"]) for each in found.values()}) == 3
    warnings = {name: " ".join(each.summary["warnings"]) for name, each in found.items()}
    assert "shared peptides" not in warnings["guarded"]
    counts = re.search(r"(\d+) of (\d+) accepted groups pass only by shared peptides.* 2.6% ", warnings["all"])
    assert 0 < int(counts[1]) < int(counts[2]) == found["all"].summary["accepted"]["rescored"]["proteins"]
    assert found["all"].summary["audit"]["verdict"] == "inconclusive"


@pytest.mark.long
def test_multi_task_training_ranks_the_peptides_and_holds_their_error_rate(homologous, tmp_path):
    shares = []
    for results, _, run in homologous[:3]:
        usual, shared = (
            psmsift.rescore(results, method="engine", proteins=Barista(multitask=on)) for on in (False, True)
        )
        assert shared.peptides["score"].is_sorted(descending=True) and shared.psms[:, :13].equals(usual.psms[:, :13])
        assert (shared.peptides["q_value"] <= 0.05).sum() > 1.03 * (usual.peptides["q_value"] <= 0.05).sum()
        shares.append(false_share(with_truth(shared.peptides, {"run": run}), 0.1))
    assert np.mean(shares) <= 0.1 + 2.5 * sampling_error(0.1, 1500)
    shared.write(tmp_path, "parquet")
    psms = pl.read_parquet(tmp_path / "results.parquet").filter(~pl.col("is_decoy")).join(shared.peptides, "peptide")
    assert psms["peptide_q_value"].equals(psms["q_value_right"])


@pytest.fixture(scope="module")
def with_twins(sample):
    """Each of the best peptides with an I also has a tied twin, in a protein of its own."""
    best = sample.psms.filter(~pl.col("is_decoy"), pl.col("engine_score") > 3, pl.col("sequence").str.contains("I"))
    twins = best.with_columns(pl.col("sequence", "peptide").str.replace("I", "L"))
    twins = twins.with_columns(proteins=pl.concat_list("TWIN_" + pl.col("sequence")))
    return replace(sample, psms=pl.concat([sample.psms, twins]))


@pytest.mark.parametrize("proteins", ["picked", "barista"])
@pytest.mark.parametrize("has_fasta", [False, True])
def test_no_group_rests_on_a_tie_between_i_and_l(with_twins, write, proteins, has_fasta):
    names = with_twins.psms["proteins"].explode().unique().sort()
    text = FASTA.read_text() + "".join(f">{name}\nK{name[5:]}\n" for name in names if name.startswith("TWIN_"))
    options = {"method": "engine", "proteins": proteins, "fasta": write("db.fasta", text) if has_fasta else None}

    def alone(rescored):
        is_twin = pl.col("proteins").list.eval(pl.element().str.starts_with("TWIN_")).list.all()
        return len(rescored.proteins.filter(is_twin, pl.col("q_value") <= 0.01))

    assert alone(psmsift.rescore(with_twins, **options)) == 0
    assert alone(psmsift.rescore(with_twins, **options, i_equals_l=False)) > 20


def test_twins_count_as_one_peptide_of_their_proteins(sample, with_twins):
    plain, twinned = (psmsift.rescore(each, method="engine").proteins for each in (sample, with_twins))
    assert twinned["peptides"].sum() == plain["peptides"].sum()


def test_baristas_training_finds_groups_that_its_start_does_not(sample, monkeypatch):
    def count():
        summary = psmsift.rescore(sample, method="engine", proteins="barista", fdr=0.02).summary
        return summary["accepted"]["rescored"]["proteins"]

    trained = count()
    monkeypatch.setattr(barista, "_RATE", 0)
    assert trained > 1.03 * count()


def test_peptides_keep_their_scores_if_baristas_fail_the_audit(sample, rescored, monkeypatch):
    train = barista.train

    def leaking(groups, features, psm_peptides, *others):
        trained = train(groups, features, psm_peptides, *others)
        decoys = groups.links["peptide"].filter(groups.is_decoy[groups.links["protein_group"]])
        return trained._replace(psm_scores=trained.psm_scores - 9 * np.isin(psm_peptides, decoys))

    monkeypatch.setattr(barista, "train", leaking)
    result = psmsift.rescore(sample, proteins=Barista(multitask=True))
    assert (result.summary["audit"]["verdict"], result.summary["proteins"]["method"]) == ("fell back", "barista")
    assert result.peptides[:, :13].equals(rescored.peptides[:, :13])
