"""The one place where decoys are told from targets.

In order: the user's pattern; the file's own structure or flags, if they mark any decoy; the prefix that the search
settings name; known accession patterns; a mark that the data show. A hit with any target protein is a target.
"""

import re
from dataclasses import replace
from os.path import commonprefix

import numpy as np
import polars as pl

from ...core.confidence.balance import worst_of_search
from ...core.parallel import side_by_side
from ...schemas.errors import InputError
from ...schemas.results import SPECTRUM_KEY, SearchResults
from .unknown_marks import unknown_mark

NO_DECOYS = "none found"
ADDED_PREFIX = "decoy_"  # for decoys that carry their target's accession

KNOWN_PATTERNS = (
    r"(?i)^decoy[_-]",
    r"(?i)^rev_+",
    r"(?i)^reversed?[_-]",
    r"^XXX[_.]",
    r"^random_seq_",
    r"(?i)^(random|shuffled?)_",
    r"^Rnd\d+",
    r"(?i)#+(rev|rnd|decoy)#+",
    r"(?i)[_:-](reversed|shuffled|decoy)\b",
    r"\b(DECOY|REV)_",
)
# Viral Rev proteins have UniProt entry names such as REV_HV1H2.
_REAL_PROTEIN = r"(^|\|)REV_[A-Z0-9]{3,5}$"
_FEWEST_HITS_TO_DOUBT = 500
_COMMON_MARK = 0.1  # of all hits: no family of real proteins is that large
_RARE_MARK = 0.02  # of the worst hits: even a list that was filtered to 1% has more decoys there


def accessions(psms: pl.DataFrame) -> pl.Series:
    """List the distinct accessions of these hits, sorted."""
    return psms["proteins"].explode().drop_nulls().unique().sort()


def _names_a_target(marked: pl.Series, pattern: str, names: pl.Series) -> bool:
    """Tell whether any of these accessions is another one of ``names`` once the mark is taken off."""
    return bool(marked.str.replace(pattern, "").is_in(names.implode()).any())


def _without_real_proteins(names: pl.Series) -> pl.Series:
    """Leave out the accessions of viral Rev proteins, unless they turn out to be decoys of short names."""
    looks_real = names.str.contains(_REAL_PROTEIN)
    return names if _names_a_target(names.filter(looks_real), "REV_", names) else names.filter(~looks_real)


def known_pattern(names: pl.Series) -> str:
    """Find the known pattern that most of these accessions match; empty if none does.

    Merged databases can have several marks. Another one is added if the accessions that carry it name targets.
    """
    names = _without_real_proteins(names)
    counts = []
    for pattern in KNOWN_PATTERNS:
        counts.append(names.str.contains(pattern).sum())
        if counts[-1] == len(names):
            break
    if not max(counts):
        return ""
    found = [KNOWN_PATTERNS[counts.index(max(counts))]]
    others = names.filter(~names.str.contains(found[0]))
    for pattern in (pattern for pattern, count in zip(KNOWN_PATTERNS, counts, strict=False) if count):
        is_marked = others.str.contains(pattern)
        if _names_a_target(others.filter(is_marked), pattern, others):
            found.append(pattern)
            others = others.filter(~is_marked)
    return found[0] if len(found) == 1 else "|".join(re.sub(r"^\(\?i\)(.*)", r"(?i:\1)", each) for each in found)


def holds_decoys(names: pl.Series) -> bool:
    """Tell whether a database's accessions include decoys. A few real ones may look like them."""
    pattern = known_pattern(names)
    return bool(pattern) and names.str.contains(pattern).sum() > _COMMON_MARK * len(names)


def _spelled(pattern: str, names: pl.Series) -> str:
    """List the marks that the pattern finds in these accessions, for people to read."""
    marks = names.str.extract(pattern, 0).drop_nulls().unique().sort()
    return ", ".join(marks.head(4)) + (", ..." if len(marks) > 4 else "")


def _shared_prefix(decoys: pl.Series) -> str:
    """Make a pattern of the prefix that all these sorted accessions have; empty if they have none."""
    prefix = re.match(r"[^|]*?[_#.:-]+", commonprefix([decoys[0], decoys[-1]])) if len(decoys) else None
    return "^" + re.escape(prefix[0]) if prefix else ""


