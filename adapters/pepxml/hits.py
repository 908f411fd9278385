"""The bulk of a pepXML file, its spectrum queries, read a block at a time into tables of text."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.results import DISSOCIATION, ION_MOBILITY, VOLTAGE
from ..parsing.fields import UNDAMAGED, detached, refuse_crosslinks, refuse_many_features, refuse_rows
from ..parsing.scores import OWN_DECOY, RAW
from ..parsing.xml_tags import (
    Block,
    attribute,
    numbers,
    only,
    read_blocks,
    record_blocks,
    tags_of,
    text_attribute,
    unescaped,
    with_plain_attributes,
    within,
)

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
_COUNTED = ("hit", "hit_list", "search")


class Hits(NamedTuple):
    """What the queries hold. Hits, their lists and the searches are numbered from 1 in the order of the file."""

    rows: pl.DataFrame  # hit, hit_list, search, line, sequence, the attributes and the scores
    sites: pl.DataFrame  # hit, line, position ("n" and "c" for the termini), total: the site's mass
    proteins: pl.DataFrame  # hit, protein, description, and for all but a hit's first: before, after
    others: pl.DataFrame  # the tags outside the queries


def _attributes(names: dict[str, str]) -> list[pl.Expr]:
    return [(text_attribute if name == "spectrum" else attribute)(name).alias(column) for name, column in names.items()]


def _rows(tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    queries = only(tags, "spectrum_query").select(
        *_attributes(QUERY_ATTRIBUTES | _OPTIONAL_OF_QUERY),
        native_id=pl.coalesce(text_attribute("native_id"), text_attribute("spectrumNativeID")),
    )
    hits = only(tags.with_columns(query=numbers(tags, "spectrum_query")), "search_hit")
    rows = hits.select(
        *_COUNTED, "line", *_attributes(HIT_ATTRIBUTES | _OPTIONAL_OF_HIT), sequence=attribute("peptide")
    ).hstack(queries[hits["query"] - 1])
    refuse_rows(rows, pl.col("sequence").is_null(), path, lambda _: "the search_hit element lacks 'peptide'", UNDAMAGED)
    optional = (*_OPTIONAL_OF_HIT.values(), *_OPTIONAL_OF_QUERY.values())
    return rows.drop(name for name in optional if not rows[name].count())


def _name_and_value(tags: pl.DataFrame) -> pl.DataFrame:
    """Read these two attributes: by their place if they stand as usual, which is twice as fast."""
    opening, name, between, value = tags["text"].str.split_exact('"', 3).struct.unnest()
    if opening.str.ends_with(" name=").all(ignore_nulls=False) and (between == " value=").all(ignore_nulls=False):
        return tags.select("hit", "line", name=name, value=value)
    return tags.select("hit", "line", name=attribute("name"), value=attribute("value"))


def _with_scores(rows: pl.DataFrame, own: pl.DataFrame, tags: pl.DataFrame, path: Path) -> pl.DataFrame:
    analyses = only(tags, "analysis_result").select("hit", "line", name=attribute("analysis"), value=pl.lit(""))
    scores = pl.concat(
        [
            _name_and_value(own),
            _name_and_value(only(tags, "parameter")).filter(pl.col("name").str.starts_with("psmsift:")),
            analyses.filter(pl.col("name").str.ends_with("prophet")),
        ]
    ).filter(pl.col("hit") > 0)
    refuse_rows(scores, pl.col("name").is_null(), path, lambda _: "the search_score element lacks 'name'", UNDAMAGED)
    refuse_many_features(scores["name"].n_unique(), path)
    empty = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    columns = {
        RAW + pl.select(unescaped(pl.lit(name))).item(): empty.clone().scatter(each["hit"] - 1, each["value"])
        for (name,), each in scores.partition_by("name", as_dict=True).items()
    }
    is_decoy = pl.col("hit").is_in(scores.filter(name=OWN_DECOY)["hit"].implode())
    return rows.with_columns(**columns, is_decoy=is_decoy)


def _sites(tags: pl.DataFrame) -> pl.DataFrame:
    residues = only(tags, "mod_aminoacid_mass")
    infos = only(tags, "modification_info")
    termini = pl.concat(
        infos.select("hit", "line", position=pl.lit(end), total=attribute(f"mod_{end}term_mass")) for end in "nc"
    )
    stated = pl.col("total").str.strip_chars().cast(pl.Float64, strict=False)
    return pl.concat(
        [
            residues.select("hit", "line", position=attribute("position"), total=attribute("mass")),
            termini.filter(stated.is_finite() & (stated != 0)),
        ]
    )


def _proteins(tags: pl.DataFrame) -> pl.DataFrame:
    named = ["hit", text_attribute("protein").alias("protein"), text_attribute("protein_descr").alias("description")]
    further = only(tags, "alternative_protein")
    further = further.select(*named, before=attribute("peptide_prev_aa"), after=attribute("peptide_next_aa"))
    both = pl.concat([only(tags, "search_hit").select(named), further], how="diagonal")
    return both.sort("hit", maintain_order=True)


def _read_block(block: Block, path: Path) -> tuple[Hits, dict[str, int]]:
    """Read a block with numbers that start anew, and count what it has of `_COUNTED`."""
    tags = tags_of(block)
    in_query = within(tags, "spectrum_query")
    others = detached(tags.filter(~in_query))
    searches = numbers(tags, "search_summary")
    tags = tags.with_columns(search=searches).filter(in_query & ~tags["text"].str.starts_with("/"))
    tags = tags.with_columns(hit=numbers(tags, "search_hit"), hit_list=numbers(tags, "search_result"))
    tags = with_plain_attributes(tags)
    counts = {key: tags[key][-1] if len(tags) else 0 for key in _COUNTED} | {"search": int(searches.max(initial=0))}
    is_score = tags["text"].str.starts_with("search_score ")  # most tags are, so the other searches need not see them
    scores, tags = tags.filter(is_score), tags.filter(~is_score)
    refuse_crosslinks(only(tags, "xlink"), path)
    of_hits = tags.filter(pl.col("hit") > 0)
    return Hits(
        _with_scores(_rows(tags, path), scores, of_hits, path), _sites(of_hits), _proteins(of_hits), others
    ), counts


def read_hits(path: Path) -> Hits:
    """Read the queries of a file, and set its other tags aside."""
    hits = Hits(*read_blocks(lambda block: _read_block(block, path), record_blocks(path, "spectrum_query")))
    return hits._replace(rows=hits.rows.select(sorted(hits.rows.columns)))
