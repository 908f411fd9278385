"""Combine several engines' hits on the same spectra, from the PEPs that each engine's own rescoring gave them.

A peptide's score for a spectrum is -log10 of the product of its PEPs; an engine that chose another counts as 1. The
best peptide wins the spectrum, and its error rate then comes from the decoys, as any score's does.

Engines agree on wrong hits too. If their decoys differ, wrong targets can agree and decoys cannot, so agreement must
earn nothing: the lowest PEP then takes the place of the product.
"""

import polars as pl

from ...schemas.peptidoform import as_leucine
from ..hashing import hash_text, mix
from .balance import surprise

_SMALLEST_PEP = 1e-30  # keeps the logarithm finite; it is below any PEP that is fitted
_WRONG = 0.9  # of the hits with a higher PEP in every engine, at most a tenth are right
_DOUBT = 2.0  # standard deviations; being careful costs next to nothing
_MATCH = ("scan_key", "peptide")
_SPELLING = ("sequence", "is_decoy", "before", "after")


def conflicting_share(hits: pl.DataFrame) -> float:
    """Compute the share of the decoy sequences that another hit has as a target."""
    labels = hits.group_by(as_leucine()).agg(some=pl.col("is_decoy").any(), every=pl.col("is_decoy").all())
    return labels.select((pl.col("some") & ~pl.col("every")).sum() / pl.col("some").sum().clip(1)).item()


def unify_spellings(hits: pl.DataFrame) -> pl.DataFrame:
    """Give sequences that differ only in I and L one spelling, one label and all their proteins. A target prevails."""
    hits = hits.with_columns(folded=as_leucine())
    usable = hits.filter(pl.col("is_decoy") == pl.col("is_decoy").all().over("folded")).sort("sequence", "search")
    chosen = usable.group_by("folded").agg(
        pl.col(_SPELLING).first(), pl.col("proteins").explode().drop_nulls().unique(maintain_order=True)
    )
    hits = hits.drop(*_SPELLING, "proteins").join(chosen, "folded", maintain_order="left").drop("folded")
    forms = hits.select("peptide", "sequence").unique()
    respelled = pl.Series([_respelled(*form) for form in forms.iter_rows()], dtype=pl.String)
    hits = hits.with_columns(pl.col("peptide").replace_strict(forms["peptide"], respelled))
    return hits.with_columns(peptide_key=hash_text(hits["peptide"]) ^ hits["is_decoy"].to_numpy())


def _respelled(peptide: str, sequence: str) -> str:
    """Write a modified peptide with the residues of this sequence."""
    if "[" not in peptide:
        return sequence
    residues, depth, letters = iter(sequence), 0, []
    for letter in peptide:
        depth += (letter == "[") - (letter == "]")
        letters.append(next(residues) if not depth and letter.isupper() else letter)
    return "".join(letters)


def have_same_decoys(hits: pl.DataFrame) -> bool:
    """Tell whether engines agree on decoys as often as on targets that they all think wrong."""
    matches = hits.group_by(_MATCH).agg(pl.col("is_decoy").first(), pl.col("pep").min(), agree=pl.len() > 1)
    wrong = matches.filter(pl.col("pep") > _WRONG)
    decoys, targets = (wrong.filter(is_decoy=label)["agree"] for label in (True, False))
    if not decoys.sum() or targets.is_empty():
        return False
    ratio = len(decoys) / len(targets)
    on_decoys, on_targets = int(decoys.sum()), int(targets.sum())
    return bool(on_decoys >= ratio * on_targets or surprise(on_decoys, on_targets, ratio) < _DOUBT)


def combined_winners(hits: pl.DataFrame, multiplies: bool, seed: int) -> pl.DataFrame:
    """Choose each spectrum's hit, and rank these by their new ``score``. ``engines`` names those that found each.

    Args:
        hits: One for each ``engine`` and ``scan_key`` at most, with a ``pep`` and with one spelling.
        multiplies: Whether to take the product of the PEPs, or else the lowest.
        seed: For ties.
    """
    evidence = -pl.col("pep").clip(_SMALLEST_PEP, 1).log10()
    hits = hits.with_columns(
        score=(evidence.sum() if multiplies else evidence.max()).over(_MATCH),
        engines=pl.col("engine").sort().str.join(";").over(_MATCH),
        tie_breaker=mix(hash_text(hits["scan_key"]) ^ mix(hash_text(hits["peptide"])), seed),
    )
    ranked = hits.sort(["score", "tie_breaker", "pep", "engine"], descending=[True, True, False, False])
    return ranked.filter(pl.col("scan_key").is_first_distinct()).drop("engine", "scan_key", "pep", "q_value")
