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
from ..parsing.xml_blocks import Block, Content, owners_of, read_blocks, values_of
from ..parsing.xml_input import Element, Handlers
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


def _either(elements: list[Element], name: str, other: str = "") -> pl.Series:
    """Read the first of two attributes that is not empty. Version 1.0 capitalises references differently."""
    values = values_of(elements, name).replace("", None)
    return values.fill_null(values_of(elements, other).replace("", None)) if other and values.has_nulls() else values


def _inside(owners: list[Element], *names: str) -> list[Element]:
    """List the elements with these names that lie in the owners."""
    tags = [f"{{*}}{name}" for name in names]
    return [element for owner in owners if len(owner) for element in owner.iter(tags)]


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


def _proteins(block: Block, path: Path) -> pl.DataFrame:
    elements = block.find("DBSequence")
    proteins = block.table(elements, id="id").with_columns(protein=_either(elements, "accession"))
    require(proteins, "id", "DBSequence", path)
    terms = [term for term in _inside(elements, "cvParam") if term.get("accession") == _DESCRIPTION]
    descriptions = pl.repeat(None, len(elements), dtype=pl.String, eager=True)
    descriptions.scatter(owners_of(terms, elements) - 1, values_of(terms, "value"))
    return proteins.select(pl.coalesce("protein", "id"), description=descriptions, protein_ref="id")


def _substituted(sequences: pl.Series, block: Block, peptides: list[Element], path: Path) -> pl.Series:
    elements = block.find("SubstitutionModification")
    swaps = block.table(elements, residue="replacementResidue")
    swaps = swaps.select(
        owners_of(elements, peptides) - 1, "line", location=_either(elements, "location"), residue="residue"
    )
    swaps = parse_integers(swaps.drop_nulls("location"), {"location": "location"}, path, required=True)
    require(swaps, "residue", "Peptide", path)
    changed: dict[int, str] = {}
    for row, _, at, residue in swaps.iter_rows():
        sequence: str = changed.get(row) or sequences[row]
        if residue_mass(residue) > 0 and 0 < at <= len(sequence):
            changed[row] = sequence[: at - 1] + residue + sequence[at:]
    return sequences.scatter(list(changed), list(changed.values())) if changed else sequences


def _shifts(block: Block, peptides: list[Element], path: Path) -> pl.DataFrame:
    """List the modifications as `modified_peptides` takes them."""
    elements = block.find("Modification")
    found = _inside(elements, "cvParam")
    terms = block.table(found, name="accession").with_columns(number=owners_of(found, elements))
    refuse_crosslinks(terms.filter(pl.col("name").is_in(_CROSSLINK_TERMS)), path)
    names = terms.filter(pl.col("name").str.starts_with("UNIMOD:")).unique("number", keep="first").drop("line")
    shifts = block.table(elements, position="location").with_columns(
        row=owners_of(elements, peptides) - 1,
        number=pl.int_range(1, len(elements) + 1),
        mass=_either(elements, "monoisotopicMassDelta", "avgMassDelta")
        .str.strip_chars()
        .cast(pl.Float64, strict=False),
    )
    shifts = parse_integers(shifts.drop_nulls("row"), {"position": "location"}, path)
    return shifts.join(names, "number", "left", maintain_order="left").select(
        "row", "position", pl.when(pl.col("mass").is_finite()).then("mass"), pl.col("name").fill_null("")
    )


def _peptides(block: Block, path: Path) -> pl.DataFrame:
    elements = block.find("Peptide")
    peptides = block.table(elements, id="id")
    require(peptides, "id", "Peptide", path)
    written = _inside(elements, "PeptideSequence", "peptideSequence")
    letters = pl.Series([each.text or "" for each in written], dtype=pl.String).str.replace_all(r"\s", "")
    sequences = pl.repeat("", len(peptides), dtype=pl.String, eager=True).alias("sequence")
    sequences = _substituted(sequences.scatter(owners_of(written, elements) - 1, letters), block, elements, path)
    shifts = _shifts(block, elements, path)
    is_inside = pl.col("position").is_between(0, pl.lit(sequences.str.len_chars().gather(shifts["row"])) + 1)
    is_placed = is_inside.fill_null(False) & (pl.col("mass").is_not_null() | (pl.col("name") != ""))
    texts = modified_peptides(sequences, shifts.filter(is_placed))
    texts = texts.scatter(shifts.filter(~is_placed)["row"].unique(), UNPLACED)
    return pl.DataFrame({"peptide_ref": peptides["id"], "peptide": texts})


