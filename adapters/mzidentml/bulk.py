"""The bulk of an mzIdentML file, read a block at a time into tables of text: proteins, peptides, evidence and hits."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.masses import residue_mass
from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE
from ..parsing.fields import (
    UNDAMAGED,
    detached,
    parse_integers,
    refuse_crosslinks,
    refuse_many_features,
    refuse_rows,
    shortened,
)
from ..parsing.notation import modified_peptides
from ..parsing.scores import RAW
from ..parsing.xml_tags import (
    Block,
    attribute,
    content,
    numbers,
    only,
    read_blocks,
    record_blocks,
    tags_of,
    text_attribute,
    unescaped,
    with_plain_attributes,
    within,
)
from .terms import DISSOCIATION_NAME

UNPLACED = "?"  # in the place of a peptide that has a modification without a position or a mass

_RESULT, _ITEM = "SpectrumIdentificationResult", "SpectrumIdentificationItem"
_RECORDS = (_RESULT, "ProteinAmbiguityGroup", "PeptideEvidence", "Peptide", "DBSequence")
_SPECTRUM_TERMS = {
    "MS:1000796": "title",
    **dict.fromkeys(("MS:1001115", "MS:1000797", "MS:1003057"), "scan"),
    **dict.fromkeys(("MS:1000016", "MS:1000894", "MS:1001114"), "retention_time"),
    **dict.fromkeys(("MS:1002815", "MS:1002476"), ION_MOBILITY),  # inverse reduced mobility, drift time
    "MS:1001581": VOLTAGE,
    DISSOCIATION_NAME: DISSOCIATION,
    "MS:1001030": RAW + "MS:1001030",
    "MS:1001370": RAW + "MS:1001370",
    "MS:1001371": RAW + "MS:1001371",
}
_ALWAYS = ("title", "scan", "retention_time", "unit", ION_MOBILITY)
_CROSSLINK_TERMS = ["MS:1002509", "MS:1002510", "MS:1002511"]


class Bulk(NamedTuple):
    """The tables, which refer to each other by the file's ids. Hits and their lists are numbered from 1."""

    proteins: pl.DataFrame  # protein_ref, protein, description
    peptides: pl.DataFrame  # peptide_ref, peptide
    evidence: pl.DataFrame  # evidence_ref, line, protein_ref, peptide_ref, is_decoy, start, before, after
    rows: pl.DataFrame  # hit, hit_list, line, peptide_ref, the attributes and the terms
    links: pl.DataFrame  # hit, line, evidence_ref
    term_names: pl.DataFrame  # key, name
    others: pl.DataFrame  # the remaining tags


def _either(*names: str) -> pl.Expr:
    """Read the first of these attributes that is not empty. Version 1.0 capitalises references differently."""
    return unescaped(pl.coalesce(attribute(name).replace("", None) for name in names))


def require(table: pl.DataFrame, found: str, element: str, path: Path, reference: str | None = None) -> None:
    """Refuse a row without ``found``: an attribute that is missing, or what its ``reference`` should lead to."""
    refuse_rows(
        table,
        pl.col(found).is_null(),
        path,
        lambda row: (
            f"the {element} element lacks or refers to an unknown {shortened(row.get(reference or '') or found)}"
        ),
        UNDAMAGED,
    )


