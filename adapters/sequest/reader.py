"""Read sqt: S lines are spectra, each followed by its M lines (matches), each followed by its L lines (proteins).

A spectrum is a scan at one charge, so the charges of a scan do not compete.
"""

from pathlib import Path

import polars as pl

from ...schemas.engines import COMET
from ...schemas.errors import InputError
from ...schemas.masses import PROTON
from ...schemas.results import SCORE, SearchResults, scan_and_charge_id
from ..parsing.fields import accession, parse_integers, parse_numbers, refuse_rows, shortened, split_fields
from ..parsing.files import line_table, run_name, text_blocks
from ..parsing.loci import split_headers, with_descriptions
from ..parsing.notation import bracketed, convert_to_proforma, split_flanks
from ..parsing.symbols import infer_symbols
from .header import read_header

_S_FIELDS = ["S", "scan", "last_scan", "charge", "time", "host", "observed", "intensity", "lowest_sp", "candidates"]
_M_FIELDS = [
    "M",
    "engine_rank",
    "sprank",
    "calculated",
    "deltacn",
    "xcorr",
    "spscore",
    "matched_ions",
    "total_ions",
    "peptide",
]
_SCORES = ["xcorr", "deltacn", "spscore", "sprank", "matched_ions", "total_ions", "candidates"]
_DAMAGED = "The file is truncated or damaged; copy it again or repeat the search."


def _records(lines: pl.DataFrame, names: list[str], least: int, path: Path) -> pl.DataFrame:
    lines = lines.filter(pl.col("kind") == names[0]).drop("kind")
    fields = pl.col("text").str.count_matches("\t", literal=True) + 1
    refuse_rows(
        lines.with_columns(fields=fields),
        pl.col("fields") < least,
        path,
        lambda row: f"expected at least {least} tab-separated fields on an {names[0]} line, found {row['fields']}",
        _DAMAGED,
    )
    return split_fields(lines, [*names, "rest"]).drop(names[0], "rest")


def _spectra(lines: pl.DataFrame, path: Path) -> pl.DataFrame:
    spectra = _records(lines, _S_FIELDS, 7, path)
    spectra = parse_integers(spectra, {"scan": "the scan number", "charge": "the charge"}, path, required=True)
    spectra = parse_numbers(spectra, {"observed": "the observed mass"}, path, required=True)
    spectra = parse_numbers(spectra, {"candidates": "the number of candidates"}, path)
    return spectra.select("scan", "charge", "observed", "candidates", hit_list="line")


def _matches(lines: pl.DataFrame, path: Path) -> pl.DataFrame:
    matches = _records(lines, _M_FIELDS, len(_M_FIELDS), path)
    matches = parse_integers(matches, {"engine_rank": "the rank"}, path, required=True)
    matches = parse_numbers(matches, {"calculated": "the calculated mass", "xcorr": "XCorr"}, path, required=True)
    matches = matches.with_columns(sp_has_exponent=pl.col("spscore").str.contains("[eE]"))
    return parse_numbers(matches, {name: name for name in _SCORES[1:-1]}, path)


