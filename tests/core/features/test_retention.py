import numpy as np
import polars as pl
from pyteomics import achrom

from psmsift.core.candidates import Candidates
from psmsift.core.features.regression import quantile_positions
from psmsift.core.features.retention import HYDROPHOBICITY, RetentionModel
from psmsift.core.features.version1 import Version1Retention
from psmsift.schemas.results import conform


def test_the_coefficients_are_the_published_ones():
    assert HYDROPHOBICITY.items() <= achrom.RCs_krokhin_100A_fa["aa"].items()
    assert len(HYDROPHOBICITY) == 20


def errors_with_and_without_prior(seed):
    random = np.random.default_rng(seed)
    sequences = ["".join(random.choice(list(HYDROPHOBICITY), random.integers(7, 20))) for _ in range(500)]
    table = pl.DataFrame({"peptide": sequences, "sequence": sequences, "spectrum_id": sequences})
    table = table.with_columns(run=pl.lit("run"), is_decoy=False, engine_score=0.0, hit_list=pl.int_range(pl.len()))
    run = Candidates.arrange(conform(table), 1, 0)
    times = [achrom.calculate_RT(sequence, achrom.RCs_guo_ph2_0) for sequence in run.psms["sequence"]]
    order = quantile_positions(np.array(times))
    return [
        np.median(np.abs(order - model(run, order).predictions(np.arange(30))[1])[30:])
        for model in (RetentionModel, Version1Retention)
    ]


def test_thirty_peptides_suffice_for_a_column_that_other_coefficients_describe():
    with_prior, without = np.mean([errors_with_and_without_prior(seed) for seed in range(10)], axis=0)
    assert with_prior < 0.07
    assert with_prior < 0.8 * without
