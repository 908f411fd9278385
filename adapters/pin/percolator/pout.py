"""Percolator's XML output. Skyline matches the prefix ``p:`` literally."""

from collections.abc import Iterator, Mapping

import polars as pl

from .... import __version__
from ....schemas.percolator_job import Job
from ...writing.markup import DECLARATION, escape, escaped, fill, finite, joined
from .search import flanks, protein_lists

_NAMESPACE = "http://per-colator.com/percolator_out/15"
_COUNTED_FDR = 0.01
_ROWS_AT_A_TIME = 20_000


def _element(name: str, value: pl.Expr | str) -> pl.Expr:
    return fill(f"<{name}>{{}}</{name}>\n", value)


def _each(items: pl.Expr, template: str) -> pl.Expr:
    return items.list.eval(fill(template, escaped(pl.element()))).list.join("")


def _opening(kind: str, name: str, job: Job) -> pl.Expr:
    label = fill(' p:decoy="{}"', "is_decoy") if job.decoy_xml_output else ""
    return joined(fill(f'<{kind} p:{kind}_id="{{}}"', escaped(name)), label, ">\n")


def _hit(job: Job, sequence: pl.Expr | str = "") -> pl.Expr:
    proteins = protein_lists(pl.col("proteins"), job.protein_name_separator)
    return joined(
        *(_element(name, column) for name, column in (("svm_score", "score"), ("q_value", "q_value"), ("pep", "pep"))),
        _element("exp_mass", finite("observed_mass")),
        _element("calc_mass", finite("calculated_mass")),
        sequence,
        _each(pl.when(proteins.list.len() > 0).then(proteins).otherwise([""]), "<protein_id>{}</protein_id>\n"),
        "<p_value>0</p_value>\n",
    )


def _entries(level: str, job: Job) -> pl.Expr:
    if level == "proteins":
        confidence = (_element(name, name) for name in ("pep", "q_value"))
        peptides = _each(pl.col("peptides"), '<peptide_seq seq="{}"/>\n')
        return joined(_opening("protein", "name", job), *confidence, peptides, "</protein>\n")
    if level == "peptides":
        ids = fill("<psm_ids>\n{}</psm_ids>\n", _each(pl.col("psm_ids"), "<psm_id>{}</psm_id>\n"))
        return joined(_opening("peptide", "inner", job), _hit(job), ids, "</peptide>\n")
    # The schema has one mark for the end of a protein.
    before, after = (side.str.replace(r"[*_]", "-").str.extract("([A-Z-])") for side in flanks(pl.col("peptide")))
    sequence = joined(
        "<peptide_seq", fill(' n="{}"', before), fill(' c="{}"', after), fill(' seq="{}"/>\n', escaped("inner"))
    )
    return joined(_opening("psm", "id", job), _hit(job, sequence), "</psm>\n")


def _process_info(levels: Mapping[str, pl.DataFrame], pi0: Mapping[str, float], job: Job) -> str:
    lines = [f"<command_line>psmsift-percolator {escape(job.command_line)}</command_line>", "<other_command_line/>"]
    lines += [f"<pi_0_{level}>{value:g}</pi_0_{level}>" for level, value in pi0.items()]
    for level, table in levels.items():
        count = len(table.filter(~pl.col("is_decoy"), pl.col("q_value") < _COUNTED_FDR))
        lines.append(f"<{level}_qlevel>{count}</{level}_qlevel>")
    return "\n".join(["<process_info>", *lines, "</process_info>\n"])


def document(levels: Mapping[str, pl.DataFrame], pi0: Mapping[str, float], job: Job) -> Iterator[str]:
    """Write the PSMs, and the peptides and proteins if there are any."""
    version = (
        f'p:majorVersion="3" p:minorVersion="08" p:percolator_version="Percolator version 3.08.0-psmsift-{__version__}"'
    )
    yield f'{DECLARATION}<percolator_output xmlns="{_NAMESPACE}" xmlns:p="{_NAMESPACE}" {version}>\n'
    yield _process_info(levels, pi0, job)
    for level, table in levels.items():
        if level == "peptides":
            ids = levels["psms"].group_by("inner", "is_decoy").agg(psm_ids="id")
            table = table.join(ids, ["inner", "is_decoy"], maintain_order="left")
        table = table if job.decoy_xml_output else table.filter(~pl.col("is_decoy"))
        if level == "psms" or len(table):
            yield f"<{level}>\n"
            for rows in table.iter_slices(_ROWS_AT_A_TIME):
                yield rows.select(_entries(level, job).str.join("")).item()
            yield f"</{level}>\n"
    yield "</percolator_output>\n"
