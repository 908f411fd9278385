"""MascotPercolator's text and XML outputs. Other programs parse them, so text is kept as it was, but for tabs."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from ....schemas.results import FEATURE, precursor_mz, prefixed
from ...parsing.files import text_blocks
from ...writing.export import one_field, six_digits, stream
from ...writing.markup import DECLARATION, escape, escaped, fill, joined
from ..settings import Variable
from .features import CODES, INTEGER_COLUMNS, QUERY

Style = Literal["plain", "internal_1", "i1"]

_SUMMARY_COLUMNS = (
    "title",
    "scan",
    "retention_time",
    "charge",
    "observed_mass",
    "calculated_mass",
    "peptide",
    "proteins",
)


def _marked(sequence: str, codes: str, names: Mapping[str, str]) -> str:
    return "".join(site + names.get(code, "") for site, code in zip(["", *sequence, ""], codes, strict=True))


def with_names(psms: pl.DataFrame, style: Style, variable: Mapping[str, Variable]) -> pl.DataFrame:
    """Add ``id``, ``shown`` (the peptide) and ``accessions``. Fixed modifications are never shown."""
    plain = pl.format("query:{};rank:{}", QUERY, "engine_rank")
    title = one_field(pl.col("title").fill_null(""))
    time = pl.col("retention_time").cast(pl.String).fill_null("")
    details = title.str.replace_all(" ", "_"), time, precursor_mz().round(6).fill_null(0), pl.col("charge").fill_null(0)
    ids = {
        "plain": plain,
        "internal_1": pl.format("{};{}", title, plain),
        "i1": pl.format("{};spectrum:{};rt:{};mz:{};charge:{}", plain, *details),
    }
    shown = psms["sequence"]
    if style != "plain":
        names = {
            code: f"({v.title})" if style == "i1" else f"[{v.title}({v.place})]".replace(" ", "")
            for code, v in variable.items()
        }
        shown = pl.Series(
            [_marked(sequence, codes, names) for sequence, codes in psms.select("sequence", CODES).iter_rows()],
            dtype=pl.String,
        )
    accessions = pl.col("proteins").list.eval(one_field(pl.element())).list.sort()
    return psms.with_columns(id=ids[style], shown=shown, accessions=accessions)


def _write_lines(
    path: Path, header: list[str], table: pl.DataFrame, fields: list[pl.Expr | str], end: str = "\n"
) -> None:
    with path.open("wb") as file:
        file.write(("\t".join(header) + "\n").encode())
        stream(file, table, pl.concat_str(fields, separator="\t") + end)


_PEPTIDE_AND_PROTEINS = [pl.format("X.{}.X", "shown"), pl.col("accessions").list.join("\t")]


def write_results(psms: pl.DataFrame, path: Path) -> None:
    """Write hits with their scores, in Percolator's tab-separated layout."""
    header = ["PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds"]
    table = psms.select("id", "shown", "accessions", *(six_digits(psms[name]) for name in ("score", "q_value", "pep")))
    _write_lines(path, header, table, ["id", "score", "q_value", "pep", *_PEPTIDE_AND_PROTEINS])


def write_summary(psms: pl.DataFrame, path: Path) -> None:
    """Write the table of -summary. The original's columns are unknown, so these are psmsift's own choice."""
    table = psms.with_columns(one_field(pl.col("title")), proteins=pl.col("accessions").list.join(";"))
    table = table.select(
        pl.col(QUERY).alias("query"),
        pl.col("engine_rank").alias("rank"),
        *_SUMMARY_COLUMNS,
        ion_score="engine_score",
        score="score",
        q_value="q_value",
        pep="pep",
    )
    _write_lines(path, table.columns, table, [pl.all().cast(pl.String).fill_null("")])


