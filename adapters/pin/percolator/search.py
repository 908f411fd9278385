"""Read PIN files as Percolator does: columns by position, and ids, peptides and proteins as text to hand back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import polars as pl

from ....schemas.errors import InputError
from ....schemas.percolator_job import Job
from ....schemas.results import DETAIL, FEATURE, SearchResults, prefixed
from ...parsing.delimited import Block, read_delimited
from ...parsing.fields import refuse_rows
from ...parsing.files import ends_mid_line, is_read_as_latin
from ...parsing.notation import split_flanks
from ...steps.checks import standardise_and_check
from ...steps.mobility import find_ion_mobility
from ..columns import roles_by_position
from ..reader import interpret
from ..rows import read_rows

ROW = DETAIL + "row"  # a candidate's place in `Search.rows`
FEW_ROWS = 0.01  # as a share; so few cannot bias the rest

_UNEVEN_KEYS = 0.4  # one list of two ranks has a half, and longer lists have more
_FLANKED = r"^(?<n>[A-Za-z*_-]?)\.(?<inner>.*)\.(?<c>[A-Za-z*_-]?)$"


@dataclass(frozen=True)
class Search:
    """The rows of all inputs, as they were written.

    Attributes:
        rows: With ``id``, ``is_decoy``, ``peptide`` and ``proteins`` as text, the optional columns, the features, and
            a ``key`` that the rows which would compete share.
        start_weights: The DefaultDirection.
        encoding: In which the texts are the bytes that they were.
    """

    rows: pl.DataFrame
    path: Path
    start_weights: dict[str, float]
    has_file_names: bool
    encoding: str
    warnings: tuple[str, ...]

    @property
    def features(self) -> list[str]:
        return prefixed(self.rows, FEATURE)

    @property
    def looks_separate(self) -> bool:
        """Whether any ScanNr and ExpMass has both a target and a decoy, which is Percolator's test."""
        pairs = self.rows.drop_nulls("scan").select("scan", "observed_mass", "is_decoy").unique()
        return pairs.n_unique(["scan", "observed_mass"]) < len(pairs)

    @cached_property
    def has_rivals(self) -> bool:
        """Whether rows share their key. A few do in any file."""
        return len(self.rows) > (1 + FEW_ROWS) * self.rows["key"].n_unique()

    @cached_property
    def is_one_list(self) -> bool:
        """Whether the rows of a key are the ranks of one concatenated search.

        Separate searches give nearly every key that has several rows as many targets as decoys.
        """
        counts = (
            self.rows.group_by("key").agg(rows=pl.len(), decoys=pl.col("is_decoy").sum()).filter(pl.col("rows") > 1)
        )
        uneven = (2 * counts["decoys"] != counts["rows"]).sum()
        is_mixed = counts["decoys"].is_between(1, counts["rows"] - 1).any()  # halves under two file names are not
        return is_mixed and uneven > _UNEVEN_KEYS * len(counts)


def without_flanks(peptide: pl.Expr) -> pl.Expr:
    """Take the flanks off a peptide, if it has any."""
    return peptide.str.replace(_FLANKED, "${inner}")


def flanks(peptide: pl.Expr) -> list[pl.Expr]:
    """Give the residues before and after a peptide as ``n`` and ``c``; null if it has no flanks."""
    return [peptide.str.extract_groups(_FLANKED).struct.field(side) for side in "nc"]


def protein_lists(proteins: pl.Expr, separator: str) -> pl.Expr:
    """Split the text of each row's proteins."""
    return proteins.str.split(separator).list.eval(pl.element().filter(pl.element() != ""))


def _first_row(block: Block) -> list[str]:
    lines = (line for line in block.text.split("\n", 50)[:50] if line.strip())
    return next((line for line in lines if not line.lower().startswith("defaultdirection")), "").split("\t")