def _evidence(block: Block, items: list[Element], rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    """List the evidence. Version 1.0 keeps it inside its ``hit``, and takes the peptide from there."""
    elements = block.find("PeptideEvidence")
    hits = owners_of(elements, items)
    evidence = block.table(elements, evidence_ref="id", start="start", before="pre", after="post").with_columns(
        hit=hits,
        protein_ref=_either(elements, "dBSequence_ref", "DBSequence_Ref"),
        peptide_ref=values_of(elements, "peptide_ref").fill_null(rows["peptide_ref"].gather(hits - 1)),
        is_decoy=values_of(elements, "isDecoy").is_in(["true", "1"]).fill_null(False),
    )
    require(evidence, "evidence_ref", "PeptideEvidence", path)
    return evidence


def _links(block: Block, items: list[Element], evidence: pl.DataFrame) -> pl.DataFrame:
    elements = block.find("PeptideEvidenceRef")
    references = block.table(elements, evidence_ref="peptideEvidence_ref").with_columns(hit=owners_of(elements, items))
    return pl.concat([evidence.select(references.columns), references]).drop_nulls("hit")


def _terms(block: Block, results: list[Element], items: list[Element]) -> pl.DataFrame:
    """List the terms of hits and spectra that have a value, each with the ``column`` that it fills."""
    of_others = set(_inside(block.find("Fragmentation", "PeptideEvidence"), "cvParam", "userParam"))
    elements = [
        term for term in _inside(results, "cvParam", "userParam") if term not in of_others and term.get("value")
    ]
    hits = owners_of(elements, items)
    terms = block.table(elements, value="value", name="name").with_columns(
        key=pl.coalesce(_either(elements, "accession"), "name"),
        hit=hits,
        hit_list=owners_of(elements, results),
        in_item=hits.is_not_null(),
    )
    terms = terms.with_row_index().filter(
        pl.col("in_item") | pl.col("key").is_in(list(_SPECTRUM_TERMS)), pl.col("key").is_not_null()
    )
    terms = terms.with_columns(column=pl.col("key").replace_strict(_SPECTRUM_TERMS, default=RAW + pl.col("key")))
    times = terms.filter(column="retention_time")
    units = [elements[at].get("unitAccession", "") + elements[at].get("unitName", "") for at in times["index"]]
    return pl.concat([terms, times.with_columns(column=pl.lit("unit"), value=pl.Series(units, dtype=pl.String))])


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


def _rows(block: Block, results: list[Element], items: list[Element], path: Path) -> pl.DataFrame:
    spectra = block.table(results, spectrumID="spectrumID")
    require(spectra, "spectrumID", _RESULT, path)
    sources = _either(results, "spectraData_ref", "SpectraData_ref").fill_null("")
    lists = owners_of(items, results)
    return block.table(
        items,
        charge="chargeState",
        engine_rank="rank",
        observed_mz="experimentalMassToCharge",
        calculated_mz="calculatedMassToCharge",
    ).with_columns(
        hit=pl.int_range(1, len(items) + 1),
        hit_list=lists,
        peptide_ref=_either(items, "peptide_ref", "Peptide_ref"),
        mass_table=_either(items, "massTable_ref", "MassTable_ref"),
        source=sources.gather(lists - 1),
        native_id=spectra["spectrumID"].gather(lists - 1),
    )


def _read_block(block: Block, path: Path) -> Content:
    results = block.find(_RESULT)
    items = _inside(results, _ITEM)
    rows = _rows(block, results, items, path)
    terms = _terms(block, results, items)
    evidence = _evidence(block, items, rows, path)
    names = terms.unique("key", keep="first").select("key", name=pl.coalesce(pl.col("name").replace("", None), "key"))
    bulk = Bulk(
        _proteins(block, path),
        _peptides(block, path),
        evidence.drop("hit"),
        _with_terms(rows, terms, path),
        _links(block, items, evidence),
        names,
    )
    return bulk, {"hit": len(items), "hit_list": len(results)}


def read_bulk(path: Path, handlers: Handlers) -> Bulk:
    """Read the bulky elements of a file, and give the elements around them to their handlers."""
    bulk = Bulk(*read_blocks(path, _RECORDS, lambda block: _read_block(block, path), handlers))
    return bulk._replace(rows=bulk.rows.select(sorted(bulk.rows.columns)))