def _mark_of_flagged(decoys: pl.Series, targets: pl.Series) -> str:
    """Find the pattern that sets the accessions of flagged decoys apart from those of targets; empty if none does.

    A target hit may list decoy accessions too, but a prefix that many targets have, such as ``NP_``, is no mark.
    """
    for pattern in filter(None, (known_pattern(decoys), _shared_prefix(decoys))):
        on_decoys = decoys.str.contains(pattern).sum() / len(decoys)
        on_targets = targets.str.contains(pattern).sum() / max(len(targets), 1)
        if on_decoys >= 0.5 and on_targets <= on_decoys / 2:
            return pattern
    return ""


def _looks_like_real_proteins(labelled: SearchResults) -> bool:
    """Tell whether a guessed mark is on too few of the worst hits to be a decoy mark, as on the genes Rnd1 to Rnd3.

    A filtered list can have as few decoys, but theirs name a target once the mark is taken off.
    """
    psms = labelled.psms
    if len(psms) < _FEWEST_HITS_TO_DOUBT or psms["is_decoy"].sum() > _COMMON_MARK * len(psms):
        return False
    if _names_a_target(accessions(psms.filter("is_decoy")), labelled.decoy_pattern, accessions(psms)):
        return False
    return worst_of_search(psms).decoy_share < _RARE_MARK


def _matching(names: pl.Series, pattern: str) -> pl.Series:
    search = re.compile(pattern).search
    return pl.Series([name for name in names if search(name)], dtype=pl.String)


def _apply(results: SearchResults, decoy_names: pl.Series, flagged: pl.Expr | None = None) -> SearchResults:
    """Label the hits whose proteins are all decoys, and take decoy accessions off the targets."""
    is_decoy_name = pl.element().is_in(decoy_names.implode())
    proteins = pl.col("proteins")
    counted = results.psms.with_columns(decoy_proteins=proteins.list.eval(is_decoy_name).list.sum())
    some = pl.col("decoy_proteins") > 0
    every = pl.col("decoy_proteins") == proteins.list.len()
    shared = some & ~every
    label = some & every if flagged is None else flagged & ~shared
    if count := int(counted.select(shared.sum()).item()):
        counted = counted.with_columns(
            proteins=pl.when(shared).then(proteins.list.eval(pl.element().filter(~is_decoy_name))).otherwise(proteins),
            is_decoy=label,
        )
        results = results.with_note(f"{count:,} hits match both target and decoy proteins and count as targets")
    else:
        counted = counted.with_columns(is_decoy=label)
    return replace(results, psms=counted.drop("decoy_proteins"))


def label_by_flags(results: SearchResults, rule: str) -> SearchResults:
    """Trust ``is_decoy``, and see to it that decoy accessions differ from target ones."""
    psms = results.psms.select("proteins", "is_decoy")
    flagged = pl.col("is_decoy").fill_null(False)
    decoys, targets = side_by_side(lambda: accessions(psms.filter(flagged)), lambda: accessions(psms.filter(~flagged)))
    pattern = _mark_of_flagged(decoys, targets)
    if pattern:
        # Only an accession that is known from a target hit can overrule a decoy flag.
        names = pl.concat([decoys, targets])
        marked = targets.str.contains(pattern)
        results = _apply(results, names.filter(~names.is_in(targets.filter(~marked).implode())), flagged)
    elif decoys.is_in(targets.implode()).any():
        results = prefix_decoys(results)
        pattern = "^" + ADDED_PREFIX
    return replace(results.with_columns(is_decoy=flagged), decoy_rule=rule, decoy_pattern=pattern)


def find_decoy_prefix(results: SearchResults) -> SearchResults:
    """Note how the decoys' mark is spelled if it starts their accessions, for programs that know only prefixes."""
    names = results.psms["proteins"].filter(results.psms["is_decoy"]).head(_FEWEST_HITS_TO_DOUBT).list.first()
    marks = [found[0] for name in names.drop_nulls() if (found := re.match(results.decoy_pattern, name))]
    return replace(results, decoy_prefix=commonprefix(marks))


