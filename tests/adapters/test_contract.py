"""What every reading adapter must do. A new format needs a row in SAMPLE_FILES."""

import bz2
import gzip
import io
import lzma
import random
import re
import zipfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import pytest
import zstandard
from polars.testing import assert_frame_equal
from support import SAMPLES, assert_same_psms, cli, read_tsv, text_of

import psmsift
from psmsift import PsmsiftError
from psmsift.adapters import registry
from psmsift.schemas.peptidoform import PROFORMA, peptide_masses
from psmsift.schemas.results import FEATURE, PSM_COLUMNS, prefixed

pytestmark = pytest.mark.usefixtures("few_folds")

# format: (sample file, what starts a candidate, a part of the file that stands for one numbered spectrum)
SAMPLE_FILES = {
    "sqt": ("run.sqt", r"(?m)^M\t", r"(?m)^S\t(\d+).*\n(?:[ML].*\n)*"),
    "pin": ("run.pin.gz", r"(?m)^run_", r"(?m)^run_(\d+).*\n"),
    "table": ("run.tsv", r"(?m)^run\tscan", r"(?m)^run\tscan=(\d+).*\n"),
    "inspect": ("run.inspect.txt.gz", r"(?m)^run.mgf", r"(?m)^run.mgf\t(\d+).*\n"),
    "dat": ("run.dat.gz", r"(?m)^q\d+_p\d+=\d", r'(?m)^(?:q[a-z]*(\d+).*\n|--gc.*\n.*"query(\d+)"\n\n(?:\w.*\n)*)'),
    "pepxml": ("run.pep.xml.gz", "<search_hit ", r'(?s) <spectrum_query spectrum="run.(\d+).*?</spectrum_query>\n'),
    "xtandem": ("run.t.xml.gz", 'type="model"', r'(?s)<group id="(\d+)".*?</group>\n</group>\n'),
    "sage": ("run.sage.tsv.gz", r"\trun.mgf\t", r"(?m)^.*\trun\.(\d+).*\n"),
    "tide": ("run.tide.txt.gz", r"(?m)^run.mgf", r"(?m)^run.mgf\t(\d+).*\n"),
    "comet": ("run.comet.txt.gz", r"(?m)^\d", r"(?m)^(\d+)\t.*\n"),
    "msfragger": ("run.msfragger.tsv.gz", r"(?m)^\d", r"(?m)^(\d+)\t.*\n"),
    "msamanda": ("run.msamanda.csv.gz", r"(?m)^\d", r"(?m)^(\d+)\t.*\n"),
    "maxquant": ("run.msms.txt.gz", r"(?m)^run\t", r"(?m)^run\t(\d+).*\n"),
    "metamorpheus": ("run.psmtsv.gz", r"(?m)^run\t", r"(?m)^run\t(\d+).*\n"),
    "idxml": ("run.idXML.gz", "<PeptideHit ", r"(?s)<PeptideIdentification \S*scan=(\d+).*?Identification>\n"),
    "mzid": (
        "run.mzid.gz",
        "<SpectrumIdentificationItem ",
        r'(?s)<SpectrumIdentificationResult id="r(\d+).*?Result>\n',
    ),
}

SCRATCH = TemporaryDirectory()

each_format = pytest.mark.parametrize("name", SAMPLE_FILES)


@cache
def sample_path(name):
    """Our own table is no sample file, so it is made from one."""
    if name != "table":
        return SAMPLES / SAMPLE_FILES[name][0]
    assert cli("convert", SAMPLES / "run.sqt", "-o", Path(SCRATCH.name, "run.tsv")).exit_code == 0
    return Path(SCRATCH.name, "run.tsv")


@cache
def sample_of(name):
    return psmsift.read(sample_path(name))


@cache
def excerpt(name, spectra=12):
    part = SAMPLE_FILES[name][2]
    text = re.sub(part, lambda found: found[0] * (int(found[found.lastindex]) <= spectra), text_of(sample_path(name)))
    if name == "mzid":  # keep only the sequences that the remaining hits refer to
        text = re.sub(
            r'(?m)^<Peptide\w* id="[pe](\d+).*\n', lambda found: found[0] * (int(found[1]) <= 2 * spectra), text
        )
        used = set(re.findall('dBSequence_ref="(.*?)"', text))
        text = re.sub(r'<DBSequence id="(.*?)".*\n', lambda found: found[0] * (found[1] in used), text)
    if name == "idxml":
        used = set(" ".join(re.findall('protein_refs="(.*?)"', text)).split())
        text = re.sub(r'<ProteinHit id="(.*?)".*\n', lambda found: found[0] * (found[1] in used), text)
    return re.sub(r"(?m)^(?:H\tCometParams\tadd_|\s*<parameter name=\"add_).*\n", "", text)


def with_scans(psms):
    position = pl.col("native_id").str.extract(r"index=(\d+)").cast(pl.Int64)
    scans = pl.Series(re.findall(r"SCANS=(\d+)", text_of(SAMPLES / "run.mgf.gz"))).cast(pl.Int64)
    return psms.with_columns(pl.col("scan").fill_null(pl.lit(scans).gather(position)))


def test_every_readable_format_is_under_contract():
    assert set(SAMPLE_FILES) == {entry.name for entry in registry.FORMATS}