def _loci(lines: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Read the L lines. After a tab comes a description or, from some engines, a position."""
    header = pl.col("text").str.slice(2).str.replace(r"\t\d+(\t.*|\s*)$", "")
    loci = _records(lines.with_columns(header=header), ["L", "protein"], 2, path)
    return loci.select("header", locus_line="line", proteins=accession(pl.col("protein")))


def _check_nesting(kinds: pl.DataFrame, path: Path) -> None:
    kind = pl.col("kind")
    kinds = kinds.filter(kind != "H").with_columns(previous=kind.shift(1, fill_value="H"), next=kind.shift(-1))
    orphan = ((kind == "M") & (pl.col("previous") == "H")) | ((kind == "L") & pl.col("previous").is_in(["H", "S"]))
    refuse_rows(kinds, orphan, path, lambda row: f"the {row['kind']} line belongs to no line above it", _DAMAGED)
    no_protein = (kind == "M") & pl.col("next").ne_missing("L")
    refuse_rows(kinds, no_protein, path, lambda _: "the M line has no L line with its protein", _DAMAGED)


def _read_records(path: Path) -> tuple[list[str], pl.DataFrame, pl.DataFrame]:
    """Return the H lines, the hits, and the descriptions of their proteins."""
    header = []
    kinds = []
    spectra = []
    matches = []
    loci = []
    for block in text_blocks(path):
        lines = line_table(*block)
        lines = lines.with_columns(pl.col("text").str.replace_all('"', "", literal=True).str.strip_chars_start())
        lines = lines.with_columns(kind=pl.col("text").str.extract(r"^([HSML])(?:[\t ]|$)"))
        if not kinds:
            lines = lines.filter(pl.col("kind").is_not_null().cum_sum() > 0)  # a title may stand above the records
        refuse_rows(
            lines,
            pl.col("kind").is_null(),
            path,
            lambda row: f"expected an H, S, M or L line, found {shortened(row['text'])}",
            _DAMAGED,
        )
        header += lines.filter(pl.col("kind") == "H")["text"].to_list()
        kinds.append(lines.select("line", "kind"))
        spectra.append(_spectra(lines, path))
        matches.append(_matches(lines, path))
        loci.append(_loci(lines, path))
    if not any(map(len, kinds)):
        raise InputError("has no sqt records", "Check that it is an sqt file.", path)
    _check_nesting(pl.concat(kinds), path)
    hits = pl.concat(matches).join_asof(pl.concat(spectra), left_on="line", right_on="hit_list")
    proteins = pl.concat(loci).join_asof(hits.select("line"), left_on="locus_line", right_on="line")
    proteins = proteins.group_by("line").agg(pl.col("proteins").drop_nulls().unique(maintain_order=True))
    return (
        header,
        hits.join(proteins, "line", how="left", maintain_order="left"),
        split_headers(pl.concat(loci)["header"]),
    )


def parse(path: Path) -> SearchResults:
    """Read an sqt file into the PSM table."""
    header, hits, descriptions = _read_records(path)
    if any("massaged by" in line for line in header) or (hits["peptide"] == "I.AMINVALI.D").any():
        raise InputError(
            "was already rescored: Percolator has overwritten XCorr and Sp",
            "Give the sqt file that the search engine wrote.",
            path,
        )
    parameters, symbols = read_header(header)
    hits = split_flanks(hits).with_columns(
        *(pl.col(name).alias(SCORE + name) for name in _SCORES),
        run=pl.lit(run_name(path)),
        native_id=pl.format("scan={}", "scan"),
        observed_mass=pl.col("observed") - PROTON,
        calculated_mass=pl.col("calculated") - PROTON,
        engine_score="xcorr",
    )
    if parameters.engine is COMET and hits["sp_has_exponent"].all():  # Comet then prints its E-value in place of Sp
        hits = hits.rename({SCORE + "spscore": SCORE + "expect"})
    # Bracket symbols stand for terminal modifications; left in, they would clash with bracketed masses.
    terminal = {symbol: symbols.pop(symbol) for symbol in "[]" if symbol in symbols}
    peptides = (
        hits["peptide"].str.replace_many({s: f"({m:+})" for s, m in terminal.items()}) if terminal else hits["peptide"]
    )
    inferred = infer_symbols(peptides, hits["calculated_mass"]) if not symbols else {}
    hits = hits.with_columns(
        bracketed(peptides, symbols | inferred), spectrum_id=scan_and_charge_id(pl.col("native_id"), pl.col("charge"))
    )
    results = SearchResults(
        convert_to_proforma(hits, path, parameters.fixed_modifications), path, "sqt", "XCorr", parameters
    )
    results = with_descriptions(results, descriptions)
    return (
        results.with_note(f"Modification symbols, inferred from the calculated masses: {inferred}")
        if inferred
        else results
    )
