"""Read InsPecT's results in all their layouts. A spectrum is a Scan# within a file, so its charges compete."""

from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from ..core.features.gaps import ranks_in_lists
from ..core.features.peptide import Features, charge_features, enzyme_features, mass_error_features
from ..schemas.engines import INSPECT
from ..schemas.errors import InputError
from ..schemas.masses import PROTON
from ..schemas.parameters import SearchParameters
from ..schemas.results import SCORE, SPECTRUM_KEY, SearchResults
from ..schemas.unimod import N_TERM, fitting
from . import loading
from .parsing.delimited import read_delimited
from .parsing.fields import accession, parse_integers, parse_numbers, refuse_rows, split_fields
from .parsing.files import run_name, run_names
from .parsing.loci import split_headers, with_descriptions
from .parsing.notation import SYMBOLS, bracketed, convert_to_proforma, split_flanks
from .parsing.scores import oriented
from .parsing.symbols import infer_symbols

_START = ["spectrumfile", "scan#", "annotation", "protein", "charge", "mqscore"]
_END = ["deltascore", "deltascoreother", "recordnumber", "dbfilepos", "specfilepos"]
_LAYOUT_2008 = [
    *_START,
    "length",
    "totalprmscore",
    "medianprmscore",
    "fractiony",
    "fractionb",
    "intensity",
    "ntt",
    "p-value",
    "f-score",
    *_END,
]
# For files that have lost their header, longest first.
_LAYOUTS = (
    [*_LAYOUT_2008, "precursormz", "precursormzerror"],
    _LAYOUT_2008,
    [*_START, "cutscore", "intenseby", "bypresent", "unused", "p-value", *_END],
)
_RENAMED = {"inspectfdr": "p-value", "precursorerror": "precursormzerror"}
_NAMED_MODIFICATIONS = {"phos": 79.966331, "oxid": 15.994915, "acet": 42.010565, "deam": 0.984016}


def _read_rows(path: Path) -> tuple[pl.DataFrame, bool]:
    header, blocks = read_delimited(path, lambda names: "annotation" in names and "mqscore" in names)
    tables = (lines for block in blocks if len(lines := block.lines()))
    names = [_RENAMED.get(name, name) for name in (name.lower().lstrip("#") for name in header)]
    if not header and (first := next(tables, None)) is not None:
        fields = first["text"][0].rstrip().count("\t") + 1
        names = next((layout for layout in _LAYOUTS if len(layout) <= fields), _LAYOUTS[-1])
        tables = chain([first], tables)
    names = [name if name not in names[:at] else f"{name} {at}" for at, name in enumerate(names)]
    if missing := [name for name in _START if name not in names]:
        raise InputError(f"the header has no column {missing[0]}", "Give InsPecT's own result file.", path, 1)
    lines = pl.concat([pl.DataFrame(schema={"line": pl.Int64, "text": pl.String}), *tables])
    refuse_rows(
        lines.with_columns(fields=pl.col("text").str.strip_chars_end().str.count_matches("\t") + 1),
        pl.col("fields") < len(names),
        path,
        lambda row: f"expected {len(names)} fields, found {row['fields']}",
        "Add the missing field or remove the line; if it is the last line, the file may be truncated.",
    )
    return split_fields(lines, [*names, "surplus"]), bool(header)