def _read_file(path: Path, job: Job) -> tuple[pl.DataFrame, dict[str, float]]:
    header, found = read_delimited(path, lambda names: len(names) > 3)
    blocks: Iterator[Block] = (block._replace(is_verbatim=True) for block in found)
    first = next(blocks)
    names = roles_by_position(header if first.delimiter == "\t" else [], _first_row(first), path)
    proteins = pl.col("proteins").str.strip_chars_end("\t")
    if job.protein_name_separator != "\t":
        proteins = proteins.str.extract("^([^\t]*)")
    header = [*header, "", ""][: len(names)]
    rows, weights = read_rows(header, names, chain([first], blocks), path, lambda rows: rows.with_columns(proteins))
    for name in (name for name in names if name.startswith(FEATURE)):
        is_finite = rows[name].is_finite().fill_null(False)
        if not is_finite.all():
            if not job.no_terminate:
                problem = f"{name.removeprefix(FEATURE)} is not a finite number"
                remedy = "Mend the value, or add --no-terminate to take it as 0."
                refuse_rows(rows, ~is_finite, path, lambda _, problem=problem: problem, remedy)
            rows = rows.with_columns(pl.when(is_finite).then(name).otherwise(0.0))
    return rows, weights


def _stacked(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join the files' rows. Their spectra stay apart, unless they are the target and decoy halves of a search."""
    are_halves = all(table["label"].n_unique() <= 1 for table in tables)
    numbered = (table.with_columns(input=0 if are_halves else number) for number, table in enumerate(tables))
    return pl.concat(numbered, how="diagonal")


def read_search(paths: Sequence[Path], job: Job) -> Search:
    """Read and stack the inputs."""
    tables, weights = zip(*(_read_file(path, job) for path in paths), strict=True)
    rows = _stacked(tables)
    warnings = [f"{path.name} has no last line end. Check that it is whole." for path in paths if ends_mid_line(path)]
    if unshared := [name for name in rows.columns if name != "input" and any(name not in table for table in tables)]:
        rows = rows.drop(unshared)
        names = ", ".join(name.removeprefix(FEATURE) for name in unshared)
        warnings.append(f"Features left out, because not every input has them: {names}.")
    if not prefixed(rows, FEATURE):
        raise InputError("has no feature in common with the other inputs", "Rescore them apart.", paths[0])
    if skipped := int((rows["label"].abs() != 1).sum()):
        rows = rows.filter(pl.col("label").abs() == 1)
        warnings.append(f"{skipped:,} rows are skipped, since their label is neither 1 nor -1.")
    own_spectrum = pl.when(pl.col("scan").is_null() & pl.col("scan_text").is_null()).then(pl.int_range(pl.len()))
    key = pl.struct("input", "file", "scan", "scan_text", "observed_mass", own=own_spectrum).hash()
    rows = rows.with_columns(is_decoy=pl.col("label") == -1, key=key)
    texts = (rows[name] for name in ("id", "file", "peptide", "proteins"))
    is_ascii = all(text.str.len_bytes().sum() == text.str.len_chars().sum() for text in texts)
    encoding = "cp1252" if not is_ascii and any(map(is_read_as_latin, paths)) else "utf-8"
    return Search(rows, paths[0], weights[0], rows["file"].count() > 0, encoding, tuple(warnings))


def candidates_of(search: Search, separator: str) -> tuple[SearchResults, str]:
    """Make the PSM table, with every row. Also says why the peptides could not be understood, if they could not."""
    rows = search.rows.with_row_index(ROW).with_columns(pl.col("proteins").str.split(separator))
    if rows["input"].max():
        rows = rows.with_columns(
            file=pl.format("input{}/{}", "input", pl.col("file").fill_null(pl.format("{}", "input")))
        )
    rows = split_flanks(rows)
    try:
        results, problem = interpret(rows, search.start_weights, search.path), ""
    except InputError as error:
        results, problem = interpret(rows, search.start_weights, search.path, opaque=True), error.problem
    # Every key needs a scored row, so ranks are counted within a key.
    results = results.with_columns(hit_list=(pl.col("key") // 2).cast(pl.Int64))
    return find_ion_mobility(standardise_and_check(results)), problem