def _proteins(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    tags = tags.with_columns(number=numbers(tags, "DBSequence"))
    accession = pl.coalesce(text_attribute("accession").replace("", None), text_attribute("id"))
    proteins = only(tags, "DBSequence").select("number", "line", id=text_attribute("id"), protein=accession)
    require(proteins, "id", "DBSequence", path)
    described = only(tags, "cvParam").filter(attribute("accession") == "MS:1001088")
    described = described.select("number", description=text_attribute("value")).unique("number", keep="last")
    proteins = proteins.join(described, "number", how="left", maintain_order="left")
    return proteins.select("protein", "description", protein_ref="id")


def _with_substitutions(sequences: pl.Series, tags: pl.DataFrame, path: Path) -> pl.Series:
    swaps = only(tags, "SubstitutionModification")
    swaps = swaps.select("row", "line", location=_either("location"), residue=attribute("replacementResidue"))
    swaps = parse_integers(swaps.drop_nulls("location"), {"location": "location"}, path, required=True)
    require(swaps, "residue", "Peptide", path)
    changed: dict[int, str] = {}
    for row, _, at, residue in swaps.iter_rows():
        sequence: str = changed.get(row) or sequences[row]
        if residue_mass(residue) > 0 and 0 < at <= len(sequence):
            changed[row] = sequence[: at - 1] + residue + sequence[at:]
    return sequences.scatter(list(changed), list(changed.values())) if changed else sequences


def _shifts(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    """List the modifications as `modified_peptides` takes them."""
    tags = tags.filter(within(tags, "Modification"))
    tags = tags.with_columns(number=numbers(tags, "Modification"))
    terms = only(tags, "cvParam").select("number", "line", name=attribute("accession"))
    refuse_crosslinks(terms.filter(pl.col("name").is_in(_CROSSLINK_TERMS)), path)
    names = terms.filter(pl.col("name").str.starts_with("UNIMOD:")).unique("number", keep="first").drop("line")
    mass = _either("monoisotopicMassDelta", "avgMassDelta").str.strip_chars().cast(pl.Float64, strict=False)
    shifts = only(tags, "Modification").select("row", "number", "line", position=attribute("location"), mass=mass)
    shifts = parse_integers(shifts, {"position": "location"}, path).join(names, "number", "left", maintain_order="left")
    return shifts.select(
        "row", "position", pl.when(pl.col("mass").is_finite()).then("mass"), pl.col("name").fill_null("")
    )


def _peptides(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    tags = tags.with_columns(row=numbers(tags, "Peptide") - 1)
    peptides = only(tags, "Peptide").select("line", id=text_attribute("id"))
    require(peptides, "id", "Peptide", path)
    written = pl.concat([only(tags, "PeptideSequence"), only(tags, "peptideSequence")])
    written = written.select("row", content().str.replace_all(r"\s", "").alias("sequence"))
    sequences = pl.repeat("", len(peptides), dtype=pl.String, eager=True).scatter(written["row"], written["sequence"])
    sequences = _with_substitutions(sequences, tags, path)
    shifts = _shifts(tags, path)
    is_inside = pl.col("position").is_between(0, pl.lit(sequences.str.len_chars().gather(shifts["row"])) + 1)
    is_placed = is_inside.fill_null(False) & (pl.col("mass").is_not_null() | (pl.col("name") != ""))
    texts = modified_peptides(sequences, shifts.filter(is_placed))
    texts = texts.scatter(shifts.filter(~is_placed)["row"].unique(), UNPLACED)
    return pl.DataFrame({"peptide_ref": peptides["id"], "peptide": texts})


def _evidence(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    evidence = tags.select(
        "line",
        evidence_ref=text_attribute("id"),
        protein_ref=_either("dBSequence_ref", "DBSequence_Ref"),
        peptide_ref=pl.coalesce(text_attribute("peptide_ref"), "peptide_ref"),
        is_decoy=attribute("isDecoy").is_in(["true", "1"]).fill_null(False),
        start=attribute("start"),
        before=attribute("pre"),
        after=attribute("post"),
    )
    require(evidence, "evidence_ref", "PeptideEvidence", path)
    return evidence


def _terms(tags: pl.DataFrame) -> pl.DataFrame:
    """List the terms that have a value, each with the ``column`` that it fills."""
    terms = tags.filter(tags["text"].str.starts_with("cvParam") | tags["text"].str.starts_with("userParam"))
    terms = terms.with_columns(value=text_attribute("value")).filter(pl.col("value") != "")
    terms = terms.with_columns(key=_either("accession"))
    named = pl.when(pl.col("key").is_null()).then("text").alias("text")
    terms = terms.with_columns(pl.col("key").fill_null(terms.select(named).select(text_attribute("name")).to_series()))
    terms = terms.filter(pl.col("in_item") | pl.col("key").is_in(list(_SPECTRUM_TERMS)), pl.col("key").is_not_null())
    return terms.with_columns(column=pl.col("key").replace_strict(_SPECTRUM_TERMS, default=RAW + pl.col("key")))


def _with_terms(rows: pl.DataFrame, terms: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Give each hit its own terms, and those of its spectrum that it lacks."""
    units = pl.concat_str(attribute("unitAccession"), attribute("unitName"), ignore_nulls=True)
    times = terms.filter(column="retention_time").with_columns(column=pl.lit("unit"), value=units)
    refuse_many_features(terms["column"].n_unique(), path)
    columns = {name: pl.repeat(None, len(rows), dtype=pl.String, eager=True) for name in _ALWAYS}
    groups = pl.concat([terms, times]).drop("text").partition_by("in_item", "column", as_dict=True)
    for (in_item, name), values in sorted(groups.items(), key=lambda group: group[0]):
        key = "hit" if in_item else "hit_list"
        values = values.unique(key, keep="last")
        found = rows[key].replace_strict(values[key], values["value"], default=None, return_dtype=pl.String)
        if name in columns or found.count():
            columns[name] = found.fill_null(columns[name]) if name in columns else found
    return rows.with_columns(**columns)


def _rows(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    spectra = only(tags, _RESULT).select(
        "line",
        source=_either("spectraData_ref", "SpectraData_ref").fill_null(""),
        spectrumID=text_attribute("spectrumID"),
    )
    require(spectra, "spectrumID", _RESULT, path)
    rows = only(tags, _ITEM).select(
        "hit",
        "hit_list",
        "line",
        charge=attribute("chargeState"),
        engine_rank=attribute("rank"),
        observed_mz=attribute("experimentalMassToCharge"),
        calculated_mz=attribute("calculatedMassToCharge"),
        peptide_ref=_either("peptide_ref", "Peptide_ref"),
        mass_table=_either("massTable_ref", "MassTable_ref"),
    )
    return rows.hstack(spectra.select("source", native_id="spectrumID")[rows["hit_list"] - 1])


def _read_block(block: Block, path: Path) -> tuple[Bulk, dict[str, int]]:
    """Read a block with numbers that start anew, and count its hits and their lists."""
    tags = tags_of(block)
    parts = {}
    for name in _RECORDS:
        is_part = within(tags, name)
        parts[name], tags = tags.filter(is_part), tags.filter(~is_part)
    results = parts[_RESULT]
    is_nested = within(results, "Fragmentation") | within(results, "PeptideEvidence")
    results = results.with_columns(in_item=within(results, _ITEM), is_nested=is_nested)
    results = with_plain_attributes(results.filter(~results["text"].str.starts_with("/")))
    results = results.with_columns(hit=numbers(results, _ITEM), hit_list=numbers(results, _RESULT))
    rows = _rows(results, path)
    terms = _terms(results.filter(~pl.col("is_nested")))
    inner = only(results, "PeptideEvidence")  # version 1.0 keeps the evidence inside the hit
    outer = with_plain_attributes(only(parts["PeptideEvidence"], "PeptideEvidence"))
    evidence = pl.concat([outer, inner.with_columns(rows["peptide_ref"].gather(inner["hit"] - 1))], how="diagonal")
    references = only(results, "PeptideEvidenceRef").select(
        "hit", "line", evidence_ref=text_attribute("peptideEvidence_ref")
    )
    bulk = Bulk(
        _proteins(with_plain_attributes(parts["DBSequence"]), path),
        _peptides(with_plain_attributes(parts["Peptide"]), path),
        _evidence(evidence, path),
        _with_terms(rows, terms, path),
        pl.concat([inner.select("hit", "line", evidence_ref=text_attribute("id")), references]),
        terms.unique("key", keep="first").select(
            "key", name=pl.coalesce(text_attribute("name").replace("", None), "key")
        ),
        detached(tags),
    )
    return bulk, {"hit": len(rows), "hit_list": len(only(results, _RESULT))}


def read_bulk(path: Path) -> Bulk:
    """Read the bulky elements of a file, and set its other tags aside."""
    bulk = Bulk(*read_blocks(lambda block: _read_block(block, path), record_blocks(path, *_RECORDS)))
    return bulk._replace(rows=bulk.rows.select(sorted(bulk.rows.columns)))
