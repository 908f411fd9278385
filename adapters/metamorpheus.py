"""Read MetaMorpheus's psmtsv. Of several tied peptides one is taken, with its own proteins and label."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ..schemas.engines import METAMORPHEUS
from ..schemas.results import ION_MOBILITY, SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import parse_integers, parse_numbers, refuse_crosslinks
from .parsing.files import run_name
from .parsing.notation import convert_to_proforma, flank
from .parsing.scores import interpret_scores, raw_columns
from .parsing.titles import named_by_scan
from .parsing.unknown_modifications import infer_unknown_shifts

_WHOLE = ("scan number", "precursor charge")
_NUMBERS = ("scan retention time", "precursor mass", "monoisotopic mass", "1/k0")
_LABEL = "decoy/contaminant/target"
# These list a value for each peptide and protein that ties, or one value if all agree.
_OF_EACH = ("full sequence", "monoisotopic mass", "previous residue", "next residue", "accession", _LABEL)
_NEEDED = (*_WHOLE, "precursor mass", "monoisotopic mass", "full sequence", "accession", "score", _LABEL)
_OPTIONAL = ("file name", "scan retention time", "1/k0", "previous residue", "next residue", "flanks", "cross type")
_ALIASES = {
    # Before version 1.1:
    "peptide monoisotopic mass": "monoisotopic mass",
    "protein accession": "accession",
    "previous amino acid": "previous residue",
    "next amino acid": "next residue",
    # In the tables of a search for glycopeptides:
    "retention time": "scan retention time",
    "flankingresidues": "flanks",
    "flanking residues": "flanks",
}
# The others follow from the masses.
_UNIMOD_NAMES = {"Deamidation": "Deamidated", "Phosphorylation": "Phospho", "Acetylation": "Acetyl"}


def _peptide(text: pl.Expr) -> pl.Expr:
    """Rewrite ``[Common Biological:Acetylation on X]AD[Metal:Fe[III] on D]K(+8.014)`` as ProForma."""
    text = text.str.replace_all(r"([A-Z\]])\(([+-]\d+\.\d+)\)", "$1[$2]")
    text = text.str.replace_all(r"(\[[^\[\]]*)\[([^\[\]]*)\]", "$1($2)")
    text = text.str.replace_all(r"\[[^:\]]+:([^\]]+?)(?: o[nf] \w+)?\]", "[$1]")
    text = text.str.replace_many({f"[{theirs}]": f"[{ours}]" for theirs, ours in _UNIMOD_NAMES.items()})
    return text.str.replace(r"^((?:\[[^\]]+\])+)-?", "$1-")


def _one_of_several(row: dict[str, Any]) -> dict[str, Any]:
    """Choose among tied matches. As in MetaMorpheus a decoy wins, unless a target has its sequence too."""
    lists = {name: (row[name] or "").split("|") for name in _OF_EACH}
    count = max(len(lists[name]) for name in ("full sequence", _LABEL, "accession"))
    matches = [
        {name: values[at if len(values) == count else 0] for name, values in lists.items()} for at in range(count)
    ]

    def residues(match: dict[str, str]) -> str:
        return re.sub(r"\[(?:[^\[\]]|\[[^\]]*\])*\]", "", match["full sequence"]).replace("I", "L")

    targets = {residues(match) for match in matches if "D" not in match[_LABEL]}
    chosen = min(matches, key=lambda match: (residues(match) in targets, "D" in match[_LABEL]))
    alike = [each for each in matches if residues(each) == residues(chosen)]
    alike = [each for each in alike if ("D" in each[_LABEL]) == ("D" in chosen[_LABEL])]
    accessions = [each["accession"] for each in alike] if len(lists["accession"]) == count else lists["accession"]
    return {name: value or None for name, value in (chosen | {"accession": "|".join(accessions)}).items()}


def _break_ties(rows: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Leave one match in each row, and count the rows that named several peptides."""
    rows = rows.with_columns(pl.col(_OF_EACH).str.replace_all(" or ", "|", literal=True))  # as early versions write
    ambiguous = int(rows["full sequence"].str.contains("|", literal=True).sum())
    several = rows.select(pl.any_horizontal(pl.col("full sequence", _LABEL).str.contains("|", literal=True)))
    tied = several.to_series().arg_true()
    chosen = pl.DataFrame(map(_one_of_several, rows[tied].iter_rows(named=True)), dict.fromkeys(_OF_EACH, pl.String))
    rows = rows.with_columns(rows[name].clone().scatter(tied, chosen[name]) for name in _OF_EACH)
    first = pl.col("monoisotopic mass", "previous residue", "next residue", "flanks").str.replace(r"\|.*", "")
    return rows.with_columns(first), ambiguous


def parse(path: Path) -> SearchResults:
    """Read a MetaMorpheus psmtsv file into the PSM table."""
    rows = read_columns(path, _NEEDED, "MetaMorpheus", _OPTIONAL, _ALIASES)
    refuse_crosslinks(rows.filter(pl.col("cross type") != "Single"), path)
    rows, ambiguous = _break_ties(rows)
    rows = parse_integers(rows, {name: name for name in _WHOLE}, path, required=True)
    rows = parse_numbers(rows, {name: name for name in _NUMBERS}, path)
    rows = rows.rename({"scan number": "scan", "precursor charge": "charge", "score": "MetaMorpheus:score"})
    rows = rows.with_columns(
        *raw_columns(rows, METAMORPHEUS),
        *([pl.col("1/k0").alias(ION_MOBILITY)] if rows["1/k0"].count() else []),
        run=pl.col("file name").fill_null(run_name(path)),
        **named_by_scan(),
        retention_time=pl.col("scan retention time") * 60,
        observed_mass="precursor mass",
        calculated_mass="monoisotopic mass",
        peptide=_peptide(pl.col("full sequence")),
        before=flank(pl.coalesce("previous residue", pl.col("flanks").str.head(1))),
        after=flank(pl.coalesce("next residue", pl.col("flanks").str.tail(1))),
        proteins=pl.col("accession").str.extract_all(r"[^\s|]+").list.unique(maintain_order=True),
        is_decoy=pl.col(_LABEL).str.contains("D"),
        hit_list="line",
        engine_rank=pl.lit(1),
    )
    rows, note = infer_unknown_shifts(rows)
    results = SearchResults(
        convert_to_proforma(rows, path), path, "metamorpheus", "", decoy_rule=f"the column {_LABEL}"
    )
    if ambiguous:
        results = results.with_note(f"{ambiguous:,} hits name several peptides, and get the first, or a tied decoy")
    return interpret_scores(results.with_note(note), METAMORPHEUS.name)


read = partial(loading.read, format="metamorpheus")
