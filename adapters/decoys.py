"""The one place where decoys are told from targets.

In order: the user's pattern; the file's own structure or flags, if they mark any decoy; the prefix that the search
settings name; known accession patterns. A hit with any target protein is a target.
"""

import re
from dataclasses import replace
from os.path import commonprefix

import polars as pl

from ..core.parallel import side_by_side
from ..schemas.errors import InputError, UsageError
from ..schemas.results import SearchResults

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


def accessions(psms: pl.DataFrame) -> pl.Series:
    return psms["proteins"].explode().drop_nulls().unique().sort()


def known_pattern(names: pl.Series) -> str:
    """The known pattern that most of these accessions match; empty if none does."""
    names = names.filter(~names.str.contains(_REAL_PROTEIN))
    counts = []
    for pattern in KNOWN_PATTERNS:
        counts.append(names.str.contains(pattern).sum())
        if counts[-1] == len(names):
            break
    return KNOWN_PATTERNS[counts.index(max(counts))] if max(counts) else ""


def _spelled(pattern: str, names: pl.Series) -> str:
    """The marks that the pattern finds in these accessions, for people to read."""
    marks = names.str.extract(pattern, 0).drop_nulls().unique().sort()
    return ", ".join(marks.head(4)) + (", ..." if len(marks) > 4 else "")


def _shared_prefix(decoys: pl.Series, targets: pl.Series) -> str:
    """A pattern for an unusual prefix that all flagged decoys have."""
    prefix = re.match(r"[^|]*?[_#.:-]+", commonprefix([decoys[0], decoys[-1]]))
    if prefix and targets.str.starts_with(prefix[0]).mean() != 1:
        return "^" + re.escape(prefix[0])
    return ""


def _matching(names: pl.Series, pattern: str) -> pl.Series:
    try:
        search = re.compile(pattern).search
    except re.error as error:
        raise UsageError(
            f"--decoy-pattern {pattern!r} is not a regular expression ({error})", "Try one such as '^DECOY_'."
        ) from None
    return pl.Series([name for name in names if search(name)], dtype=pl.String)


def _apply(results: SearchResults, decoy_names: pl.Series, flagged: pl.Expr | None = None) -> SearchResults:
    """Label the hits whose proteins are all decoys, and take decoy accessions off the targets."""
    is_decoy_name = pl.element().is_in(decoy_names.implode())
    proteins = pl.col("proteins")
    counted = results.psms.with_columns(decoy_proteins=proteins.list.eval(is_decoy_name).list.sum())
    some, every = pl.col("decoy_proteins") > 0, pl.col("decoy_proteins") == proteins.list.len()
    shared = some & ~every
    label = some & every if flagged is None else flagged & ~shared
    if count := int(counted.select(shared.sum()).item()):
        counted = counted.with_columns(
            proteins=pl.when(shared).then(proteins.list.eval(pl.element().filter(~is_decoy_name))).otherwise(proteins),
            is_decoy=label,
        )
        results = results.noting(f"{count:,} hits match both target and decoy proteins and count as targets")
    else:
        counted = counted.with_columns(is_decoy=label)
    return replace(results, psms=counted.drop("decoy_proteins"))


def label_by_flags(results: SearchResults, rule: str) -> SearchResults:
    """Trust ``is_decoy``, and see to it that decoy accessions differ from target ones."""
    psms, flagged = results.psms.select("proteins", "is_decoy"), pl.col("is_decoy").fill_null(False)
    decoys, targets = side_by_side(lambda: accessions(psms.filter(flagged)), lambda: accessions(psms.filter(~flagged)))
    pattern = known_pattern(decoys)
    if pattern and decoys.str.contains(pattern).mean() < 0.5:  # pyright: ignore[reportOperatorIssue]
        pattern = ""
    if not pattern and len(decoys):
        pattern = _shared_prefix(decoys, targets)
    if pattern:
        # Only an accession that is known from a target hit can overrule a decoy flag.
        names, marked = pl.concat([decoys, targets]), targets.str.contains(pattern)
        results = _apply(results, names.filter(~names.is_in(targets.filter(~marked).implode())), flagged)
    elif decoys.is_in(targets.implode()).any():
        results, pattern = prefix_decoys(results), "^" + ADDED_PREFIX
    return replace(results.with_columns(is_decoy=flagged), decoy_rule=rule, decoy_pattern=pattern)


def prefix_decoys(results: SearchResults) -> SearchResults:
    proteins = pl.col("proteins")
    prefixed = proteins.list.eval(ADDED_PREFIX + pl.element())
    return results.with_columns(proteins=pl.when("is_decoy").then(prefixed).otherwise(proteins))


def label(results: SearchResults, user_pattern: str | None = None) -> SearchResults:
    """Fill ``is_decoy``. A reader that sets any flags names their source in ``decoy_rule``."""
    if user_pattern is None and results.psms["is_decoy"].any():
        return label_by_flags(results, results.decoy_rule)
    names = accessions(results.psms)
    declared = "^" + re.escape(results.parameters.decoy_prefix)
    if user_pattern is not None:
        pattern, rule = user_pattern, f"accessions that match {user_pattern} (--decoy-pattern)"
    elif declared != "^" and len(_matching(names, declared)):
        pattern, rule = declared, f"accessions that start with {results.parameters.decoy_prefix} (search settings)"
    elif pattern := known_pattern(names):
        names = names.filter(~names.str.contains(_REAL_PROTEIN))
        rule = f"accessions marked {_spelled(pattern, names)}"
    else:
        return replace(results.with_columns(is_decoy=pl.lit(False)), decoy_rule=NO_DECOYS)
    results = results.without(pl.col("proteins").list.len() == 0, "no protein to tell the label by")
    return replace(_apply(results, _matching(names, pattern)), decoy_rule=rule, decoy_pattern=pattern)


def require_both_labels(results: SearchResults) -> None:
    psms = results.psms
    if psms.is_empty():
        raise InputError("holds no peptide matches", "Check that the search finished and found hits.", results.path)
    examples = ", ".join(accessions(psms.head(50)).head(4)) or "none"
    if not psms["is_decoy"].any():
        tried = (
            f"tried {results.decoy_rule}"
            if "--decoy-pattern" in results.decoy_rule
            else "tried the file's own flags, then accession marks such as DECOY_, rev_, Reverse_, XXX_ and _REVERSED"
        )
        raise InputError(
            f"no decoys found ({tried}; accessions look like: {examples})",
            "Name the decoys with --decoy-pattern, give a decoy search with --decoy, or search again with decoys.",
            results.path,
        )
    if psms["is_decoy"].all():
        raise InputError(
            f"every hit is a decoy ({results.decoy_rule}; accessions look like: {examples})",
            "Give the target search as the input and this file with --decoy, or correct --decoy-pattern.",
            results.path,
        )
