"""Read PIN. As in Percolator, a spectrum is a scan and an ExpMass within one run."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from ...core.chemistry.mass_inference import infer_convention
from ...core.features.gaps import ranks_in_lists
from ...core.parallel import side_by_side
from ...schemas.engines import UNKNOWN_ENGINE
from ...schemas.errors import InputError
from ...schemas.masses import PROTON
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import peptide_masses
from ...schemas.ragged import without_repeats
from ...schemas.results import FEATURE, SCORE, SPECTRUM_KEY, SearchResults, prefixed, scan_and_charge_id
from ..parsing.delimited import read_delimited
from ..parsing.files import run_name
from ..parsing.leaks import reveals_label
from ..parsing.notation import bracketed, convert_to_proforma
from ..parsing.scores import can_be_main, separation
from ..parsing.symbols import infer_symbols
from ..parsing.unknown_modifications import infer_unknown_shifts
from ..steps.masses import apply_fixed
from . import columns
from .rows import read_rows

# stem.scan.scan.charge_rank, or stem_scan_charge_rank
_ID_ENDINGS = (r"\.(\d+)\.\d+\.(\d{1,2})(?:_\d+)?$", r"_(\d+)_(\d{1,2})_-?\d+$")
_LONGEST_GRADIENT = 600  # minutes
_MOST_SCANS_A_SECOND = 300
_NEAR_MASS = 5  # Da
_SIDE = "(?:target|decoy)_"  # what Crux starts an id with


def _runs(rows: pl.DataFrame, stems: pl.Series, path: Path) -> pl.Series | pl.Expr:
    """Name each row's run from the file name column, or from the ids if they name several runs."""
    for names in (rows["file"].str.strip_chars(), stems):
        if names.null_count() or names.is_empty():
            continue
        runs = names.replace_strict({name: run_name(name) or run_name(path) for name in names.unique()})
        if runs.n_unique() < names.n_unique():
            runs = names
        labels = pl.DataFrame([runs.alias("run"), rows["label"]]).unique().group_by("run").len()
        # A name that only targets or only decoys carry is that of a half of the search, not of a run.
        split_by_label = len(labels) > 1 and (labels["len"] == 1).all() and rows["label"].n_unique() > 1
        if not split_by_label and (names is not stems or len(labels) > 1):
            return runs
    return pl.lit(run_name(path))


def identify_spectra(psms: pl.DataFrame) -> pl.DataFrame:
    """Name spectra by scan and charge, and by mass too where a scan has several precursors of one charge."""
    mass = pl.col("observed_mass")
    charge = pl.when(mass.is_not_null()).then(pl.col("charge").min().over("run", "native_id", mass))
    precursors, places = without_repeats(psms.select("run", "native_id", "charge", "observed_mass"))
    named = precursors.with_columns(name=scan_and_charge_id(pl.col("native_id"), charge))
    ambiguous = mass.min().over("run", "name") != mass.max().over("run", "name")
    by_mass = pl.when(ambiguous).then(pl.format("{} mass={}", "name", mass.round(6))).otherwise("name")
    return psms.with_columns(spectrum_id=named.select(by_mass).to_series().gather(places))