@each_format
def test_the_table_is_complete_and_no_row_is_lost(name):
    results = sample_of(name)
    psms = results.psms
    assert results.format == name
    assert dict(list(psms.schema.items())[: len(PSM_COLUMNS)]) == PSM_COLUMNS
    required = [
        "run",
        "spectrum_id",
        "native_id",
        "charge",
        "peptide",
        "is_decoy",
        "hit_list",
        "engine_rank",
        "engine_score",
    ]
    assert psms.select(required).null_count().sum_horizontal().item() == 0
    assert psms["peptide"].str.contains(PROFORMA).all()
    assert psms["proteins"].list.len().min() > 0
    candidate = SAMPLE_FILES[name][1]
    assert len(psms) + results.dropped.total() == len(re.findall(candidate, text_of(sample_path(name))))


@each_format
def test_peptides_masses_and_scores_agree_with_the_truth(name):
    results = sample_of(name)
    psms = with_scans(results.psms)
    assert results.warnings == ()
    assert peptide_masses(psms["peptide"]) == pytest.approx(psms["calculated_mass"].to_numpy(), abs=0.02)
    best = psms.top_k(300, by="engine_score").join(read_tsv(SAMPLES / "truth.tsv"), "scan")
    assert (best["peptide"] == best["peptide_right"]).sum() > 285
    assert (best["charge"] == best["charge_right"]).all()
    assert (best["observed_mass"] - best["calculated_mass"]).abs().median() < 0.03


@each_format
def test_no_feature_tells_wrong_targets_from_decoys(name):
    foreign = read_tsv(SAMPLES / "truth.tsv").filter(kind="foreign")
    wrong = with_scans(sample_of(name).psms).join(foreign, "scan", how="semi")
    features = prefixed(wrong, FEATURE)
    assert len(features) >= 8
    for feature in features:
        ranks = wrong[FEATURE + feature].fill_null(0).rank().to_numpy() / len(wrong)
        is_decoy = wrong["is_decoy"].to_numpy()
        assert abs(ranks[is_decoy].mean() - ranks[~is_decoy].mean()) < 0.05, feature


@each_format
def test_the_adapter_works_alone(name, write):
    path = write("run.data", excerpt(name))
    adapter = getattr(psmsift.adapters, registry.format_named(name).package.lstrip("."))
    assert_frame_equal(adapter.read(path).psms, psmsift.read(path).psms)


@pytest.mark.long
@each_format
@pytest.mark.parametrize("suffix", [".pin", ".mzid", ".pep.xml", ".tsv", ".parquet"])
def test_what_convert_writes_is_read_back_as_the_same_psms(name, suffix, write, tmp_path):
    source = write("run.data", excerpt(name, 60))
    assert cli("convert", source, "-o", tmp_path / f"converted{suffix}").exit_code == 0
    assert_same_psms(psmsift.read(tmp_path / f"converted{suffix}").psms, psmsift.read(source).psms)


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/run.data", text)
    return content.getvalue()


SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd in two frames": lambda text: b"".join(zstandard.compress(part.encode()) for part in (text[:99], text[99:])),
    "zip": zipped,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: text.encode("latin-1"),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
}


@pytest.mark.long
@each_format
@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_a_file_was_saved_changes_nothing(name, form, write):
    text = excerpt(name).replace("SIM", "SÎM")
    clean = psmsift.read(write("run.data", text)).psms
    results = psmsift.read(write("mes résultats/run.data", SAVED_AS[form](text)))
    saved = results.psms
    assert any("Latin-1" in warning for warning in results.warnings) == (form == "latin-1")
    assert "SÎM" in clean["proteins"][0][0]
    assert_frame_equal(saved.drop("line", "hit_list"), clean.drop("line", "hit_list"))


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zstd in two frames", "zip"])
def test_a_cut_in_packed_data_is_refused(form, write):
    with pytest.raises(PsmsiftError, match="data is truncated or damaged"):
        psmsift.read(write("run.data", SAVED_AS[form](excerpt("sqt"))[:-30]))


def damaged(content, rng):
    at, lines = rng.randrange(len(content)), content.splitlines(keepends=True)
    line = rng.randrange(len(lines))
    word = rng.choice(list(re.finditer(rb"[\w.+-]+", content)))
    odd = rng.choice([b"", b"-1", b"0", b"nan", b"inf", b"1e999", b"9" * 30, b"abc", b"[", b"X", b'"', b"\xff"])
    return rng.choice(
        [
            content[:at],
            content[:at] + content[at + rng.randrange(1, 40) :],
            content[:at] + bytes([rng.randrange(256)]) + content[at + 1 :],
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
            *[content[: word.start()] + odd + content[word.end() :]] * 4,
        ]
    )


@pytest.mark.long
@each_format
def test_damaged_files_give_a_result_or_one_of_our_errors(name, write):
    rng, content, refused = random.Random(name), excerpt(name).encode(), 0
    for _ in range(60):
        path = write("run.data", damaged(content, rng))
        try:
            psms = psmsift.read(path).psms
        except PsmsiftError as error:
            refused += 1
            assert error.path == path
            assert error.remedy
        else:
            assert np.isfinite(psms["engine_score"].to_numpy()).all()
            assert (
                not psms.select(pl.col("run", "spectrum_id", "peptide", "is_decoy").has_nulls()).max_horizontal().item()
            )
    assert 0 < refused < 60
