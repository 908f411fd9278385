"""Stream through mzML. A spectrum has some fifty tags, so the few that matter are sought in its text."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import polars as pl

from ...schemas.spectra import DeferredSpectra
from ..parsing.fields import parse_integers, parse_numbers, refuse_rows
from ..parsing.xml_tags import (
    CODED_BLANK,
    Block,
    attribute,
    opens,
    record_blocks,
    tags_of,
    text_attribute,
    with_plain_attributes,
)
from .arrays import CONVERT_AGAIN, INTENSITY, MZ, spooled
from .blocks import Tables, as_table, charges, collected
from .spool import Spool

_IS = r"""\s*=\s*["']"""
_VALUE = rf"""\svalue{_IS}([^"']*)"""
_GROUP_REFERENCE = rf"""<[^\s<]*referenceableParamGroupRef\s+ref{_IS}([^"']*)[^<]*"""
_TIMES = ("MS:1000016", "MS:1000826")
_MINUTE = "(?:UO:0000031|MS:1000038)"
_MOBILITY = ("MS:1002476", "MS:1002815")
_HOLDS = {"MS:1000514": MZ, "MS:1000515": INTENSITY}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ZLIB, _UNPACKED = "MS:1000574", "MS:1000576"
_LAYOUT = {"header": pl.String, "holds": pl.String, "type": pl.String, "is_zlib": pl.Boolean, "terms": pl.String}


def _with_plain_tags(text: str) -> pl.Series:
    """Take the prefixes off the tags' names, and move any white space before the end of a bare tag behind it."""
    plain = pl.Series("text", [text]).str.replace_all(r"(</?)[^\s<>/:]+:", "$1")
    return plain.str.replace_all(r"(</?\w+)(\s+)>", "$1>$2")


def _halves(texts: pl.Series, mark: str) -> tuple[pl.Series, pl.Series]:
    """Split texts at the first mark; the second half is null where there is none."""
    before, after = texts.str.splitn(mark, 2).struct.unnest()
    return before, after


def _value(texts: pl.Series, *accessions: str) -> pl.Series:
    """Find in each text the value of the first of these terms that it has."""
    values = pl.repeat(None, len(texts), dtype=pl.String, eager=True)
    for accession in accessions:
        values = values.fill_null(texts.str.extract(f"{accession}[^<]*?{_VALUE}"))
        if values.null_count() > texts.null_count() and (values.is_null() & texts.str.contains(accession)).any():
            values = values.fill_null(texts.str.extract(f"{_VALUE}[^<]*{accession}"))  # attributes come in any order
        if values.null_count() == texts.null_count():
            break
    return values


def _is_in_minutes(texts: pl.Series) -> pl.Series:
    """Tell whether the term that gives each spectrum's time has minutes as its unit."""
    found = pl.repeat(None, len(texts), dtype=pl.Boolean, eager=True)
    for term in _TIMES:
        if found.has_nulls():
            has_term = texts.str.contains(term, literal=True)
            in_minutes = texts.str.contains(f"{term}[^<]*{_MINUTE}")
            if (has_term & ~in_minutes).any() and texts.str.contains(_MINUTE).any():
                in_minutes |= texts.str.contains(f"{_MINUTE}[^<]*{term}")
            found = found.fill_null(pl.select(pl.when(has_term).then(in_minutes)).to_series())
    return found


def _layout(header: str) -> tuple[str, str | None, str | None, bool, str]:
    """Tell from the terms before an array what it holds and, unless its encoding is a rare one, how to decode it."""
    tags = with_plain_attributes(tags_of(Block(1, header))).filter(opens("cvParam"))
    accessions = tags.select(attribute("accession")).to_series().to_list()
    holds, number_type = (next(filter(None, map(table.get, accessions)), None) for table in (_HOLDS, _TYPES))
    is_usual = set(accessions) <= {*_HOLDS, *_TYPES, _ZLIB, _UNPACKED}
    terms = "".join(f"<{text.rpartition('>')[0].rstrip('/')}/>" for text in tags["text"])
    return header, holds, number_type if is_usual else None, _ZLIB in accessions, terms


@dataclass(frozen=True)
class _Reader:
    path: Path
    groups: dict[str, str]  # the terms that each referenceableParamGroup stands for
    layouts: dict[str, tuple[str, str | None, str | None, bool, str]]

    def __call__(self, block: Block, spool: Spool) -> Tables:
        texts = (
            _with_plain_tags(block.text)
            .str.replace_all("<spectrumDescription", "<", literal=True)
            .str.split("<spectrum")
        )
        texts = texts.explode()
        breaks = texts.str.count_matches("\n", literal=True).cast(pl.Int64)
        records = texts.to_frame().with_columns(line=block.line + breaks.cum_sum() - breaks).slice(1)
        records = records.filter(pl.col("text").str.contains(r"^\s")).with_row_index("position", 1)  # not spectrumList
        head, body = _halves(self._written_out(records["text"]), "<binaryDataArrayList")
        records = records.drop("text").with_columns(text=_halves(head, "<")[0])
        spectra = self._spectra(with_plain_attributes(records), head)
        arrays = self._arrays(spectra.with_columns(body=body).filter("is_kept"))
        refuse_rows(
            spectra.filter("is_kept", pl.col("length") > 0).join(arrays, "position", how="anti"),
            pl.lit(True),
            self.path,
            lambda row: f"the spectrum declares {row['length']} peaks, but holds none",
            CONVERT_AGAIN,
        )
        return spectra, spooled(arrays, spool)

    def _written_out(self, texts: pl.Series) -> pl.Series:
        """Replace each reference to a group of terms by those terms."""
        if not self.groups or not texts.str.contains("referenceableParamGroupRef", literal=True).any():
            return texts
        references = texts.str.extract_all(_GROUP_REFERENCE).explode().drop_nulls().unique()
        names = references.str.extract(_GROUP_REFERENCE)
        terms = {reference: self.groups.get(name, "") for reference, name in zip(references, names, strict=True)}
        return texts.str.replace_many(terms, leftmost=True)

    def _spectra(self, records: pl.DataFrame, heads: pl.Series) -> pl.DataFrame:
        own, precursors = _halves(heads, "<precursorList")
        precursor = _halves(precursors, "</precursor>")[0]
        possible = precursor.set(~precursor.str.contains("MS:1000633").fill_null(False), None)  # pyright: ignore[reportArgumentType]
        return records.select(
            "position",
            "line",
            length=attribute("defaultArrayLength").cast(pl.Int64, strict=False),
            native_id=text_attribute("id"),
            window=_value(precursor, "MS:1000828"),
            window_above=_value(precursor, "MS:1000829"),
            time=_value(heads, *_TIMES),  # version 1.0 has it after the precursors
            is_in_minutes=_is_in_minutes(heads),
            ion_mobility=_value(heads, *(_MOBILITY if heads.str.contains("MS:1002[48]").any() else ())),
            mz=_value(precursor, "MS:1000744", f"accession{_IS}MS:1000040", "MS:1000827"),  # 1.0 has the second
            charge=_value(precursor, "MS:1000041"),
            possible=possible.str.extract_all("<[^<]*MS:1000633[^<]*"),
            is_kept=_value(own, "MS:1000511").ne_missing("1")
            & precursor.str.contains(r"<precursor[\s>]").fill_null(False),
        )

    def _arrays(self, spectra: pl.DataFrame) -> pl.DataFrame:
        """List the arrays of m/z values and intensities. Other kinds are left out."""
        body = _halves(spectra["body"], "</spectrum>")[0]
        arrays = spectra.select("position", "line", "length", text=body.str.split("<binaryDataArray"))
        arrays = arrays.explode("text")
        header, data = _halves(arrays["text"], "<binary>")
        opening, terms = _halves(header, "<")
        arrays = arrays.drop("text").with_columns(
            header="<" + terms,
            data=_halves(data, "<")[0].str.replace_all(CODED_BLANK, " "),
            length=opening.str.extract(rf"\sarrayLength{_IS}(\d+)").cast(pl.Int64).fill_null(arrays["length"]),
        )
        arrays = arrays.drop_nulls("data")
        for text in set(arrays["header"].drop_nulls().unique()) - self.layouts.keys():
            self.layouts[text] = _layout(text)
        layouts = pl.DataFrame(list(self.layouts.values()), _LAYOUT, orient="row").drop_nulls("holds")
        return arrays.join(layouts, "header", maintain_order="left").drop("header")


def _with_numbers(spectra: pl.DataFrame, path: Path) -> pl.DataFrame:
    spectra = parse_numbers(spectra, {"mz": "the m/z", "time": "the time", "ion_mobility": "the mobility"}, path)
    return parse_integers(spectra, {"charge": "the charge"}, path).with_columns(
        precursor_mz=pl.col("mz").fill_null(0),
        reach=pl.max_horizontal(pl.col("window", "window_above").cast(pl.Float64, strict=False)),
        charges=charges(pl.col("charge"), pl.col("possible").list.eval(pl.element().str.extract(_VALUE))),
        retention_time=pl.col("time") * pl.when("is_in_minutes").then(60).otherwise(1),
    )


def _param_groups(header: Block) -> dict[str, str]:
    """Collect the terms of each referenceableParamGroup, by its id."""
    tags = tags_of(header)
    tags = with_plain_attributes(tags.filter(opens("run").cum_sum() == 0))
    is_in_group = opens("cvParam") | opens("userParam") | pl.col("text").str.contains("^/(cv|user)Param")
    name = pl.when(opens("referenceableParamGroup")).then(attribute("id")).when(~is_in_group).then(pl.lit(""))
    terms = tags.with_columns(name=name.forward_fill()).filter(opens("cvParam"), pl.col("name") != "")
    return dict(terms.group_by("name").agg(("<" + pl.col("text")).str.join("")).iter_rows())


def read_mzml(path: Path) -> DeferredSpectra:
    """Read the MS/MS spectra of an mzML file. One with several precursors gets its first."""
    blocks = record_blocks(path, "spectrum", "chromatogram", "offset")
    header = next(blocks)
    reader = _Reader(path, _param_groups(header), {})
    spectra, peaks = collected(reader, chain([header], blocks), path)
    return DeferredSpectra(as_table(_with_numbers(spectra, path)), peaks)
