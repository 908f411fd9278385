"""The bulk of a pepXML file, its spectrum queries, read a block at a time into tables of text."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE
from ..parsing.fields import UNDAMAGED, refuse_crosslinks, refuse_many_features, refuse_rows
from ..parsing.scores import OWN_DECOY, RAW
from ..parsing.xml_blocks import Block, Content, owners_of, read_blocks, values_of
from ..parsing.xml_input import Element, Handlers

HIT_ATTRIBUTES = {
    "hit_rank": "engine_rank",
    "peptide_prev_aa": "before",
    "peptide_next_aa": "after",
    "calc_neutral_pep_mass": "calculated_mass",
}
QUERY_ATTRIBUTES = {
    "spectrum": "name",
    "start_scan": "scan",
    "assumed_charge": "charge",
    "precursor_neutral_mass": "observed_mass",
    "retention_time_sec": "retention_time",
    "ion_mobility": ION_MOBILITY,
}
_QUERY = "spectrum_query"
_OPTIONAL_OF_HIT = {
    "num_matched_ions": RAW + "matched_ions",
    "tot_num_ions": RAW + "total_ions",
    "num_matched_peptides": RAW + "candidates",
}
_OPTIONAL_OF_QUERY = {"compensation_voltage": VOLTAGE, "activation_method": DISSOCIATION}


class Hits(NamedTuple):
    """What the queries hold. Hits, their lists and the searches are numbered from 1 in the order of the file."""

    rows: pl.DataFrame  # hit, hit_list, search, line, sequence, the attributes and the scores
    sites: pl.DataFrame  # hit, line, position ("n" and "c" for the termini), total: the site's mass
    proteins: pl.DataFrame  # hit, protein, description, and for all but a hit's first: before, after


def _by_column(attributes: dict[str, str]) -> dict[str, str]:
    return {column: name for name, column in attributes.items()}


def _parts(block: Block, tag: str, hits: list[Element], **attributes: str) -> pl.DataFrame:
    """Read the elements of this name that lie in a hit, each with the number of its ``hit``."""
    elements = block.find(tag)
    return block.table(elements, **attributes).with_columns(hit=owners_of(elements, hits)).drop_nulls("hit")


def _searches(block: Block, queries: list[Element]) -> tuple[pl.Series, int]:
    """Count the search summaries before each query, and in all."""
    summaries = set(block.find("search_summary"))
    in_order = block.find("search_summary", _QUERY) if summaries else queries
    is_summary = np.array([each in summaries for each in in_order], bool)
    return pl.Series(np.cumsum(is_summary)[~is_summary]), len(summaries)


def _rows(block: Block, hits: list[Element], queries: list[Element], path: Path) -> tuple[pl.DataFrame, dict[str, int]]:
    """Read the attributes of each hit and of its query. Also counts the hits, their lists and the searches."""
    lists = block.find("search_result")
    searches, search_count = _searches(block, queries)
    of_queries = block.table(queries, **_by_column(QUERY_ATTRIBUTES | _OPTIONAL_OF_QUERY)).drop("line")
    of_queries = of_queries.with_columns(
        native_id=values_of(queries, "native_id").fill_null(values_of(queries, "spectrumNativeID")), search=searches
    )
    rows = block.table(hits, sequence="peptide", **_by_column(HIT_ATTRIBUTES | _OPTIONAL_OF_HIT))
    rows = rows.with_columns(hit=pl.int_range(1, len(hits) + 1), hit_list=owners_of(hits, lists).fill_null(0))
    rows = rows.hstack(of_queries[owners_of(hits, queries) - 1])
    refuse_rows(rows, pl.col("sequence").is_null(), path, lambda _: "the search_hit element lacks 'peptide'", UNDAMAGED)
    optional = (*_OPTIONAL_OF_HIT.values(), *_OPTIONAL_OF_QUERY.values())
    counts = {"hit": len(hits), "hit_list": len(lists), "search": search_count}
    return rows.drop(name for name in optional if not rows[name].count()), counts


def _scores(block: Block, hits: list[Element], path: Path) -> dict[str, pl.Series]:
    """Make a column of each score, of each of our own parameters, and of the marks that the Prophets leave."""
    name = pl.col("name")
    analyses = _parts(block, "analysis_result", hits, name="analysis").with_columns(value=pl.lit(""))
    scores = pl.concat(
        [
            _parts(block, "search_score", hits, name="name", value="value"),
            _parts(block, "parameter", hits, name="name", value="value").filter(name.str.starts_with("psmsift:")),
            analyses.filter(name.str.ends_with("prophet")),
        ],
        how="diagonal",
    )
    refuse_rows(scores, name.is_null(), path, lambda _: "the search_score element lacks 'name'", UNDAMAGED)
    refuse_many_features(scores["name"].n_unique(), path)
    empty = pl.repeat(None, len(hits), dtype=pl.String, eager=True)
    columns = {
        RAW + key: empty.clone().scatter(each["hit"] - 1, each["value"])
        for (key,), each in scores.partition_by("name", as_dict=True).items()
    }
    numbers = pl.int_range(1, len(hits) + 1, eager=True)
    return columns | {"is_decoy": numbers.is_in(scores.filter(name=OWN_DECOY)["hit"].implode())}


def _sites(block: Block, hits: list[Element]) -> pl.DataFrame:
    residues = _parts(block, "mod_aminoacid_mass", hits, position="position", total="mass")
    ends = _parts(block, "modification_info", hits, n="mod_nterm_mass", c="mod_cterm_mass")
    termini = ends.unpivot(["n", "c"], index=["hit", "line"], variable_name="position", value_name="total")
    stated = pl.col("total").str.strip_chars().cast(pl.Float64, strict=False)
    return pl.concat([residues, termini.filter(stated.is_finite() & (stated != 0))], how="diagonal")


def _proteins(block: Block, hits: list[Element]) -> pl.DataFrame:
    named = {"protein": "protein", "description": "protein_descr"}
    first = block.table(hits, **named).with_columns(hit=pl.int_range(1, len(hits) + 1))
    further = _parts(block, "alternative_protein", hits, **named, before="peptide_prev_aa", after="peptide_next_aa")
    return pl.concat([first, further], how="diagonal").drop("line").sort("hit", maintain_order=True)


def _read_block(block: Block, path: Path) -> Content:
    refuse_crosslinks(block.table(block.find("xlink")), path)
    queries = block.find(_QUERY)
    hits = [hit for query in queries for hit in query.iter("{*}search_hit")]
    rows, counts = _rows(block, hits, queries, path)
    return Hits(rows.with_columns(**_scores(block, hits, path)), _sites(block, hits), _proteins(block, hits)), counts


def read_hits(path: Path, handlers: Handlers) -> Hits:
    """Read the queries of a file, and give the elements around them to their handlers."""
    hits = Hits(*read_blocks(path, [_QUERY], lambda block: _read_block(block, path), handlers))
    return hits._replace(rows=hits.rows.select(sorted(hits.rows.columns)))
