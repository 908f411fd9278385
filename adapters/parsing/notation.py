"""The many ways that engines write a modified peptide, turned into ProForma."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import polars as pl

from ...schemas import unimod
from ...schemas.errors import InputError
from ...schemas.masses import HYDROGEN, residue_mass
from ...schemas.parameters import Modification
from ...schemas.peptidoform import PROFORMA, bare_sequence, canonical, with_shifts
from .fields import refuse_rows, shortened

LONGEST_PEPTIDE = 2_000
SYMBOLS = "*#@^~$%!&"

_FLANKED = r"^(?P<before>[A-Z*_-]*)\.(?P<peptide>.+)\.(?P<after>[A-Z*_-]*)$"
_FLANKS = {letter: letter for letter in "ABCDEFGHIJKLMNOPQRSTUVWYZ"} | dict.fromkeys("-*_[]", "-")
_TAGS = r"(?:\[[^\[\]]+\])+"


def flank(residues: pl.Expr) -> pl.Expr:
    """Reduce a flank to one residue, "-" for any mark of a protein end, or null if unknown."""
    return residues.replace_strict(_FLANKS, default=None)


def split_flanks(table: pl.DataFrame) -> pl.DataFrame:
    """Take ``peptide`` as ``K.PEPTIDE.R``, or without flanks, and give ``before``, ``peptide`` and ``after``."""
    text = table["peptide"].str.strip_chars()
    if text.str.contains(r"^[A-Z*_-]\..+\.[A-Z*_-]$").all():  # the usual form is far quicker to cut by position
        before = text.str.head(1)
        peptide = text.str.slice(2).str.head(-2)
        after = text.str.tail(1)
    else:
        before, peptide, after = text.str.extract_groups(_FLANKED).struct.unnest()
        before = before.str.tail(1)
        peptide = peptide.fill_null(text)
        after = after.str.head(1)
    return table.with_columns(before=_as_flanks(before), after=_as_flanks(after), peptide=peptide)


def _as_flanks(residues: pl.Series) -> pl.Series:
    is_plain = not residues.has_nulls() and re.fullmatch(f"[A-WYZ-]{{{len(residues)}}}", residues.str.join("").item())
    return residues if is_plain else pl.select(flank(pl.lit(residues))).to_series()


def bracketed(peptides: pl.Series, symbols: Mapping[str, float] | None = None) -> pl.Series:
    """Rewrite symbols, ``M(16)``, ``M+16``, ``n[42]`` and total masses such as ``M[147]`` in ProForma's syntax."""
    if symbols:
        peptides = peptides.str.replace_many({symbol: f"[{mass:+}]" for symbol, mass in symbols.items()})
    if not peptides.str.contains(PROFORMA).all():
        peptides = _with_brackets(peptides)
    totals = _total_masses(peptides.filter(peptides.str.contains(r"\[\d+\]")))
    return peptides.str.replace_many(totals) if totals else peptides


def _with_brackets(peptides: pl.Series) -> pl.Series:
    if peptides.str.contains(r"\(|[A-Z^][+-]\d|^[+-]\d").any():
        enclosed = peptides.str.replace_all(r"\(([^()]+)\)|([+-]\d+\.?\d*)", "[$1$2]")
        peptides = peptides.zip_with(
            peptides.str.contains(r"\[[^+-]|\]-"), enclosed.str.replace_many(["[[", "]]"], ["[", "]"])
        )
    return (
        peptides.str.replace(rf"^n?({_TAGS})-?", "$1-")
        .str.replace(r"([A-Z\]])\d{1,2}$", "$1")  # MSFragger appends the charge
        .str.replace(rf"([A-Z\]])c({_TAGS})$", "$1-$2")
    )


def _total_masses(peptides: pl.Series) -> dict[str, str]:
    """Find whole numbers that only make sense as residue plus modification, and name the modification of each."""
    shifts = {}
    for token in peptides.str.extract_all(r"[A-Z]\[\d{3}\]|^\[\d+\]-").explode().drop_nulls().unique():
        site = token[0] if token[0].isalpha() else unimod.N_TERM
        total = int(re.sub(r"\D", "", token))
        unmodified = HYDROGEN if site == unimod.N_TERM else residue_mass(site)
        is_shift = site != unimod.N_TERM and unimod.fitting(total, site)  # n[43] is acetyl by convention
        if not is_shift and (entry := unimod.by_mass(total - unmodified, site, 0.5)):
            shifts[token] = token.replace(str(total), entry.name)
    return shifts


@lru_cache(maxsize=10_000)
def tag_text(mass: float | None, site: str, name: str) -> str:
    """Choose the file's name for a modification if Unimod has it with that mass, or else the mass."""
    if mass is None:
        return name
    common = unimod.by_mass(mass, site)
    entry = unimod.by_name(name) if name and not (common and not name.startswith("UNIMOD:")) else None
    agrees = entry and min(abs(entry.mass - mass), abs(entry.average_mass - mass)) < 0.02
    return f"UNIMOD:{entry.accession}" if entry and agrees else f"{mass:+.6f}"


