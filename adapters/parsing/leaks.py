"""Names of values that must never be features: they reveal the label, or were computed from decoys."""

import re

_REVEALING = re.compile(
    r"q.?val|fdr|posterior|percolator|mokapot|prophet|scaffold|shaker|confidence|discriminant|psmsift|svm"
    r"|decoy|target|label|accession|recordnumber|filepos|(^|[^a-z])pep$|(^|_)q$"
    r"|(?<!hypergeometric_)probability|(?<!above)threshold$",  # MSBooster's and EncyclopeDIA's two know no decoy
    re.IGNORECASE,
)


def reveals_label(name: str) -> bool:
    """Tell by its name whether a value must not be a feature."""
    return bool(_REVEALING.search(name))
