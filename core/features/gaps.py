"""How a candidate's score compares with the others in its hit list. Row order plays no part."""

import numpy as np
import polars as pl


def ranks_in_lists(scores: np.ndarray, lists: np.ndarray) -> np.ndarray:
    """Rank each score within its list, from 1 for the highest; equal scores share the better rank."""
    keys = pl.DataFrame({"list": lists, "score": -scores})
    order = keys.select(pl.arg_sort_by("list", "score")).to_series().to_numpy()
    scores = scores[order]
    lists = lists[order]
    position = np.arange(len(order))
    new_list = lists != np.roll(lists, 1)
    new_score = new_list | (scores != np.roll(scores, 1))
    ranks = np.empty(len(order), np.int64)
    start_of_tie = np.maximum.accumulate(np.where(new_score, position, 0))
    start_of_list = np.maximum.accumulate(np.where(new_list, position, 0))
    ranks[order] = 1 + start_of_tie - start_of_list
    return ranks


def nth_best(score: pl.Expr, n: int) -> pl.Expr:
    """Find the n-th highest score of the hit list, from 1, or its lowest if the list is shorter."""
    return score.top_k(n).min().over("hit_list")


def runner_up(score: pl.Expr) -> pl.Expr:
    """Find the second highest score of the hit list; null if there is only one candidate."""
    return pl.when(pl.len().over("hit_list") > 1).then(nth_best(score, 2))


def best_of_other_sequences(score: pl.Expr, folded: pl.Expr) -> pl.Expr:
    """Find the best score in the hit list among candidates whose folded sequence differs; null if there is none."""
    top = score.max().over("hit_list")
    leader = pl.when(score == top).then(folded).min().over("hit_list")
    return pl.when(folded != leader).then(top).otherwise(pl.when(folded != leader).then(score).max().over("hit_list"))


def folded_sequence() -> pl.Expr:
    """Write the sequence with I as L and K as Q, which fragment masses hardly tell apart."""
    return pl.col("sequence").str.replace_many(["I", "K"], ["L", "Q"])
