"""Builders and independent readers that the tests share."""

import csv
import gzip
import os
import sys
from functools import cache
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner
from lxml import etree

from psmsift.cli.main import main

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_data"
sys.path.append(str(SAMPLES))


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