def prefix_decoys(results: SearchResults) -> SearchResults:
    """Put `ADDED_PREFIX` before the accessions of decoy hits."""
    proteins = pl.col("proteins")
    prefixed = proteins.list.eval(ADDED_PREFIX + pl.element())
    return results.with_columns(proteins=pl.when("is_decoy").then(prefixed).otherwise(proteins))


def label(results: SearchResults, user_pattern: str | None = None, may_guess: bool = False) -> SearchResults:
    """Fill ``is_decoy``. A reader that sets any flags names their source in ``decoy_rule``.

    With ``may_guess``, a mark that no list knows is sought in the data.
    """
    if user_pattern is None and results.psms["is_decoy"].any():
        return label_by_flags(results, results.decoy_rule)
    names = accessions(results.psms)
    declared = "^" + re.escape(results.parameters.decoy_prefix)
    if user_pattern is not None:
        return _label_by_pattern(
            results, names, user_pattern, f"accessions that match {user_pattern} (--decoy-pattern)"
        )
    if declared != "^" and len(_matching(names, declared)):
        rule = f"accessions that start with {results.parameters.decoy_prefix} (search settings)"
        return _label_by_pattern(results, names, declared, rule)
    if pattern := known_pattern(names):
        names = _without_real_proteins(names)
        marks = _spelled(pattern, names)
        labelled = _label_by_pattern(results, names, pattern, f"accessions marked {marks}")
        if not _looks_like_real_proteins(labelled):
            return labelled
        results = results.with_note(f"Accessions marked {marks} are too rare among the worst hits to be decoys")
    if may_guess and (pattern := unknown_mark(results.psms, names)):
        marks = _spelled(pattern, names)
        return _label_by_pattern(results, names, pattern, f"accessions marked {marks} (from the data)").with_warning(
            f"{marks} is taken as the decoy mark, since it is added to the accessions of about half of the worst hits. "
            "If that is right, say so with --decoy-pattern."
        )
    return replace(results.with_columns(is_decoy=pl.lit(False)), decoy_rule=NO_DECOYS)


def _label_by_pattern(results: SearchResults, names: pl.Series, pattern: str, rule: str) -> SearchResults:
    results = results.without(pl.col("proteins").list.len() == 0, "no protein to tell the label by")
    return replace(_apply(results, _matching(names, pattern)), decoy_rule=rule, decoy_pattern=pattern)


def require_both_labels(results: SearchResults, may_lack_decoys: bool = False) -> None:
    """Refuse results that lack targets or decoys."""
    psms = results.psms
    if psms.is_empty():
        raise InputError("holds no peptide matches", "Check that the search finished and found hits.", results.path)
    examples = ", ".join(accessions(psms.head(50)).head(4)) or "none"
    if not psms["is_decoy"].any() and not may_lack_decoys:
        tried = "tried the file's own flags, then accession marks such as DECOY_, rev_, Reverse_, XXX_ and _REVERSED"
        if results.decoy_pattern:
            tried = f"tried accessions that match {results.decoy_pattern}"
        raise InputError(
            f"no decoys found ({tried}; accessions look like: {examples})",
            "Name the decoys with `decoy_pattern`, give a decoy search with `decoy`, or search again with decoys.",
            results.path,
        )
    if psms["is_decoy"].all():
        raise InputError(
            f"every hit is a decoy ({results.decoy_rule}; accessions look like: {examples})",
            "Give the target search as the input and this file with `decoy`, or correct `decoy_pattern`.",
            results.path,
        )


def drop_decoy_twins(results: SearchResults) -> SearchResults:
    """Drop each decoy hit whose peptide its spectrum also matches as a target, as a concatenated search would."""
    keys = results.psms.select(*SPECTRUM_KEY, "peptide", "is_decoy").with_row_index()
    hashes = np.sort(keys.select(pl.struct(*SPECTRUM_KEY, "peptide").hash()).to_series().to_numpy())
    if (hashes[1:] != hashes[:-1]).all():  # spares most inputs the join
        return results
    twins = keys.filter("is_decoy").join(keys.filter(~pl.col("is_decoy")), ["peptide", *SPECTRUM_KEY], how="semi")
    is_twin = pl.int_range(pl.len()).is_in(twins["index"].cast(pl.Int64).implode())
    return results.without(is_twin, "decoy hit repeats a target hit of its spectrum")
