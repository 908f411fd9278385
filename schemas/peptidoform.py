"""Peptides as ProForma 2 strings, a whole column at a time.

The subset in use is ``[Acetyl]-PEM[Oxidation]TIDE[+12.5]-[Amidated]``: Unimod names where known, else mass shifts.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from . import unimod
from .errors import InputError
from .masses import WATER, WATER_AVERAGE, residue_mass_table
from .parameters import Modification
from .ragged import Letters
from .unimod import C_TERM, N_TERM

_TAG = r"\[[^\[\]]+\]"
PROFORMA = rf"^(?:(?:{_TAG})+-)?(?:[A-Z](?:{_TAG})*)+(?:-(?:{_TAG})+)?$"


class Tag(NamedTuple):
    """What stands in one pair of brackets."""

    text: str
    mass: float
    average_mass: float
    accession: int | None


@cache
def resolve_tag(text: str, site: str = "?") -> Tag:
    """Understand a mass shift, a Unimod name or an accession. A shift gets a name if its site supports one."""
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text):
        shift = float(text)
        entry = unimod.by_mass(shift, site)
        if entry is None:
            return Tag(f"{shift:+.6f}".rstrip("0").rstrip("."), shift, shift, None)
    elif (entry := unimod.by_name(text)) is None:
        raise InputError(
            f"the modification [{text}] is neither a mass shift nor in Unimod",
            "Replace it with its mass shift, as in M[+15.9949].",
        )
    name = f"UNIMOD:{entry.accession}" if set(entry.name) & set("[]|#") else entry.name
    return Tag(name, entry.mass, entry.average_mass, entry.accession)


def with_shifts(sequence: str, shifts: Iterable[tuple[int, str]]) -> str:
    """Write (position, tag) pairs into a sequence; position 0 is the N-terminus and length + 1 the C-terminus."""
    parts = ["", *sequence, ""]
    for position, tag in shifts:
        parts[position] += f"[{tag}]"
    if parts[0]:
        parts[0] += "-"
    if parts[-1]:
        parts[-1] = "-" + parts[-1]
    return "".join(parts)


def _tags(text: str) -> list[str]:
    return re.findall(r"\[([^\]]+)\]", text)


def _canonical_site(written: Sequence[str], site: str, fixed: Sequence[Modification], stack: bool) -> str:
    tags = [resolve_tag(text, site) for text in written]
    if stack or not tags:
        implied = [resolve_tag(f"{mod.mass:.6f}", site) for mod in fixed if mod.site == site]
        tags = [new for new in implied if all(abs(new.mass - tag.mass) > 0.05 for tag in tags)] + tags
    return "".join(f"[{tag.text}]" for tag in tags if tag.mass)


def canonical(peptides: pl.Series, fixed: Sequence[Modification] = (), *, stack: bool = True) -> pl.Series:
    """Name the modifications, and add each fixed one wherever it is not yet shown.

    With ``stack`` a fixed modification joins a different one on the same site; without, that site is left alone.
    """
    # Termini become the pseudo-residues n and c, so that one rule serves all sites.
    marked = pl.select(
        pl.concat_str(pl.lit(N_TERM), peptides.str.replace(r"\]-([A-Z])", "]$1").str.replace(r"([A-Z\]])-\[", "${1}c["))
    ).to_series()
    if any(mod.site == C_TERM for mod in fixed):
        marked = marked.zip_with(marked.str.contains(rf"[A-Z\]]c(?:{_TAG})+$"), marked + C_TERM)
    tokens = {N_TERM, *(mod.site for mod in fixed), *marked.str.extract_all(rf"[A-Znc](?:{_TAG})+").explode().unique()}
    rewritten = {}
    for token in sorted(tokens, key=len, reverse=True):  # longest first, so that no letter inside a tag is matched
        site, tags = token[0], _canonical_site(_tags(token), token[0], fixed, stack)
        rewritten[token] = {N_TERM: tags and f"{tags}-", C_TERM: tags and f"-{tags}"}.get(site, site + tags)
    return marked.str.replace_many(rewritten, leftmost=True).alias(peptides.name)


def bare_sequence(peptide: pl.Expr) -> pl.Expr:
    return peptide.str.replace_all(rf"{_TAG}|-", "")


def modification_sites(peptides: pl.Series) -> pl.DataFrame:
    """One row per modification: ``row``, ``position`` (as in `with_shifts`), ``site`` and the fields of its `Tag`."""
    piece = pl.col("piece")
    sites = (
        pl.DataFrame({"peptide": peptides})
        .with_row_index("row")
        .filter(pl.col("peptide").str.contains("[", literal=True))
        .select("row", piece=pl.col("peptide").str.extract_all(rf"[A-Z-]*{_TAG}"))
        .explode("piece")
        .select("row", lead=piece.str.extract(r"^([A-Z-]*)"), text=piece.str.extract(r"\[(.*)\]"))
        .with_columns(
            # A dash ends the N-terminal tags or starts the C-terminal ones; only the latter is a position.
            step=pl.col("lead").str.replace(r"^-([A-Z])", "$1").str.len_bytes().cast(pl.Int64),
            site=pl.col("lead").str.extract(r"(.)$").replace("-", C_TERM),
        )
    )
    rows, steps = sites["row"].to_numpy(), sites["step"].to_numpy()
    reached = np.cumsum(steps)
    first = np.searchsorted(rows, rows)
    sites = sites.with_columns(position=pl.Series(reached - (reached - steps)[first], dtype=pl.Int64))
    schema = {"text": pl.String, "mass": pl.Float64, "average_mass": pl.Float64, "accession": pl.Int64}
    tags = pl.DataFrame([(text, *resolve_tag(text)[1:]) for text in sites["text"].unique()], schema, orient="row")
    site = pl.when(pl.col("position") == 0).then(pl.lit(N_TERM)).otherwise(pl.col("site").forward_fill())
    return sites.select("row", "position", site.alias("site"), "text").join(tags, "text", maintain_order="left")


def peptide_masses(peptides: pl.Series, average: bool = False) -> np.ndarray:
    """Neutral masses; NaN for a peptide with an ambiguous residue."""
    letters = Letters.of(pl.select(bare_sequence(pl.lit(peptides))).to_series())
    masses = letters.sum(residue_mass_table(average)[letters.codes]) + (WATER_AVERAGE if average else WATER)
    tags = pl.DataFrame({"tag": peptides.str.extract_all(_TAG)}).with_row_index().explode("tag")
    field = "average_mass" if average else "mass"
    shift_of = {tag: getattr(resolve_tag(tag[1:-1]), field) for tag in tags["tag"].unique()}
    shifts = tags["tag"].replace_strict(shift_of, return_dtype=pl.Float64) if shift_of else pl.Series(dtype=pl.Float64)
    return masses + np.bincount(tags["index"].to_numpy(), shifts.to_numpy(), len(peptides))
