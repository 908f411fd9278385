"""Read Mascot dat. A spectrum is a query, so a target and a decoy hit compete even at different charges."""

import re
from collections import Counter
from functools import partial
from pathlib import Path
from string import ascii_lowercase, digits
from urllib.parse import unquote

import numpy as np
import polars as pl

from ...core.chemistry.mass_inference import first_matching
from ...core.parallel import side_by_side, threaded_map
from ...schemas.errors import InputError
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import canonical
from ...schemas.results import DETAIL, SCORE, SearchResults
from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows, shortened
from ..parsing.files import run_name
from ..parsing.loci import with_descriptions, with_loci
from ..parsing.notation import convert_to_proforma, flank, modified_peptide
from ..parsing.titles import first_number, midpoint, scan_in, seconds_in
from .container import Container, read_container
from .settings import Variable, search_parameters, variable_modifications

HIT_KEY = r"^q(\d{1,9})_p(\d{1,3})(_.*)?$"
_FIELDS = ["missed", "calculated_mass", "delta", "matched_ions", "residues", "used", "codes", "ionscore"]
_KNOWN_SECTIONS = (
    "parameters|masses|quantitation|unimod|enzyme|taxonomy|header|proteins|index"
    "|(decoy_|et_)?(summary|peptides|mixture)"
)
_DAMAGED = "The file is truncated or damaged; copy it again from the Mascot server."