def modified_peptide(sequence: str, shifts: Iterable[tuple[int, float | None, str]]) -> str:
    """Write ProForma from (position, mass, name), with positions as in `with_shifts`.

    Engines disagree on whether a modification is on the N-terminus or the first residue; it goes where it is known.
    """
    sites = unimod.N_TERM + sequence + unimod.C_TERM
    tags = []
    for at, mass, name in shifts:
        moves, text = _placed(mass, name, sites[at], sites[1 - at] if at <= 1 else None)
        tags.append((1 - at if moves else at, text))
    return with_shifts(sequence, tags) if tags else sequence


def _placed(mass: float | None, name: str, site: str, opposite: str | None) -> tuple[bool, str]:
    """Tell whether a modification moves to the opposite one of N-terminus and first residue, and write its tag."""
    if opposite is not None and mass is not None and _belongs_opposite(mass, site, opposite):
        return True, tag_text(mass, opposite, name)
    return False, tag_text(mass, site, name)


def site_at(sequence: pl.Expr, position: pl.Expr) -> pl.Expr:
    """Name the residue or terminus at a position, as `with_shifts` counts them."""
    return (unimod.N_TERM + sequence + unimod.C_TERM).str.slice(position, 1)


def modified_peptides(sequences: pl.Series, shifts: pl.DataFrame) -> pl.Series:
    """Do as `modified_peptide` for a column, given each modification's ``row``, ``position``, ``mass`` and ``name``."""
    sequence, at, row = pl.col("sequence"), pl.col("position"), pl.col("row")
    shifts = shifts.with_columns(sequence=sequences.gather(shifts["row"]))
    shifts = shifts.with_columns(site=site_at(sequence, at), opposite=pl.when(at <= 1).then(site_at(sequence, 1 - at)))
    kinds = shifts.select("mass", "name", "site", "opposite").unique()
    placed = pl.DataFrame(
        [_placed(*kind) for kind in kinds.iter_rows()], {"moves": pl.Boolean, "tag": pl.String}, orient="row"
    )
    shifts = shifts.join(kinds.hstack(placed), kinds.columns, nulls_equal=True, maintain_order="left")
    shifts = shifts.select("row", "sequence", "tag", position=pl.when("moves").then(1 - at).otherwise(at))
    shifts = shifts.sort("row", "position", maintain_order=True)
    previous = pl.when(row == row.shift()).then(at.shift()).otherwise(0)
    is_last_of_site = row.ne_missing(row.shift(-1)) | at.ne_missing(at.shift(-1))
    text = pl.concat_str(
        sequence.str.slice(previous, at - previous),
        pl.when((at > sequence.str.len_chars()) & (at > previous)).then(pl.lit("-")),
        pl.format("[{}]", "tag"),
        pl.when((at == 0) & is_last_of_site).then(pl.lit("-")),
        pl.when(row.ne_missing(row.shift(-1))).then(sequence.str.slice(at)),
        ignore_nulls=True,
    )
    written = shifts.select("row", text=text).group_by("row", maintain_order=True).agg("text")
    return sequences.clone().scatter(written["row"], written["text"].list.join(""))


@lru_cache(maxsize=10_000)
def _belongs_opposite(mass: float, site: str, opposite: str) -> bool:
    return not unimod.fitting(mass, site) and bool(unimod.fitting(mass, opposite))


def convert_to_proforma(
    table: pl.DataFrame, path: Path, fixed: Sequence[Modification] = (), *, stack: bool = True
) -> pl.DataFrame:
    """Check ``peptide``, which must be in ProForma's syntax, make it canonical and add ``sequence``."""
    peptide = pl.col("peptide")
    refuse_rows(
        table,
        ~peptide.str.contains(PROFORMA).fill_null(False),
        path,
        lambda row: f"cannot read the peptide {shortened(row['peptide'] or '')}",
        "Expected capital letters with modifications as masses or Unimod names, such as K.PEM[15.9949]TIDE.R.",
    )
    table = table.with_columns(sequence=bare_sequence(peptide))
    refuse_rows(
        table,
        pl.col("sequence").str.len_bytes() > LONGEST_PEPTIDE,
        path,
        lambda row: f"the peptide has {len(row['sequence']):,} residues, over the limit of {LONGEST_PEPTIDE:,}",
        "Check that the file is undamaged.",
    )
    try:
        return table.with_columns(canonical(table["peptide"], fixed, stack=stack))
    except InputError as error:
        tag = error.problem[error.problem.index("[") : error.problem.index("]") + 1]
        line = table.filter(peptide.str.contains(tag, literal=True))["line"][0]
        raise InputError(error.problem, error.remedy, path, line) from None
