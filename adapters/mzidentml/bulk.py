"""The bulk of an mzIdentML file, read a block at a time into tables of text: proteins, peptides, evidence and hits."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.masses import residue_mass
from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE
from ..parsing.fields import (
    UNDAMAGED,
    parse_integers,
    refuse_crosslinks,
    refuse_many_features,
    refuse_rows,
    shortened,
)
from ..parsing.notation import modified_peptides
from ..parsing.scores import RAW
from ..parsing.xml_input import Handlers
from ..parsing.xml_tables import LINE, Batch, Content, read_tables
from .terms import DISSOCIATION_NAME

UNPLACED = "?"  # in the place of a peptide that has a modification without a position or a mass

_RESULT, _ITEM = "SpectrumIdentificationResult", "SpectrumIdentificationItem"
_HIT, _LINK, _PROTEIN_TERM = f"{_RESULT}/{_ITEM}", f"{_ITEM}/PeptideEvidenceRef", "DBSequence/cvParam"
_SWAP, _SHIFT, _SHIFT_TERM = "Peptide/SubstitutionModification", "Peptide/Modification", "Peptide/Modification/cvParam"
_TERM = " | ".join(f"{owner}/{term}" for owner in (_RESULT, _ITEM) for term in ("cvParam", "userParam"))
# Version 1.0 capitalises some names differently, so both are joined: a file has one of them.
_LAYOUT = {
    "DBSequence": {"line": LINE, "id": "@id", "protein": "@accession"},
    _PROTEIN_TERM: {"accession": "@accession", "value": "@value"},
    "Peptide": {"line": LINE, "id": "@id", "sequence": "concat(PeptideSequence, peptideSequence)"},
    _SWAP: {"line": LINE, "location": "@location", "residue": "@replacementResidue"},
    _SHIFT: {"line": LINE, "position": "@location", "mass": "@monoisotopicMassDelta", "average": "@avgMassDelta"},
    _SHIFT_TERM: {"line": LINE, "name": "@accession"},
    "PeptideEvidence": {
        "line": LINE,
        "evidence_ref": "@id",
        "protein_ref": "concat(@dBSequence_ref, @DBSequence_Ref)",
        "peptide_ref": "@peptide_ref",
        "is_decoy": "normalize-space(@isDecoy)",
        "start": "@start",
        "before": "@pre",
        "after": "@post",
        "parent": "name(..)",
    },
    _RESULT: {"line": LINE, "spectrumID": "@spectrumID", "source": "concat(@spectraData_ref, @SpectraData_ref)"},
    _HIT: {
        "line": LINE,
        "charge": "@chargeState",
        "engine_rank": "@rank",
        "observed_mz": "@experimentalMassToCharge",
        "calculated_mz": "@calculatedMassToCharge",
        "peptide_ref": "concat(@peptide_ref, @Peptide_ref)",
        "mass_table": "concat(@massTable_ref, @MassTable_ref)",
    },
    _LINK: {"line": LINE, "evidence_ref": "@peptideEvidence_ref"},
    _TERM: {
        "key": "@accession",
        "name": "@name",
        "value": "@value",
        "unit": "concat(@unitAccession, @unitName)",
        "parent": "name(..)",
    },
}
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
_DESCRIPTION = "MS:1001088"
_CROSSLINK_TERMS = ["MS:1002509", "MS:1002510", "MS:1002511"]


class Bulk(NamedTuple):
    """The tables, which refer to each other by the file's ids. Hits and their lists are numbered from 1."""

    proteins: pl.DataFrame  # protein_ref, protein, description
    peptides: pl.DataFrame  # peptide_ref, peptide
    evidence: pl.DataFrame  # evidence_ref, line, protein_ref, peptide_ref, is_decoy, start, before, after
    rows: pl.DataFrame  # hit, hit_list, line, peptide_ref, the attributes and the terms
    links: pl.DataFrame  # hit, line, evidence_ref
    term_names: pl.DataFrame  # key, name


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


def _proteins(batch: Batch) -> pl.DataFrame:
    proteins = batch.table("DBSequence", number="DBSequence")
    require(proteins, "id", "DBSequence", batch.path)
    described = batch.table(_PROTEIN_TERM, number="DBSequence").filter(accession=_DESCRIPTION)
    proteins = proteins.join(described.unique("number", keep="last"), "number", how="left", maintain_order="left")
    return proteins.select(pl.coalesce("protein", "id"), description="value", protein_ref="id")


def _substituted(sequences: pl.Series, batch: Batch) -> pl.Series:
    swaps = batch.table(_SWAP, peptide="Peptide").drop_nulls("location")
    swaps = parse_integers(swaps, {"location": "location"}, batch.path, required=True)
    require(swaps, "residue", "Peptide", batch.path)
    changed: dict[int, str] = {}
    for row, at, residue in swaps.select(pl.col("peptide") - 1, "location", "residue").iter_rows():
        sequence: str = changed.get(row) or sequences[row]
        if residue_mass(residue) > 0 and 0 < at <= len(sequence):
            changed[row] = sequence[: at - 1] + residue + sequence[at:]
    return sequences.scatter(list(changed), list(changed.values())) if changed else sequences


