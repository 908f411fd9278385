"""Which residues of a protein its peptides cover."""

import numpy as np
import polars as pl

from ...schemas.peptidoform import as_leucine
from ...schemas.ragged import Letters

_TO_LOWER_CASE = ord("a") - ord("A")


def marked_sequences(proteins: pl.Series, peptides: pl.Series, i_equals_l: bool) -> pl.Series:
    """Write each protein with the residues that its list of peptides covers in capitals, and all others in lower case.

    A peptide covers every place where it occurs.

    Example:
        >>> marked_sequences(pl.Series(["MAKLLKAK"]), pl.Series([["AK", "KIL"]]), i_equals_l=True).to_list()
        ['mAKLLkAK']
    """
    table = pl.DataFrame({"protein": proteins, "peptides": peptides.cast(pl.List(pl.String))})
    protein, wanted = pl.col("protein"), pl.col("peptides")
    if i_equals_l:
        table = table.with_columns(as_leucine(protein), wanted.list.eval(as_leucine(pl.element())))
    places = (
        table.with_row_index()
        .filter(wanted.list.len() > 0)
        .select(
            "index",
            start=protein.str.find_many(wanted, overlapping=True),
            found=protein.str.extract_many(wanted, overlapping=True),
        )
        .explode("start", "found")
        .drop_nulls()
    )
    letters = Letters.of(proteins)
    starts = letters.starts[places["index"]] + places["start"].to_numpy()
    steps = np.zeros(len(letters.codes) + 1, np.int32)
    np.add.at(steps, starts, 1)
    np.add.at(steps, starts + places["found"].str.len_bytes().to_numpy(), -1)
    is_covered = np.cumsum(steps[:-1], dtype=np.int32) > 0
    text = np.where(is_covered, letters.codes, letters.codes + _TO_LOWER_CASE).tobytes().decode()
    spans = zip(letters.starts.tolist(), letters.lengths.tolist(), strict=True)
    return pl.Series([text[start : start + length] for start, length in spans], dtype=pl.String)


def coverage(marked: pl.Expr) -> pl.Expr:
    """Compute the covered share of each of the `marked_sequences`."""
    return marked.str.count_matches("[A-Z]") / marked.str.len_bytes()