def _peptides(rows: pl.DataFrame, path: Path) -> pl.Series:
    """Rewrite InsPecT's peptides in ProForma's syntax.

    A modification follows its residue as a whole mass or a lower-case name; an N-terminal one follows the first.
    """
    peptides = rows["peptide"].str.replace_many({name: f"{mass:+}" for name, mass in _NAMED_MODIFICATIONS.items()})
    unknown = peptides.str.extract_all("[a-z]+").explode().unique().sort().to_list()
    symbols = dict(zip(unknown, SYMBOLS, strict=False))
    marked = peptides.str.replace_many(symbols) if symbols else peptides
    shifts = infer_symbols(marked, rows["calculated_mass"])
    for name in (name for name in unknown if symbols.get(name) not in shifts):
        refuse_rows(
            rows,
            peptides.str.contains(name, literal=True),
            path,
            lambda _, name=name: f"the file does not say what the modification {name!r} weighs",
            f"Replace {name} in the Annotation column with its mass shift, such as +14.016.",
        )
    peptides = bracketed(marked, shifts)
    starts = peptides.str.extract(r"^[A-Z]\[[+-]\d+\.?\d*\]", 0)
    moved = {
        start: f"{start[1:]}-{start[0]}"
        for start in starts.drop_nulls().unique()
        if not fitting(float(start[2:-1]), start[0]) and fitting(float(start[2:-1]), N_TERM)
    }
    starts = starts.fill_null("")
    return starts.replace(moved) + peptides.str.slice(starts.str.len_chars())  # pyright: ignore[reportArgumentType]


def parse(path: Path) -> SearchResults:
    """Read an InsPecT result file into the PSM table."""
    rows, has_header = _read_rows(path)
    scores = {score.name.lower(): score.name for score in INSPECT.scores if score.name.lower() in rows}
    precursor = {name: name for name in ("precursormz", "precursormzerror") if name in rows}
    rows = parse_integers(rows, {"scan#": "Scan#", "charge": "Charge"}, path, required=True)
    rows = parse_numbers(rows, scores | precursor, path)
    file = pl.col("spectrumfile").str.strip_chars()
    number = pl.col("scan#")
    by_position = file.str.contains(r"(?i)\.(mgf|pkl)$")
    one_per_file = file.str.contains(r"(?i)\.dta$")
    runs = run_names(rows.select(file).to_series())
    native_id = (
        pl.when(one_per_file)
        .then(pl.format("file={}", file.replace(runs)))
        .when(by_position)
        .then(pl.format("index={}", number))
        .otherwise(pl.format("scan={}", number))
    )
    mz, error = (
        pl.col(name) if name in rows else pl.lit(None, pl.Float64) for name in ("precursormz", "precursormzerror")
    )
    rows = split_flanks(rows.rename({"annotation": "peptide"})).with_columns(
        *(pl.col(column).alias(SCORE + name) for column, name in scores.items()),
        run=pl.when(one_per_file).then(pl.lit(run_name(path))).otherwise(file.replace(runs)),
        native_id=native_id,
        spectrum_id=native_id,
        scan=pl.when(~by_position & ~one_per_file).then(number),
        observed_mass=(mz - PROTON) * pl.col("charge"),
        calculated_mass=(mz - error - PROTON) * pl.col("charge"),
        proteins=pl.concat_list(accession(pl.col("protein"))).list.drop_nulls(),
        engine_score="mqscore",
    )
    rows = rows.with_columns(peptide=_peptides(rows, path), hit_list=pl.col("line").min().over(SPECTRUM_KEY))
    rows = rows.with_columns(engine_rank=ranks_in_lists(rows["mqscore"].to_numpy(), rows["hit_list"].to_numpy()))
    files = {run: name for name, run in runs.items()}
    results = SearchResults(
        convert_to_proforma(rows, path), path, "inspect", "MQScore", SearchParameters(INSPECT), spectra_files=files
    )
    results = with_descriptions(results, split_headers(rows["protein"]))
    if not has_header:
        results = results.with_warning(
            "The file has no header, so it was post-processed and may have been filtered.", "inconclusive"
        )
    return replace(results, omits_fixed_modifications=not precursor)


def features(results: SearchResults) -> Features:
    """Compute the features of Käll et al. 2007, supplement section 1.2, and the mass error where it is known."""
    psms = results.psms
    scores = (oriented(score) for score in INSPECT.scores if SCORE + score.name in psms)
    return {
        **{name: values for values, name in scores},
        "PepLen": pl.col("sequence").str.len_bytes(),
        **charge_features(psms),
        **enzyme_features(psms, results.parameters.enzyme),
        **(mass_error_features() if psms["observed_mass"].count() and psms["calculated_mass"].count() else {}),
    }


read = partial(loading.read, format="inspect")