def _identify_hits(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    ids = rows["id"].str.strip_chars()
    own_ids = pl.lit(None, pl.String)
    if ids.str.contains(columns.SPECTRUM_MARK, literal=True).any():
        ids, own_ids = ids.str.splitn(columns.SPECTRUM_MARK, 2).struct.unnest()
    ending = next((form for form in _ID_ENDINGS if ids.head(1).str.contains(form).all()), _ID_ENDINGS[-1])
    first = re.sub(f"^{_SIDE}|{ending}", "", ids[0] or "") if len(ids) else ""
    if ids.str.contains(f"^(?:{_SIDE})?{pl.escape_regex(first)}{ending}").all():
        stems = ids.clear()
    else:
        stems = ids.str.replace(f"^{_SIDE}", "").str.extract(f"^(.*?)(?:_SII_\\d+_\\d+)?{ending}")

    def or_from_id(known: pl.Series, group: int) -> pl.Series:
        return (
            known.fill_null(ids.str.extract(ending, group).cast(pl.Int64, strict=False)) if known.has_nulls() else known
        )

    features = {name: pl.col(FEATURE + name) for name in prefixed(rows, FEATURE)}
    rows = rows.with_columns(
        run=_runs(rows, stems, path),
        scan=or_from_id(rows["scan"], 1),
        charge=or_from_id(rows.with_columns(charge=columns.charge(features))["charge"], 2),
        retention_time=pl.when(pl.col("retention_time") >= 0).then(
            pl.col("retention_time") * (60 if columns.times_in_minutes(list(features)) else 1)
        ),
    )
    native_id = pl.coalesce("scan_text", pl.format("scan={}", "scan"), ids, pl.format("line={}", "line"))
    rows = identify_spectra(rows.with_columns(native_id=native_id))
    return rows.with_columns(
        spectrum_id=pl.coalesce(own_ids, "spectrum_id"),
        native_id=pl.coalesce(own_ids.str.replace(r" charge=.*", ""), "native_id"),
    )


def _peptides(rows: pl.DataFrame, path: Path) -> tuple[pl.DataFrame, str]:
    """Rewrite the peptides as ProForma. Also returns a note on unknown modifications, or nothing."""
    symbols = infer_symbols(rows["peptide"], rows["calculated_mass"], (PROTON, 0.0))
    written = rows.select("line", "calculated_mass", bracketed(rows["peptide"], symbols))
    try:
        return convert_to_proforma(written, path), ""
    except InputError:  # only now, since the search for unknown names takes time
        written, note = infer_unknown_shifts(written, (PROTON, 0.0))
        return convert_to_proforma(written, path), note


def _neutralise_masses(results: SearchResults) -> SearchResults:
    """Make the masses neutral, and add the fixed modifications that they show.

    Writers give [M+H]+, the neutral mass or m/z without saying which, and most leave out fixed modifications.
    """
    psms = results.psms
    stated = pl.col("calculated_mass").fill_null(pl.col("observed_mass"))
    masses = pl.col("observed_mass", "calculated_mass")
    from_mz = (masses - PROTON) * pl.col("charge")
    convention = infer_convention(psms["peptide"], psms.select(stated).to_series(), (PROTON, 0.0))
    neutral = masses - (convention.offset if convention.explained > 0.3 else PROTON)
    if convention.explained < 0.9:
        as_mz = infer_convention(psms["peptide"], psms.with_columns(from_mz).select(stated).to_series())
        if as_mz.explained > max(convention.explained, 0.3):
            convention = as_mz
            neutral = from_mz
    results = results.with_columns(neutral)
    if convention.explained <= 0.3:
        return results
    results = replace(results, parameters=replace(results.parameters, average_precursor=convention.average))
    return apply_fixed(results, convention.fixed, "inferred from the masses")


def _rank_by_main_score(results: SearchResults) -> SearchResults:
    psms = results.psms
    names = prefixed(psms, FEATURE)
    main = columns.main_score(names)
    if main is None:
        main = _most_separating(psms, names)
        results = results.with_warning(
            f"No column is a known engine score; {main.column} stands in, as it sets targets furthest from decoys."
        )
    score = pl.col(FEATURE + main.column)
    ranked = psms.with_columns(
        score.alias(SCORE + main.column),
        engine_score=main.sign * score,
        hit_list=pl.col("line").min().over(SPECTRUM_KEY),
    )
    ranked = ranked.with_columns(
        engine_rank=ranks_in_lists(ranked["engine_score"].to_numpy(), ranked["hit_list"].to_numpy())
    )
    name = main.column if main.sign > 0 else f"-{main.column}"
    return replace(results, psms=ranked, score_name=name, parameters=replace(results.parameters, engine=main.engine))


def _most_separating(psms: pl.DataFrame, names: list[str]) -> columns.MainScore:
    """Choose the column that sets targets furthest from decoys."""
    usable = [name for name in names if can_be_main(name)] or names
    strength = {name: separation(psms[FEATURE + name], psms["is_decoy"]) for name in usable}
    best = max(usable, key=lambda name: abs(strength[name]))
    return columns.MainScore(best, -1 if strength[best] < 0 else 1, UNKNOWN_ENGINE)


def _times_to_seconds(results: SearchResults) -> SearchResults:
    """Take the times for minutes if as seconds they would mean more scans a second than any instrument takes."""
    time, scan = pl.col("retention_time"), pl.col("scan")
    psms = results.psms
    if not psms["retention_time"].count() or psms.select(time.max() > _LONGEST_GRADIENT).item():
        return results
    rates = psms.group_by("run").agg(rate=(scan.max() - scan.min()) / (time.max() - time.min()))["rate"]
    rates = rates.filter(rates.is_finite())
    if rates.is_empty() or not (rates > _MOST_SCANS_A_SECOND).all():
        return results
    return results.with_columns(time * 60).with_note(
        "Times are read as minutes: the scans would be too many for seconds"
    )


def _forget_false_masses(results: SearchResults) -> SearchResults:
    """Forget an ExpMass that only numbers the spectra, as Oktoberfest's does. Real ones are not all whole numbers."""
    psms = results.psms
    observed = psms["observed_mass"]
    if not observed.count() or (observed != observed.round()).any():
        return results
    known = psms["calculated_mass"] if psms["calculated_mass"].count() else pl.Series(peptide_masses(psms["peptide"]))
    if 2 * ((observed - known).abs() < _NEAR_MASS).sum() > observed.count():
        return results
    results = results.with_columns(observed_mass=pl.lit(None, pl.Float64))
    return results.with_note("ExpMass tells spectra apart, but is not used as a mass: it does not fit the peptides")


def parse(path: Path) -> SearchResults:
    """Read a PIN file into the PSM table."""
    header, blocks = read_delimited(path, lambda names: "label" in names and len(names) > 2)
    return interpret(*read_rows(header, columns.roles_by_name(header, path), blocks, path), path)


def interpret(rows: pl.DataFrame, weights: dict[str, float], path: Path, opaque: bool = False) -> SearchResults:
    """Make the PSM table from what `read_rows` gives. With ``opaque``, a peptide is only a name."""
    results = SearchResults(
        rows,
        path,
        "pin",
        "",
        SearchParameters(),
        decoy_rule="Label -1",
        start_weights=weights,
        identify_spectra=identify_spectra,
    )
    results = results.without(pl.col("label").abs() != 1, "Label is neither 1 nor -1")
    rows = results.psms.with_columns(is_decoy=pl.col("label") == -1)
    if leaking := [name for name in prefixed(rows, FEATURE) if reveals_label(name)]:
        rows = rows.drop(FEATURE + name for name in leaking)
        results = results.with_warning(f"Not used as features, since they can reveal the label: {', '.join(leaking)}.")
    if not prefixed(rows, FEATURE):
        raise InputError(
            "has no feature columns", "Put at least the engine's score before the Peptide column.", path, 1
        )
    if gaps := [
        name.removeprefix(FEATURE) for name in rows.columns if name.startswith(FEATURE) and rows[name].has_nulls()
    ]:
        results = results.with_warning(f"Values are missing in {', '.join(gaps)}; each counts as its column's mean.")
    if 0 < (massless := len(rows) - int(rows["observed_mass"].is_finite().sum())) < len(rows):
        results = results.with_warning(
            f"{massless:,} rows have no ExpMass, and do not compete with rows that have one."
        )
    if opaque:
        return _rank_by_main_score(replace(results, psms=_identify_hits(rows, path).with_columns(sequence="peptide")))
    (peptides, note), identified = side_by_side(partial(_peptides, rows, path), partial(_identify_hits, rows, path))
    results = _times_to_seconds(replace(results, psms=identified.with_columns(peptides)).with_note(note))
    return _rank_by_main_score(_neutralise_masses(_forget_false_masses(results)))
