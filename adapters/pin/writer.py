"""Write PIN for Percolator or mokapot: masses as [M+H]+, times in seconds, modifications as Unimod accessions."""

from pathlib import Path

import polars as pl

from ...core.features.matrix import finite_column
from ...schemas.masses import PROTON
from ...schemas.peptidoform import resolve_tag
from ...schemas.results import FEATURE, prefixed
from ..writing.export import Export, in_file_order, one_field, stream, with_calculated_mass
from . import columns
from .reader import identify_spectra

DROPS_SIGN = True  # of the charge


def _flanked(peptides: pl.Series) -> pl.Expr:
    names = peptides.str.extract_all(r"\[[^\]+-][^\]]*\]").explode().unique()
    accessions = {name: f"[UNIMOD:{resolve_tag(name[1:-1]).accession}]" for name in names}
    peptide = pl.col("peptide").str.replace(r"\]-([A-Z])", "]$1")
    peptide = peptide.str.replace_many(accessions) if accessions else peptide
    return pl.concat_str(pl.col("before").fill_null("X"), peptide, pl.col("after").fill_null("X"), separator=".")


def _features(psms: pl.DataFrame) -> dict[str, pl.Series]:
    features = {name: pl.Series(finite_column(psms[FEATURE + name])) for name in prefixed(psms, FEATURE)}
    main = columns.main_score(list(features))
    if main and (main.sign * features[main.column] == psms["engine_score"]).all():
        return features
    # A reader would take another column for the engine's score, so it gets a name that comes first.
    others = {name: values for name, values in features.items() if not (values == psms["engine_score"]).all()}
    return {"engine_score": psms["engine_score"], **others}


def write(psms: pl.DataFrame, export: Export, path: Path) -> None:
    """Write hits with their features as one PIN file."""
    psms = with_calculated_mass(in_file_order(psms, export))
    spectra = psms.select("run", "native_id", "scan").unique()
    if spectra["scan"].has_nulls() or spectra.n_unique(["run", "scan"]) < len(spectra):
        psms = psms.with_columns(scan=pl.struct("run", "native_id").rle_id().cast(pl.Int64) + 1)
    implied = identify_spectra(psms.with_columns(native_id=pl.format("scan={}", "scan")))["spectrum_id"]
    own_id = pl.lit("") if implied.equals(psms["spectrum_id"]) else columns.SPECTRUM_MARK + pl.col("spectrum_id")
    features = _features(psms)
    optional = {
        "ExpMass": (psms["observed_mass"] + PROTON).round(7),
        "CalcMass": (psms["calculated_mass"] + PROTON).round(7),
        "rt": psms["retention_time"] / (60 if columns.times_in_minutes(list(features)) else 1),
    }
    charge = pl.col("charge").fill_null(0)
    table = psms.select(
        SpecId=one_field(pl.format("{}_{}_{}_{}{}", "run", "scan", charge, "rank", own_id)),
        Label=pl.when("is_decoy").then(-1).otherwise(1),
        ScanNr="scan",
        **{name: values.fill_null(-1) for name, values in optional.items() if values.count()},
        filename=one_field(pl.col("run")),
        **features,
        Peptide=_flanked(psms["peptide"]),
        Proteins=pl.col("proteins").list.eval(one_field(pl.element())).list.join("\t"),
    )
    with path.open("wb") as file:
        file.write(("\t".join(table.columns) + "\n").encode())
        stream(file, table, pl.concat_str(pl.all(), separator="\t") + "\n")
