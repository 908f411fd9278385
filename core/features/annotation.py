"""Label the peaks of single hits, and predict their intensities, for a person to look at."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ...schemas.masses import PROTON
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import ParsedPeptides
from ...schemas.results import LADDER
from ...schemas.spectra import Spectra
from ..candidates import Candidates
from .centroids import are_profiles, centroided
from .fragment_model import MOST_PEPTIDES, FragmentModel
from .fragments import match_settings
from .ions import MatchSettings, Series, fragment_mz
from .ladders import main_series
from .peptide import USUAL_CHARGE

_SAME_MASS = 0.002  # Da; about the gap between the closest two labels, of which the nearer is taken


def _tmt_reporters(count: int) -> list[float]:
    """List the m/z of the reporters with carbon-13 alone, and of those with one nitrogen-15 too."""
    return [first + 1.003355 * heavy for first in (126.127726, 127.124761) for heavy in range(count)]


# By the label's mass: TMT6plex to 11plex, TMTpro, and iTRAQ with four and eight channels.
_REPORTERS = {
    229.162932: _tmt_reporters(6),
    304.207146: _tmt_reporters(10),
    144.102063: [114.1112, 115.1083, 116.1116, 117.1150],
    304.205360: [113.1078, 114.1112, 115.1083, 116.1116, 117.1150, 118.1120, 119.1153, 121.1220],
}


class Ion(NamedTuple):
    """A fragment, such as ``y7``, ``b3-H2O`` or ``y9^2``, or a label's ``tag`` or ``reporter``, at its exact m/z."""

    name: str
    mz: float
    height: float  # as a share of the spectrum's, or the prediction's, highest peak
    observed_mz: float | None = None


class Annotated(NamedTuple):
    """One hit's spectrum with heights from 0 to 1, the ions that explain a peak, and the predicted ones."""

    mz: np.ndarray
    heights: np.ndarray
    matched: list[Ion]
    predicted: list[Ion]


def predicted_intensities(hits: pl.DataFrame, confident: pl.DataFrame) -> list[np.ndarray]:
    """Predict each hit's intensities as (bonds, the ladder's series), by a model that confident peptides refine.

    As in rescoring, no peptide is predicted by a fit that it took part in. All rows need their ladders.
    """
    teachers = confident.gather_every(len(confident) // MOST_PEPTIDES + 1)
    rows = pl.concat([hits, teachers], how="diagonal").with_row_index("place")
    candidates = Candidates.arrange(rows, 1, seed=0)
    places = candidates.psms["place"].to_numpy()
    is_known = candidates.psms[LADDER].is_not_null().to_numpy()
    roots = FragmentModel(candidates, is_known).predict(np.flatnonzero(is_known & (places >= len(hits))))
    by_row = np.split(roots**2, np.cumsum(np.where(is_known, candidates.parsed.residues.lengths - 1, 0))[:-1])
    return [by_row[row] for row in np.argsort(places)[: len(hits)]]


def _name(series: Series, bond: int, bonds: int) -> str:
    kind, dash, loss = series.ion.partition("-")
    number = bonds - bond if kind[0] in "xyz" else bond + 1
    return f"{kind[0]}{number}{kind[1:]}{dash}{loss}" + (f"^{series.charge}" if series.charge > 1 else "")


def _label_ions(shifts: list[float]) -> list[tuple[str, float]]:
    """List the ions of an isobaric label among a peptide's modifications: the whole tag, and the reporters."""
    for shift in shifts:
        label = min(_REPORTERS, key=lambda mass: abs(mass - shift))
        if abs(label - shift) < _SAME_MASS:
            return [("tag", label + PROTON), *(("reporter", mz) for mz in _REPORTERS[label])]
    return []


def _matched(
    mz: np.ndarray, heights: np.ndarray, fragments: np.ndarray, shifts: list[float], settings: MatchSettings
) -> list[Ion]:
    """Give each ion the strongest peak in reach. A peak keeps its simplest explanation, and a label's comes first."""
    ions: dict[int, Ion] = {}
    for name, own in _label_ions(shifts):
        near = np.flatnonzero(abs(mz - own) <= settings.tolerance.in_daltons(own))
        if len(near):
            peak = int(near[heights[near].argmax()])
            ions.setdefault(peak, Ion(name, own, float(heights[peak]), float(mz[peak])))
    reach = settings.tolerance.in_daltons(fragments)
    first, last = np.searchsorted(mz, fragments - reach), np.searchsorted(mz, fragments + reach, side="right")
    found = np.argwhere(last > first).tolist()
    found.sort(key=lambda place: ("-" in settings.series[place[0]].ion, settings.series[place[0]].charge))
    for row, bond in found:
        peak = int(first[row, bond] + heights[first[row, bond] : last[row, bond]].argmax())
        if peak not in ions:
            name = _name(settings.series[row], bond, fragments.shape[1])
            ions[peak] = Ion(name, float(fragments[row, bond]), float(heights[peak]), float(mz[peak]))
    return [ions[peak] for peak in sorted(ions)]


def _predicted(intensities: np.ndarray, fragments: np.ndarray, settings: MatchSettings) -> list[Ion]:
    ions = []
    for series, heights in zip(
        main_series(settings.series), intensities.T / intensities.max(initial=1e-9), strict=True
    ):
        for bond in np.flatnonzero(heights > 0).tolist() if series in settings.series else ():
            mz = fragments[settings.series.index(series), bond]
            ions.append(Ion(_name(series, bond, len(heights)), float(mz), float(heights[bond])))
    return ions


def annotate(
    hits: pl.DataFrame, spectra: Spectra, predictions: list[np.ndarray], parameters: SearchParameters
) -> list[Annotated]:
    """Annotate hits of one search, given a spectrum and a prediction for each."""
    if (is_profile := are_profiles(spectra)).any():
        spectra = centroided(spectra, is_profile)
    settings = match_settings(hits, parameters)
    peptides = ParsedPeptides.of(hits["peptide"])
    fragments = fragment_mz(peptides, hits["charge"].fill_null(USUAL_CHARGE).abs().to_numpy(), settings)
    annotated = []
    for row, own in enumerate(np.split(fragments, np.cumsum(peptides.residues.lengths - 1)[:-1], axis=1)):
        peaks = np.arange(spectra.bounds[row], spectra.bounds[row + 1])
        peaks = peaks[spectra.intensity[peaks] > 0]
        peaks = peaks[np.argsort(spectra.mz[peaks])]
        mz, heights = spectra.mz[peaks], spectra.intensity[peaks] / spectra.intensity[peaks].max(initial=1e-30)
        predicted = _predicted(predictions[row], own, settings)
        shifts = [peptides.tags[kind].mass for kind in peptides.kinds[peptides.rows == row]]
        annotated.append(Annotated(mz, heights, _matched(mz, heights, own, shifts, settings), predicted))
    return annotated