def _by_query(entries: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Turn rows of query, key and value into a row per query."""
    table = entries.group_by("query", maintain_order=True).agg(pl.col("line").first())
    for key in keys:
        values = (
            entries.filter(pl.col("key") == key)
            .select("query", pl.col("value").alias(key))
            .unique("query", keep="last")
        )
        table = table.join(values, "query", how="left", maintain_order="left")
    return table


def _precursors(container: Container, section: str, path: Path) -> pl.DataFrame:
    entries = container.section(section).filter(pl.col("key").str.contains(r"^q(mass|exp|match|plughole)\d{1,9}$"))
    entries = entries.with_columns(
        query=pl.col("key").str.strip_chars_start(ascii_lowercase).cast(pl.Int64),
        key=pl.col("key").str.strip_chars_end(digits),
    )
    table = _by_query(entries, ["qmass", "qexp", "qmatch", "qplughole"])
    sign = pl.when(pl.col("qexp").str.contains(r"-\s*$")).then(-1).otherwise(1)
    table = table.with_columns(charge=pl.col("qexp").str.extract(r",\s*(\d{1,3})").cast(pl.Int64) * sign)
    return parse_numbers(table, {key: key for key in ("qmass", "qmatch", "qplughole")}, path).drop("line")


def _hits(container: Container, prefix: str, precursors: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Read the hits of one pass. Each pass has its own charge, mass and thresholds for a query."""
    entries = container.section(f"{prefix}peptides")
    refuse_rows(
        entries,
        ~pl.col("key").str.contains(r"^(q|h)\d") | pl.col("value").is_null(),
        path,
        lambda row: f"cannot read {shortened(row['key'])}",
        _DAMAGED,
    )
    hits = entries.filter(pl.col("key").str.contains(r"^q\d{1,9}_p\d{1,3}$"), pl.col("value").str.strip_chars() != "-1")
    for suffix in ("terms", "subst"):
        extra = entries.filter(pl.col("key").str.ends_with(f"_{suffix}"))
        extra = extra.select(pl.col("key").str.strip_suffix(f"_{suffix}"), pl.col("value").alias(suffix)).unique("key")
        hits = hits.join(extra, "key", how="left", maintain_order="left")
    hits = hits.with_columns(
        pl.col("value").str.splitn(";", 2).struct.rename_fields(["fields", "proteins"]).struct.unnest(),
        pl.col("key")
        .str.slice(1)
        .str.splitn("_p", 2)
        .struct.rename_fields(["query", "engine_rank"])
        .struct.unnest()
        .cast(pl.Int64),
    )
    incomplete = (pl.col("fields").str.count_matches(",", literal=True) < 10) | ~pl.col("proteins").str.contains(
        r'":\d+:\d+:\d+:\d+\s*$'
    ).fill_null(False)
    refuse_rows(hits, incomplete, path, lambda _: "expected 11 fields, a semicolon and proteins", _DAMAGED)
    hits = hits.with_columns(
        pl.col("fields").str.split_exact(",", len(_FIELDS) - 1).struct.rename_fields(_FIELDS).struct.unnest(),
        protein_places="proteins",
        proteins=pl.col("proteins")
        .str.extract_all(r'"[^"]*"')
        .list.eval(pl.element().str.strip_chars('"'))
        .list.unique(maintain_order=True),
        is_decoy=pl.lit(prefix == "decoy_"),
    )
    numbers = {
        "missed": "the number of missed cleavages",
        "calculated_mass": "the mass",
        "delta": "the mass error",
        "matched_ions": "the number of ions",
        "ionscore": "the ion score",
    }
    hits = parse_numbers(hits.drop("value", "fields", "key"), numbers, path, required=True)
    return hits.join(precursors, "query", how="left", maintain_order="left")


def _peptide(residues: str, codes: str, subst: str | None, variable: dict[str, Variable]) -> str | None:
    """Write a hit's peptide in ProForma's syntax; None if its modification string or a substitution does not fit."""
    for at, matched in re.findall(r"(\d+),[A-Z],([A-Z])", subst or ""):
        residues = residues[: int(at) - 1] + matched + residues[int(at) :]
    sites = [(at, variable.get(code)) for at, code in enumerate(codes) if code != "0"]
    if len(codes) != len(residues) + 2 or not all(entry for _, entry in sites):
        return None
    return modified_peptide(residues, [(at, entry.mass, entry.title) for at, entry in sites if entry])


def _read_peptides(
    hits: pl.DataFrame, variable: dict[str, Variable], parameters: SearchParameters, path: Path
) -> pl.DataFrame:
    keys = ["residues", "codes", "subst"]
    special = hits.filter(pl.col("codes").str.contains("[^0]") | pl.col("subst").is_not_null()).select(keys).unique()
    written = pl.Series(
        [_peptide(residues, codes, subst, variable) or "" for residues, codes, subst in special.iter_rows()],
        dtype=pl.String,
    )
    hits = hits.join(special.with_columns(peptide=written), keys, how="left", nulls_equal=True, maintain_order="left")
    refuse_rows(
        hits,
        pl.col("peptide") == "",
        path,
        lambda row: f"the modification string {shortened(row['codes'])} does not fit the peptide or the masses section",
        _DAMAGED,
    )
    hits = convert_to_proforma(hits.with_columns(pl.col("peptide").fill_null(pl.col("residues"))), path)
    # A variable modification replaces a fixed one on a terminus but adds to one on a residue. Where Mascot did
    # otherwise, as for pyro-glutamate under a fixed N-terminal label, its mass tells.
    fixed = parameters.fixed_modifications
    variable_only = hits["peptide"]
    on_residues = [modification for modification in fixed if modification.site.isupper()]

    def usual(peptides: pl.Series) -> pl.Series:
        return canonical(canonical(peptides, on_residues), fixed, stack=False)

    readings = (usual, partial(canonical, fixed=on_residues), partial(canonical, fixed=fixed, stack=False))
    peptides = first_matching(variable_only, hits["calculated_mass"], readings, parameters.average_precursor)
    return hits.with_columns(peptide=peptides)


def _titles(escaped: pl.Series) -> pl.Series:
    """Undo the percent signs with which Mascot escapes a title. Only those beyond ASCII need a look at the bytes."""
    codes = {f"%{code:02{case}}": chr(code) for code in range(128) for case in "xX"}
    titles = escaped.str.replace_many(codes)
    rows = escaped.str.contains("%[89a-fA-F][0-9a-fA-F]").arg_true()
    if len(rows):
        titles.scatter(rows, [unquote(title, errors="psmsift.latin") for title in escaped.gather(rows)])
    return titles.str.strip_chars().replace("", None)


def _spectra(container: Container, precursors: pl.DataFrame, path: Path) -> DeferredSpectra:
    table = _by_query(container.queries, ["title", "index", "scans", "rawscans", "rtinseconds", "num_vals"])
    table = (
        parse_integers(table, {"index": "index"}, path)
        .sort("query")
        .join(precursors, "query", how="left", maintain_order="left")
    )
    table = table.with_columns(_titles(table["title"]))
    by_index = table["index"].count() == table["index"].n_unique() == len(table)
    table = table.select(
        "query",
        native_id=pl.format("index={}", "index") if by_index else pl.format("query={}", "query"),
        title="title",
        peak_count=first_number(pl.col("num_vals")),
        scan=pl.coalesce(
            first_number(pl.col("scans")),
            scan_in(pl.col("title")),
            first_number(pl.col("rawscans").str.extract(r"sn(\d+)")),
        ),
        precursor_mz=pl.col("qexp").str.extract("^([^,]*)").cast(pl.Float64, strict=False),
        charges=pl.concat_list("charge").list.drop_nulls(),
        retention_time=pl.coalesce(midpoint(pl.col("rtinseconds")), seconds_in(pl.col("title"))),
    )
    rows = pl.Series(container.peaks.keys).replace_strict(table["query"], np.arange(len(table)), default=-1)
    return container.peaks.spectra(table, rows.cast(pl.Int64).to_numpy())


def _check_kind(container: Container, path: Path) -> None:
    if container.settings("parameters").get("search", "").upper() == "PMF":
        raise InputError("is a peptide mass fingerprint search, which has no PSMs", "Give an MS/MS ions search.", path)
    if any(name.startswith("crosslink_") for name in container.sections):
        raise InputError(
            "holds crosslinked peptides, which psmsift cannot rescore", "Search without crosslinking.", path
        )
    for name in ("parameters", "masses", "summary", "peptides"):
        # A search without any hit has no peptides section.
        if name not in container.sections and (name != "peptides" or not container.closed):
            raise InputError(f"is truncated: it has no {name} section", _DAMAGED, path, container.last_line)


def _warnings(container: Container, hits: pl.DataFrame, path: Path) -> list[str]:
    warnings = []
    if not container.closed:
        # Queries follow all hits, so a file that ends among them has lost spectra but no hit.
        if container.queries.is_empty() or hits["native_id"].null_count() > 0.5 * len(hits):
            raise InputError("is truncated: its last sections are missing", _DAMAGED, path, container.last_line)
        warnings.append("The file has no final boundary, so it may be truncated; all its hits are there.")
    if unlisted := hits["qexp"].null_count():
        warnings.append(f"{unlisted:,} hits are of queries that the summary lacks, so the file was cut or edited.")
    if skipped := [name for name in container.sections if not re.fullmatch(_KNOWN_SECTIONS, name)]:
        warnings.append(f"These sections are not read: {', '.join(skipped)}.")
    return warnings


def from_container(container: Container, path: Path, automatic_decoys: bool = True) -> SearchResults:
    """Build the PSM table and the spectra from the sections of a dat file."""
    _check_kind(container, path)
    parameters = search_parameters(container)
    passes = ["", "decoy_"] if automatic_decoys and "decoy_peptides" in container.sections else [""]
    variable = variable_modifications(container.settings("masses"))
    summaries = threaded_map(lambda prefix: _precursors(container, f"{prefix}summary", path), passes)
    precursors = dict(zip(passes, summaries, strict=True))

    def all_hits() -> pl.DataFrame:
        hits = pl.concat(threaded_map(lambda prefix: _hits(container, prefix, precursors[prefix], path), passes))
        return _read_peptides(hits, variable, parameters, path)

    hits, spectra = side_by_side(all_hits, partial(_spectra, container, precursors[""], path))
    hits = hits.join(
        spectra.table.drop("precursor_mz", "charges").with_row_index("spectrum_row"),
        "query",
        how="left",
        maintain_order="left",
    )
    warnings = _warnings(container, hits, path)
    candidates = pl.col("qmatch").clip(1)
    terms = pl.col("terms")
    source = container.settings("parameters").get("file", "").removeprefix("File Name: ")
    hits = hits.with_columns(
        *(pl.col(name).alias(SCORE + name) for name in ("ionscore", "matched_ions")),
        (0.05 * candidates * 10 ** (-pl.col("ionscore") / 10)).alias(SCORE + "expect"),
        (10 * candidates.log10()).clip(13).alias(SCORE + "identityscore"),
        pl.when(pl.col("qplughole") > 0).then("qplughole").alias(SCORE + "homologyscore"),
        pl.col("qmatch").alias(SCORE + "candidates"),
        pl.col("missed").alias(SCORE + "missed_cleavages"),
        *(pl.col(name).alias(DETAIL + name) for name in ("query", "codes", "peak_count")),
        run=pl.lit(run_name(path)),
        spectrum_id=pl.format("query={}", "query"),
        native_id=pl.coalesce("native_id", pl.format("query={}", "query")),
        observed_mass=pl.col("calculated_mass") + pl.col("delta"),
        before=flank(terms.str.slice(0, 1)),
        after=flank(terms.str.slice(2, 1)),
        hit_list=2 * pl.col("query") + pl.when("is_decoy").then(1).otherwise(0),
        engine_score="ionscore",
    )
    second_pass = container.section("et_peptides").filter(
        pl.col("key").str.contains(r"^q\d+_p\d+$"), pl.col("value") != "-1"
    )
    if len(second_pass):
        warnings.append("Hits of the error tolerant pass are left out: it has no decoys, so no error rate covers them.")
    results = SearchResults(
        hits,
        path,
        "dat",
        "ionscore",
        parameters,
        spectra=spectra if len(container.peaks.keys) else None,
        spectra_files={run_name(path): source} if source else {},
        decoy_rule="Mascot's own decoy search",
        dropped=+Counter({"error tolerant hit": len(second_pass)}),
        warnings=tuple(warnings),
    )
    if any("re-written by" in value for value in container.settings("header").values()):
        return results.with_warning(
            "An earlier rescoring replaced the ion scores, so q-values cannot be trusted. Give the original file.",
            "failed",
        )
    return results


def _loci(hits: pl.DataFrame) -> pl.DataFrame:
    """List each ``"accession":frame:start:end:count`` of the hits, with the flanks that stand at its place in terms."""
    places = hits.unique(["sequence", "protein_places"], maintain_order=True).select(
        "sequence",
        place=pl.col("protein_places").str.extract_all(r'"[^"]*":\d+:\d+'),
        terms=pl.col("terms").str.split(":"),
    )
    places = places.with_columns(at=pl.int_ranges(pl.col("place").list.len())).explode("place", "at")
    terms = pl.col("terms").list.get("at", null_on_oob=True)
    parts = pl.col("place").str.extract_groups(r'"(?<protein>[^"]*)":\d+:(?<start>\d+)').struct.unnest()
    return places.select("sequence", parts, before=terms.str.slice(0, 1), after=terms.str.slice(2, 1))


def parse(path: Path) -> SearchResults:
    """Read a dat file into the PSM table."""
    container = read_container(path)
    results = from_container(container, path)
    entry = pl.format("{}={}", "key", "value").str.extract_groups(r'^"(?<protein>[^"]*)"=[^,]*,"(?<description>.*)"')
    descriptions = container.section("proteins").select(entry.struct.unnest())
    return with_descriptions(with_loci(results, _loci(results.psms)), descriptions)