def _shifts(batch: Batch) -> pl.DataFrame:
    """List the modifications as `modified_peptides` takes them."""
    terms = batch.table(_SHIFT_TERM, number=_SHIFT)
    refuse_crosslinks(terms.filter(pl.col("name").is_in(_CROSSLINK_TERMS)), batch.path)
    names = terms.filter(pl.col("name").str.starts_with("UNIMOD:")).unique("number", keep="first").drop("line")
    shifts = parse_integers(batch.table(_SHIFT, number=_SHIFT, row="Peptide"), {"position": "location"}, batch.path)
    mass = pl.coalesce("mass", "average").str.strip_chars().cast(pl.Float64, strict=False)
    return shifts.join(names, "number", "left", maintain_order="left").select(
        pl.col("row") - 1, "position", pl.when(mass.is_finite()).then(mass), pl.col("name").fill_null("")
    )


def _peptides(batch: Batch) -> pl.DataFrame:
    peptides = batch.table("Peptide")
    require(peptides, "id", "Peptide", batch.path)
    sequences = _substituted(peptides["sequence"].fill_null("").str.replace_all(r"\s", ""), batch)
    shifts = _shifts(batch)
    is_inside = pl.col("position").is_between(0, pl.lit(sequences.str.len_chars().gather(shifts["row"])) + 1)
    is_placed = is_inside.fill_null(False) & (pl.col("mass").is_not_null() | (pl.col("name") != ""))
    texts = modified_peptides(sequences, shifts.filter(is_placed))
    texts = texts.scatter(shifts.filter(~is_placed)["row"].unique(), UNPLACED)
    return pl.DataFrame({"peptide_ref": peptides["id"], "peptide": texts})


def _evidence(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    """List the evidence. Version 1.0 keeps it inside its ``hit``, and takes the peptide from there."""
    evidence = batch.table("PeptideEvidence", hit=_HIT).with_columns(pl.when(parent=_ITEM).then("hit"))
    require(evidence, "evidence_ref", "PeptideEvidence", batch.path)
    return evidence.drop("parent").with_columns(
        pl.col("peptide_ref").fill_null(rows["peptide_ref"].gather(evidence["hit"] - 1)),
        pl.col("is_decoy").is_in(["true", "1"]).fill_null(False),
    )


def _terms(batch: Batch) -> pl.DataFrame:
    """List the terms of hits and spectra that have a value, each with the ``column`` that it fills."""
    terms = batch.table(_TERM, hit=_HIT, hit_list=_RESULT)
    terms = terms.with_columns(key=pl.coalesce("key", "name"), in_item=pl.col("parent") == _ITEM)
    terms = terms.drop_nulls(["key", "value"]).filter(pl.col("in_item") | pl.col("key").is_in(list(_SPECTRUM_TERMS)))
    terms = terms.with_columns(column=pl.col("key").replace_strict(_SPECTRUM_TERMS, default=RAW + pl.col("key")))
    units = terms.filter(column="retention_time").with_columns(
        column=pl.lit("unit"), value=pl.col("unit").fill_null("")
    )
    return pl.concat([terms, units])


def _with_terms(rows: pl.DataFrame, terms: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Give each hit its own terms, and those of its spectrum that it lacks."""
    refuse_many_features(terms["column"].n_unique(), path)
    columns = {name: pl.repeat(None, len(rows), dtype=pl.String, eager=True) for name in _ALWAYS}
    groups = terms.partition_by("in_item", "column", as_dict=True)
    for (in_item, name), values in sorted(groups.items(), key=lambda group: group[0]):
        key = "hit" if in_item else "hit_list"
        values = values.unique(key, keep="last")
        found = rows[key].replace_strict(values[key], values["value"], default=None, return_dtype=pl.String)
        if name in columns or found.count():
            columns[name] = found.fill_null(columns[name]) if name in columns else found
    return rows.with_columns(**columns)


def _rows(batch: Batch) -> pl.DataFrame:
    spectra = batch.table(_RESULT)
    require(spectra, "spectrumID", _RESULT, batch.path)
    rows = batch.table(_HIT, hit=_HIT, hit_list=_RESULT)
    return rows.hstack(spectra.select(pl.col("source").fill_null(""), native_id="spectrumID")[rows["hit_list"] - 1])


def _read_batch(batch: Batch) -> Content:
    rows = _rows(batch)
    terms = _terms(batch)
    evidence = _evidence(batch, rows)
    links = batch.table(_LINK, hit=_HIT)
    bulk = Bulk(
        _proteins(batch),
        _peptides(batch),
        evidence.drop("hit"),
        _with_terms(rows, terms, batch.path),
        pl.concat([evidence.drop_nulls("hit").select(links.columns), links]),
        terms.unique("key", keep="first").select("key", name=pl.coalesce("name", "key")),
    )
    return bulk, {"hit": len(rows), "hit_list": batch.count(_RESULT)}


def read_bulk(path: Path, handlers: Handlers) -> Bulk:
    """Read the bulky elements of a file, and give the elements around them to their handlers."""
    bulk = Bulk(*read_tables(path, _RECORDS, _LAYOUT, _read_batch, handlers))
    return bulk._replace(rows=bulk.rows.select(sorted(bulk.rows.columns)))
