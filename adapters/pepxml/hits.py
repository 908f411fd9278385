"""The bulk of a pepXML file, its spectrum queries, read a block at a time into tables of text."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.errors import InputError
from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE
from ..parsing.fields import UNDAMAGED, refuse_crosslinks, refuse_many_features, refuse_rows
from ..parsing.scores import OWN_DECOY, RAW
from ..parsing.xml_input import Handlers
from ..parsing.xml_tables import LINE, Batch, Content, read_tables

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


def _columns(attributes: dict[str, str]) -> dict[str, str]:
    return {column: f"@{name}" for name, column in attributes.items()}


_PROTEIN = {"protein": "@protein", "description": "@protein_descr"}
_SEARCH, _QUERY, _LIST, _HIT = "search_summary", "spectrum_query", "search_result", "search_hit"
_SCORE, _PARAMETER, _ANALYSIS = "search_score", f"{_HIT}//parameter", f"{_HIT}//analysis_result"
_LAYOUT = {
    _SEARCH: {},
    _QUERY: {
        **_columns(QUERY_ATTRIBUTES | _OPTIONAL_OF_QUERY),
        "native_id": "@native_id",
        "other": "@spectrumNativeID",
    },
    _LIST: {},
    _HIT: {"line": LINE, "sequence": "@peptide", **_columns(HIT_ATTRIBUTES | _OPTIONAL_OF_HIT), **_PROTEIN},
    _SCORE: {"name": "@name", "value": "@value"},
    _PARAMETER: {"name": "@name", "value": "@value"},
    _ANALYSIS: {"name": "@analysis"},
    "modification_info": {"n": "@mod_nterm_mass", "c": "@mod_cterm_mass"},
    "mod_aminoacid_mass": {"position": "@position", "total": "@mass"},
    "alternative_protein": {**_PROTEIN, "before": "@peptide_prev_aa", "after": "@peptide_next_aa"},
    "xlink": {"line": LINE},
}


def _parts(batch: Batch, kind: str) -> pl.DataFrame:
    """Read the elements of a kind that lie in hits, each with the number of its ``hit``."""
    return batch.table(kind, hit=_HIT).filter(pl.col("hit") > 0)


def _rows(batch: Batch) -> pl.DataFrame:
    """Read the attributes of each hit and of its query."""
    queries = batch.table(_QUERY).with_columns(pl.coalesce("native_id", "other")).drop("other")
    rows = batch.table(_HIT, hit=_HIT, hit_list=_LIST, query=_QUERY, search=_SEARCH)
    refuse_rows(rows, pl.col("query") == 0, batch.path, lambda _: f"the {_HIT} is in no {_QUERY}", UNDAMAGED)
    refuse_rows(
        rows, pl.col("sequence").is_null(), batch.path, lambda _: f"the {_HIT} element lacks 'peptide'", UNDAMAGED
    )
    rows = rows.hstack(queries[rows["query"] - 1])
    optional = (*_OPTIONAL_OF_HIT.values(), *_OPTIONAL_OF_QUERY.values())
    return rows.drop("query", *(name for name in optional if not rows[name].count()))


def _scores(batch: Batch, hits: pl.DataFrame) -> dict[str, pl.Series]:
    """Make a column of each score, of each of our own parameters, and of the marks that the Prophets leave."""
    name = pl.col("name")
    own = _parts(batch, _PARAMETER).filter(name.str.starts_with("psmsift:"))
    prophets = _parts(batch, _ANALYSIS).filter(name.str.ends_with("prophet")).with_columns(value=pl.lit(""))
    scores = pl.concat([_parts(batch, _SCORE), own, prophets], how="diagonal")
    if scores["name"].has_nulls():
        line = hits["line"][scores.filter(name.is_null())["hit"][0] - 1]
        raise InputError("a search_score of the hit lacks 'name'", UNDAMAGED, batch.path, line)
    refuse_many_features(scores["name"].n_unique(), batch.path)
    empty = pl.repeat(None, len(hits), dtype=pl.String, eager=True)
    columns = {
        RAW + key: empty.clone().scatter(each["hit"] - 1, each["value"])
        for (key,), each in scores.partition_by("name", as_dict=True).items()
    }
    return columns | {"is_decoy": hits["hit"].is_in(scores.filter(name=OWN_DECOY)["hit"].implode())}


def _sites(batch: Batch, hits: pl.DataFrame) -> pl.DataFrame:
    termini = _parts(batch, "modification_info").unpivot(
        ["n", "c"], index="hit", variable_name="position", value_name="total"
    )
    stated = pl.col("total").str.strip_chars().cast(pl.Float64, strict=False)
    termini = termini.filter(stated.is_finite() & (stated != 0))
    sites = pl.concat([_parts(batch, "mod_aminoacid_mass"), termini], how="diagonal")
    return sites.with_columns(hits["line"].gather(sites["hit"] - 1))


def _read_batch(batch: Batch) -> Content:
    refuse_crosslinks(batch.table("xlink"), batch.path)
    hits = _rows(batch)
    proteins = pl.concat([hits.select("hit", *_PROTEIN), _parts(batch, "alternative_protein")], how="diagonal")
    rows = hits.drop(*_PROTEIN).with_columns(**_scores(batch, hits))
    counts = {"hit": len(hits), "hit_list": batch.count(_LIST), "search": batch.count(_SEARCH)}
    return Hits(rows, _sites(batch, hits), proteins.sort("hit", maintain_order=True)), counts


def read_hits(path: Path, handlers: Handlers) -> Hits:
    """Read the queries of a file, and give the elements around them to their handlers."""
    hits = Hits(*read_tables(path, [_QUERY], _LAYOUT, _read_batch, handlers))
    return hits._replace(rows=hits.rows.select(sorted(hits.rows.columns)))
