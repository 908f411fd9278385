"""Read MetaMorpheus's psmtsv. Of a hit with several possible peptides, the first is taken."""

from pathlib import Path

import polars as pl

from ...schemas.engines import METAMORPHEUS
from ...schemas.results import SearchResults
from ..parsing.delimited import read_columns
from ..parsing.fields import parse_integers, parse_numbers
from ..parsing.files import run_name
from ..parsing.notation import flank, with_proforma
from ..parsing.scores import raw_columns, with_scores
from ..parsing.titles import named_by_scan

_WHOLE = ("scan number", "precursor charge")
_NUMBERS = ("scan retention time", "precursor mass", "peptide monoisotopic mass")
_FIRST_OF_SEVERAL = ("full sequence", "peptide monoisotopic mass", "previous amino acid", "next amino acid")
_LABEL = "decoy/contaminant/target"
_NEEDED = ("file name", *_WHOLE, *_NUMBERS, *_FIRST_OF_SEVERAL, "protein accession", "score", _LABEL)
_UNIMOD_NAMES = {"Deamidation": "Deamidated", "Phosphorylation": "Phospho", "Acetylation": "Acetyl"}


def _peptide(text: pl.Expr) -> pl.Expr:
    """Rewrite ``[Common Biological:Acetylation on X]AM[Common Variable:Oxidation on M]K`` as ProForma."""
    text = text.str.replace_all(r"\[[^:\]]+:([^\]]+?) on \w+\]", "[$1]")
    text = text.str.replace_many({f"[{theirs}]": f"[{ours}]" for theirs, ours in _UNIMOD_NAMES.items()})
    return text.str.replace(r"^((?:\[[^\]]+\])+)", "$1-")


def parse(path: Path) -> SearchResults:
    """Read a MetaMorpheus psmtsv file into the PSM table."""
    rows = read_columns(path, _NEEDED, "MetaMorpheus")
    ambiguous = int(rows["full sequence"].str.contains("|", literal=True).sum())
    rows = rows.with_columns(pl.col(_FIRST_OF_SEVERAL).str.replace(r"\|.*", ""))
    rows = parse_integers(rows, {name: name for name in _WHOLE}, path, required=True)
    rows = parse_numbers(rows, {name: name for name in _NUMBERS}, path)
    rows = rows.rename({"scan number": "scan", "precursor charge": "charge", "score": "MetaMorpheus:score"})
    rows = rows.with_columns(
        *raw_columns(rows, METAMORPHEUS),
        run=pl.col("file name").fill_null(run_name(path)),
        **named_by_scan(),
        retention_time=pl.col("scan retention time") * 60,
        observed_mass="precursor mass",
        calculated_mass="peptide monoisotopic mass",
        peptide=_peptide(pl.col("full sequence")),
        before=flank(pl.col("previous amino acid")),
        after=flank(pl.col("next amino acid")),
        proteins=pl.col("protein accession").str.extract_all(r"[^\s|]+"),
        is_decoy=pl.col(_LABEL).str.contains(r"^[D|]+$"),
        hit_list="line",
        engine_rank=pl.lit(1),
    )
    results = SearchResults(with_proforma(rows, path), path, "metamorpheus", "", decoy_rule=f"the column {_LABEL}")
    if ambiguous:
        results = results.with_note(f"{ambiguous:,} hits name several peptides, and get the first")
    return with_scores(results, METAMORPHEUS.name)
