"""Run a peer that is only a library on a PIN file: ``python peers.py ristretto|pyopenms INPUT FOLDER``.

Each gets the plainest way in and out. Both write a table of target peptides with a ``q_value`` column.
"""

import sys
from pathlib import Path

import pandas as pd

NOT_FEATURES = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", "Peptide"]


def ristretto(table: pd.DataFrame, features: list[str]) -> pd.DataFrame:
    from ristretto import rescore

    result = rescore(table, spectrum_id_col="spectrum", peptidoform_col="Peptide", feature_cols=features, n_jobs=2)
    return result.peptidoforms.rename(columns={"qvalue": "q_value"})


def pyopenms(table: pd.DataFrame, features: list[str]) -> pd.DataFrame:
    """It scores rows; competition and the peptide level are left to the caller."""
    from pyopenms import Percolator, RescoreInput

    rows = RescoreInput()
    rows.features, rows.is_decoy = table[features].to_numpy(float).tolist(), table["is_decoy"].tolist()
    rows.feature_names, rows.cv_group_keys = features, table["spectrum"].tolist()
    percolator = Percolator()
    settings = percolator.getParameters()
    settings.setValue("post_processing_tdc", "false")  # it would score the losers 0, above most winners
    percolator.setParameters(settings)
    best = table.assign(score=percolator.rescore(rows).scores).sort_values("score", ascending=False)
    best = best.drop_duplicates("spectrum").drop_duplicates("Peptide")
    rate = (best["is_decoy"].cumsum() + 1) / (~best["is_decoy"]).cumsum()
    return best[["Peptide", "is_decoy", "score"]].assign(q_value=rate[::-1].cummin())


def main(peer: str, pin: str, folder: str) -> None:
    with Path(pin).open() as file:
        names = file.readline().split()[:-1]  # without the proteins, whose number varies
    table = pd.read_csv(pin, sep="\t", usecols=names, index_col=False)
    table = table.assign(
        is_decoy=table["Label"] < 0,
        spectrum=table.groupby(["ScanNr", "ExpMass"]).ngroup(),
        Peptide=table["Peptide"].str[2:-2],
    )
    peptides = {"ristretto": ristretto, "pyopenms": pyopenms}[peer](table, [n for n in names if n not in NOT_FEATURES])
    peptides[~peptides["is_decoy"]].to_csv(Path(folder, "peptides.tsv"), sep="\t")


if __name__ == "__main__":
    main(*sys.argv[1:])
