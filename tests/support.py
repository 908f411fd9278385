"""Builders and independent readers that the tests share."""

import csv
import gzip
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner
from lxml import etree
from polars.testing import assert_frame_equal

from psmsift.cli.main import main
from psmsift.core.learning.methods import METHODS

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_data"
sys.path.append(str(SAMPLES))

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits, links or terminals")


def unavailable(reason):
    """CI must run everything; elsewhere a test may skip."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def cli(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def text_of(path):
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode()


def read_tsv(path):
    return pl.read_csv(path, separator="\t", infer_schema_length=None)


def assert_same_psms(found, expected):
    columns = ["run", "spectrum_id", "peptide", "is_decoy", "charge", "engine_score", "proteins", "observed_mass"]
    found, expected = (
        psms.select(columns).with_columns(pl.col("proteins").list.join(";").str.replace_all(" .*", "")).sort(columns)
        for psms in (found, expected)
    )
    assert_frame_equal(found, expected, rel_tol=1e-9, abs_tol=1e-5)


def assert_same_tables(found, expected):
    for level in ("psms", "peptides", "proteins"):
        assert_frame_equal(getattr(found, level), getattr(expected, level), check_exact=True)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def manifest(corpus):
    with (corpus / "MANIFEST.tsv").open(encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)}


def sqt(*blocks, header=""):
    """An sqt file from (scan, charge, [M+H]+, hits), where a hit is (peptide, [M+H]+, XCorr, proteins...)."""
    lines = ["H\tSQTGenerator\tSEQUEST", *header.splitlines()]
    for scan, charge, mass, hits in blocks:
        lines.append(f"S\t{scan}\t{scan}\t{charge}\t0\thost\t{mass}\t1000\t10\t200")
        for rank, (peptide, calculated, xcorr, *proteins) in enumerate(hits, 1):
            lines.append(f"M\t{rank}\t{rank + 1}\t{calculated}\t0.0\t{xcorr}\t{100 / rank}\t7\t14\t{peptide}\tU")
            lines += [f"L\t{protein}" for protein in proteins]
    return "\n".join(lines) + "\n"


def table_text(header, *rows):
    """Tab-separated text from rows whose fields are separated by blanks."""
    return "".join("\t".join(line.split(" ")) + "\n" for line in (header, *rows))


@cache
def schema(path):
    document = etree.parse(path)
    # As published, pepXML 1.22 is ambiguous in XSD 1.0: a wildcard is followed by an element that it also matches.
    ambiguous = "//*[@name='analysis_summary']//*[local-name()='any']/following-sibling::*[@name='parameter']"
    for element in document.xpath(ambiguous):
        element.getparent().remove(element)
    return etree.XMLSchema(document)


def assert_valid(path, corpus):
    name = "mzIdentML1.2.0.xsd" if path.suffix == ".mzid" else "pepXML_v122.xsd"
    schema(corpus / "xsd" / name).assertValid(etree.parse(path))


def openms_share():
    import pyopenms

    return Path(pyopenms.__file__).parent / "share" / "OpenMS"


@cache
def psi_ms():
    """The vocabulary that pyopenms ships, so that pyteomics downloads none."""
    from psims.controlled_vocabulary import ControlledVocabulary

    with (openms_share() / "CV" / "psi-ms.obo").open("rb") as file:
        return ControlledVocabulary.from_obo(file, import_resolver=lambda url: None)


def openms_identifications(path):
    import pyopenms

    proteins, peptides = [], pyopenms.PeptideIdentificationList()
    if path.suffix == ".mzid":
        pyopenms.MzIdentMLFile().load(str(path), proteins, peptides)
    else:
        pyopenms.PepXMLFile().load(str(path), proteins, peptides)
    return list(peptides)


def dat(masses="", parameters="", **sections):
    """A Mascot file with these sections, whose bodies have their lines separated by blanks."""
    sections = {
        "parameters": f"SEARCH=MIS ITOL=0.5 ITOLU=Da CLE=Trypsin RULES=1,2,8,13 {parameters}",
        "masses": f"N_term=1.007825 C_term=17.002740 delta1=15.994915,Oxidation~(M) {masses}",
        **sections,
    }
    boundary = "--gc0p4Jq0M2Yt08jU534c0p"
    parts = (
        f'{boundary}\nContent-Type: application/x-Mascot; name="{name}"\n\n'
        + "".join(f"{line}\n" for line in body.split())
        for name, body in sections.items()
    )
    return f"MIME-Version: 1.0 (Generated by Mascot version 1.0)\n\n{''.join(parts)}{boundary}--\n".replace("~", " ")


def mascot_hit(key, sequence, score, codes=None, shift=0.0, error=0.0, protein="P1", missed=0):
    from pyteomics.mass import fast_mass

    codes = codes or "0" * (len(sequence) + 2)
    fields = (
        f"{missed},{fast_mass(sequence) + shift:.6f},{error},4,{sequence},8,{codes},{score},0002002000000000000,0,0"
    )
    return f'{key}={fields};"{protein}":0:1:9:1 '


HOSTILE = "=1+1</script><img src=x onerror=alert(1)>\"'&amp;]]>{{7}}\t\r\n\x01\x0bé"


def hostile_results(results):
    """With markup, quotes, control characters and a formula wherever a user's text can be."""
    psms = results.psms.with_columns(
        run=pl.lit(HOSTILE),
        title=HOSTILE + pl.col("spectrum_id"),
        spectrum_id=HOSTILE + pl.col("spectrum_id"),
        proteins=pl.col("proteins").list.eval(HOSTILE.replace(";", "") + pl.element()),
    )
    return replace(results, psms=psms.rename({"feature:deltCn": "feature:</script><img src=x onerror=alert(1)>"}))


def limit_training(monkeypatch, rows):
    """Make the methods that can train on a sample do so beyond this many rows."""
    for name in ("auto", "percolator", "reset"):
        monkeypatch.setitem(METHODS, name, replace(METHODS[name], most_rows=rows))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def run_program(name, *arguments, cwd=None, env=None):
    """Run another project's program, and return all that it prints."""
    if not shutil.which(name):
        unavailable(f"{name} is not installed")
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON"} | (env or {})
    environment.pop("OPENMS_DATA_PATH", None)  # importing pyopenms points it at that version's files
    done = subprocess.run([name, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def converted(source, output, *options):
    """Convert a file, and return the warnings."""
    result = cli("convert", source, "-o", output, *options)
    assert result.exit_code == 0, result.output
    return result.stderr