def _as_java(values: pl.Series) -> pl.Series:
    """Print numbers as Java prints a double: 2.0, 0.001, 1.0E-4, 1.0E7."""
    text = values.cast(pl.String)
    extreme = ((values != 0) & ~values.abs().is_between(1e-3, 1e7, closed="left")).arg_true()
    scientific = [
        np.format_float_scientific(value, trim="0", exp_digits=1).replace("e+", "E").replace("e", "E")
        for value in values.gather(extreme)
    ]
    return text.scatter(extreme, scientific) if scientific else text


def write_features(psms: pl.DataFrame, path: Path, with_times: bool) -> None:
    """Write the table of -features, which was Percolator's input."""
    psms = psms.sort("is_decoy", QUERY, "engine_rank")
    columns = [(name, psms[FEATURE + name]) for name in prefixed(psms, FEATURE)]
    if with_times:
        columns[:0] = ("rt", psms["retention_time"]), ("dM", (psms["observed_mass"] - psms["calculated_mass"]).round(6))
    texts = {
        f"column{at}": values.fill_null(0).cast(pl.Int64)
        if name.startswith(INTEGER_COLUMNS)
        else _as_java(values.fill_null(0))
        for at, (name, values) in enumerate(columns)
    }
    table = psms.select("id", "shown", "accessions", label=pl.when("is_decoy").then(-1).otherwise(1), **texts)
    header = ["id", "label", *(name for name, _ in columns), "peptide", "proteins"]
    _write_lines(path, header, table, ["id", "label", *texts, *_PEPTIDE_AND_PROTEINS], end="\t\n")


def write_xml(targets: pl.DataFrame, path: Path, command_line: str, pi0: float, with_times: bool) -> None:
    """Write the target hits as the XML of Percolator 1.14."""
    targets = targets.with_columns(six_digits(targets[name]) for name in ("score", "q_value", "pep"))
    psm = joined(
        fill(
            '<psm psm_id="{}">\n<svm_score>{}</svm_score>\n<q_value>{}</q_value>\n<pep>{}</pep>\n',
            escaped("id"),
            "score",
            "q_value",
            "pep",
        ),
        fill("<retentionTime>{}</retentionTime>\n", pl.col("retention_time").fill_null(0)) if with_times else "",
        fill('<peptide n="X" c="X" seq="{}"/>\n', escaped("shown")),
        pl.col("accessions").list.eval(fill("<protein_id>{}</protein_id>\n", escaped(pl.element()))).list.join(""),
        "</psm>\n",
    )
    with path.open("wb") as file:
        process = f"<command_line>{escape(command_line)}</command_line>\n<pi_0>{pi0:g}</pi_0>\n"
        file.write(f"{DECLARATION}<percolator_output>\n<process_info>\n{process}</process_info>\n".encode())
        stream(file, targets, psm)
        file.write(b"</percolator_output>\n")


def _folded(sequence: str) -> str:
    return sequence.upper().replace("Q", "K").replace("L", "I")


def read_known_sequences(path: Path) -> str:
    """Read the entries of a FASTA file, or else its lines, kept apart so that no match can span two."""
    text = "\n".join(block for _, block in text_blocks(path))
    entries = re.split(r"(?m)^>.*", text) if ">" in text else text.split("\n")
    return "|".join(_folded("".join(entry.split())) for entry in entries)


def write_validation(targets: pl.DataFrame, known: str, path: Path) -> None:
    """Write the share of unknown sequences among the accepted targets, at q-values from 0 in steps of 0.002."""
    targets = targets.filter(pl.col("q_value") < 0.218)
    is_known = {sequence: _folded(sequence) in known for sequence in targets["sequence"].unique()}
    q_values = targets["q_value"].to_numpy()
    wrong = np.array([not is_known[sequence] for sequence in targets["sequence"]])
    lines = ["q-value\tFDRofProteinStandard\n"]
    for threshold in (step / 500 for step in range(110)):
        accepted = wrong[q_values < threshold]
        lines.append(f"{threshold}\t{accepted.mean() if len(accepted) else 'NaN'}\n")
    path.write_text("".join(lines))
