"""Put on the peptides the labels that a table leaves out: SILAC, dimethyl, TMT and iTRAQ."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

from ...core.chemistry.mass_inference import infer_convention
from ...schemas import unimod
from ...schemas.parameters import Modification
from ...schemas.peptidoform import canonical, describe_modification, peptide_masses
from ...schemas.results import SearchResults
from .masses import apply_fixed

_SAME_MASS = 0.01  # Da; Lys4 with Arg6 is 0.04 Da from Arg10
_SAME_LABEL = 0.1  # Da, by precursors that are not calibrated; TMT6plex and TMTpro are 75 Da apart


def _label(name: str, sites: str) -> tuple[Modification, ...]:
    entry = next(entry for entry in unimod.COMMON if entry.name == name)
    return tuple(Modification(site, entry.mass, True) for site in sites)


_LYSINES = [(), *(_label(name, "K") for name in ("Label:13C(6)15N(2)", "Label:13C(6)", "Label:2H(4)"))]
_ARGININES = [(), *(_label(name, "R") for name in ("Label:13C(6)15N(4)", "Label:13C(6)"))]
_METABOLIC = [
    *(lysine + arginine for lysine, arginine in product(_LYSINES, _ARGININES)),
    *(_label(name, "nK") for name in ("Dimethyl", "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)")),
]
# Each isobaric label with its numbers of reporter ions, the commonest first.
_ISOBARIC = {
    "TMT6plex": (6, 10, 11),
    "TMTpro": (16, 18, 32, 35),
    "iTRAQ4plex": (4,),
    "iTRAQ8plex": (8,),
    "TMT2plex": (2,),
    "TMT": (),
}


def infer_metabolic_labels(results: SearchResults, is_heavy: pl.Series) -> SearchResults:
    """Give each hit the SILAC or dimethyl label under which its peptide has the calculated mass."""
    peptides, stated = results.psms["peptide"], results.psms["calculated_mass"].to_numpy()
    light = results.psms.filter(~is_heavy)
    omitted = infer_convention(light["peptide"], light["calculated_mass"]).fixed
    omitted = [entry for entry in omitted if entry.site not in "nKR"] or _label("Carbamidomethyl", "C")

    def closes(label: Sequence[Modification]) -> np.ndarray:
        readings = (canonical(peptides, [*label, *more], stack=False) for more in ((), omitted))
        return np.any([np.abs(peptide_masses(each) - stated) < _SAME_MASS for each in readings], axis=0)

    fits = {label: closes(label) for label in _METABOLIC}
    left = ~fits[()]
    labelled = peptides.clone()
    used: dict[Modification, None] = {}
    while (fits[best := max(fits, key=lambda label: np.count_nonzero(fits[label] & left))] & left).any():
        rows = np.flatnonzero(fits[best] & left)
        labelled.scatter(rows, canonical(peptides.gather(rows), best, stack=False))
        used |= dict.fromkeys(entry._replace(fixed=False) for entry in best)
        left[rows] = False
    if not used:
        unknown = "Some hits are of a heavy labelling state, but their masses show no known label, so they get none."
        return results.with_warning(unknown) if is_heavy.any() else results
    parameters = replace(results.parameters, modifications=(*results.parameters.modifications, *used))
    results = replace(results.with_columns(peptide=labelled), parameters=parameters)
    return results.with_note(
        f"Labels, inferred from the calculated masses: {', '.join(map(describe_modification, used))}"
    )


def _is_isobaric(modification: Modification) -> bool:
    return any(abs(modification.mass - _label(name, "K")[0].mass) < _SAME_LABEL for name in _ISOBARIC)


def _shown_by(results: SearchResults, precursor_masses: np.ndarray, names: Sequence[str]) -> str | None:
    """Name the first of these labels that closes the gap to most precursors; an empty name if there is no gap."""
    peptides = results.psms["peptide"]
    gaps = precursor_masses - results.psms["calculated_mass"].to_numpy()
    is_known = np.isfinite(gaps)
    for name in ("", *names):
        added = peptide_masses(canonical(peptides, _label(name, "nK") if name else (), stack=False))
        off = (gaps - added + peptide_masses(peptides))[is_known]
        # The instrument may have picked an isotope peak.
        if np.count_nonzero((np.abs(off - off.round()) < _SAME_LABEL) & (off > -0.5) & (off < 2.5)) > len(off) / 2:
            return name
    return None


def infer_isobaric_label(
    results: SearchResults, fixed: Sequence[Modification], precursor_masses: np.ndarray | None
) -> SearchResults:
    """Add an isobaric label to the peptides and to both their masses, for a table that leaves it out of all three.

    The label is the one among the user's ``fixed`` modifications, or else the one that the ``precursor_masses`` of the
    hits' spectra show, or else the one that has as many reporter ions as the table.
    """
    psms = results.psms
    is_stated = psms["peptide"].str.contains("TMT|iTRAQ").any()
    if is_stated or any(map(_is_isobaric, infer_convention(psms["peptide"], psms["calculated_mass"]).fixed)):
        return results
    channels = results.reporter_channels
    names = sorted(_ISOBARIC, key=lambda name: channels not in _ISOBARIC[name])
    label, source = tuple(filter(_is_isobaric, fixed)), "as given"
    if not label and precursor_masses is not None and (name := _shown_by(results, precursor_masses, names)) is not None:
        label, source = _label(name, "nK") if name else (), "inferred from the spectra's precursors"
    elif not label and channels in _ISOBARIC[names[0]]:
        label, source = _label(names[0], "nK"), f"inferred from the {channels} reporter ions"
    elif not label and channels:
        return results.with_warning(
            "The table has reporter ions, but leaves their label out of the peptides and masses. Give the spectra, or "
            "the label as in --fixed-mod nK=TMT6plex."
        )
    labelled = apply_fixed(results, label, source)
    added = pl.Series(peptide_masses(labelled.psms["peptide"]) - peptide_masses(psms["peptide"])).fill_nan(0)
    return labelled.with_columns(pl.col("observed_mass", "calculated_mass") + added)
