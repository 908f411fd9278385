"""Find a decoy mark that no list knows, from the accessions and from how their hits score."""

import re

import polars as pl

from ...schemas.results import SPECTRUM_KEY

_PREFIX = r"^[^A-Za-z0-9]*[A-Za-z]+\d?[_#.:|~-]+"
_SUFFIX = r"[_#.:|~-]+[A-Za-z]+[^A-Za-z0-9]*$"
_DATABASE_TAG = r"^\w{2,3}\|"  # as in sp| and gi|
_NO_DECOYS = re.compile(r"(?i)con[_t]|crap|entrap|mimic|^\w{2,3}\|$")
_COMMON = 0.2  # of the accessions
_AMONG_WORST = (0.25, 0.95)  # about half, or more with several decoys for each target
_FEWEST_TO_COMPARE = 100


def _is_an_addition(names: pl.Series, pattern: str) -> bool:
    """Tell whether marked accessions look like the others once the mark is off. Those of another species do not."""
    is_marked = names.str.contains(pattern)
    stripped, others = names.filter(is_marked).str.replace(pattern, ""), names.filter(~is_marked)
    tags = others.str.extract(_DATABASE_TAG, 0).drop_nulls().unique()
    has_their_tag = stripped.str.extract(_DATABASE_TAG, 0).is_in(tags.implode()).fill_null(False)
    return bool(stripped.is_in(others.implode()).any() or (pattern.startswith("^") and has_their_tag.all()))


def _scores_like_decoys(top: pl.DataFrame, pattern: str) -> bool:
    """Tell whether a mark is on about half of the worse hits and, if there are enough to tell, on few of the best."""
    is_marked = top["proteins"].list.eval(pl.element().str.contains(pattern)).list.all().to_numpy()
    among_worse = is_marked[len(top) // 2 :].mean()
    fades = len(top) < _FEWEST_TO_COMPARE or is_marked[: len(top) // 10].mean() < among_worse / 2
    return bool(_AMONG_WORST[0] <= among_worse <= _AMONG_WORST[1] and fades)


def unknown_mark(psms: pl.DataFrame, names: pl.Series) -> str:
    """Return the pattern of the one prefix or suffix that behaves like a decoy mark; empty if none or several do."""
    patterns = [
        form.format(re.escape(mark))
        for shape, form in ((_PREFIX, "^{}"), (_SUFFIX, "{}$"))
        for mark, count in names.str.extract(shape, 0).drop_nulls().value_counts().rows()
        if _COMMON * len(names) <= count < len(names) and not _NO_DECOYS.search(mark)
    ]
    patterns = [pattern for pattern in patterns if _is_an_addition(names, pattern)]
    if not patterns:
        return ""
    hits = psms.select(*SPECTRUM_KEY, "proteins", "engine_score").filter(pl.col("proteins").list.len() > 0)
    top = hits.sort("engine_score", descending=True).unique(SPECTRUM_KEY, keep="first", maintain_order=True)
    patterns = [pattern for pattern in patterns if _scores_like_decoys(top, pattern)]
    return patterns[0] if len(patterns) == 1 else ""
