"""Read MaxQuant's msms.txt. It omits fixed modifications and labels, which its masses or the spectra then show."""

from functools import partial
from pathlib import Path

import polars as pl

from ..schemas.engines import ANDROMEDA
from ..schemas.results import SearchResults
from . import loading
from .parsing.delimited import read_columns
from .parsing.fields import parse_integers, parse_numbers
from .parsing.files import run_name
from .parsing.notation import convert_to_proforma
from .parsing.scores import interpret_scores, raw_columns
from .parsing.titles import named_by_scan
from .parsing.unknown_modifications import infer_unknown_shifts
from .steps.isotope_labels import infer_metabolic_labels

_NUMBERS = ("mass", "mass error [ppm]", "retention time")
_NEEDED = ("raw file", "scan number", "charge", *_NUMBERS, "modified sequence", "proteins", "score", "reverse")
_ALIASES = {"decoy": "reverse"}  # since version 2.8
# The others, such as GlyGly and cit, follow from the masses.
_SHORT_NAMES = {"ac": "Acetyl", "ox": "Oxidation", "ph": "Phospho", "de": "Deamidated", "Deamidation": "Deamidated"}


def _peptide(text: pl.Expr) -> pl.Expr:
    """Rewrite ``_(Acetyl (Protein N-term))AM(Oxidation (M))K_``, and the older ``_(ac)AM(ox)pSK_``, as ProForma."""
    name_and_sites = r"\(((?:[^()]|\([^()]*\))+?)(?: \([^()]*\))?\)"
    text = text.str.strip_chars("_").str.replace_all(name_and_sites, "[$1]")
    text = text.str.replace_all(r"(\[[^\]]*\])|p([STY])", "$1$2<$2>").str.replace_all("<>", "", literal=True)
    text = text.str.replace_all("<[STY]>", "[Phospho]")
    text = text.str.replace_many({f"[{short}]": f"[{name}]" for short, name in _SHORT_NAMES.items()})
    return text.str.replace(r"^((?:\[[^\]]+\])+)", "$1-").str.replace("_[", "-[", literal=True)


def parse(path: Path) -> SearchResults:
    """Read a MaxQuant msms.txt file into the PSM table."""
    rows = read_columns(path, _NEEDED, "MaxQuant", aliases=_ALIASES).rename({"scan number": "scan"})
    rows = parse_integers(rows, {"scan": "Scan number", "charge": "Charge"}, path, required=True)
    rows = parse_numbers(rows, {name: name for name in _NUMBERS}, path)
    rows = rows.with_columns(
        *raw_columns(rows, ANDROMEDA),
        run=pl.col("raw file").fill_null(run_name(path)),
        **named_by_scan(),
        retention_time=pl.col("retention time") * 60,
        # The column m/z is calculated too. A spectrum without an isotope pattern has no error, and so no observed mass.
        observed_mass=pl.col("mass") * (1 + 1e-6 * pl.col("mass error [ppm]")),
        calculated_mass="mass",
        peptide=_peptide(pl.col("modified sequence")),
        proteins=pl.col("proteins").str.extract_all(r"[^\s;]+"),
        is_decoy=pl.col("reverse").eq_missing("+"),
        hit_list="line",
        engine_rank=pl.lit(1),
    )
    rows, note = infer_unknown_shifts(rows)
    results = SearchResults(
        convert_to_proforma(rows, path),
        path,
        "maxquant",
        "",
        decoy_rule="the Reverse column",
        omits_isobaric_label=True,
        reporter_channels=rows.select(pl.col(r"^reporter intensity \d+$")).width,
    ).with_note(note)
    if "labeling state" in rows:
        results = infer_metabolic_labels(
            results, is_heavy=rows["labeling state"].str.contains("^[1-9]").fill_null(False)
        )
    return interpret_scores(results, ANDROMEDA.name)


read = partial(loading.read, format="maxquant")
