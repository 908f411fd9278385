"""Search settings that engines record as name-value pairs, the same in whichever format carries them."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...schemas.parameters import Modification, SearchParameters, Tolerance
from .fields import count_in, number_in

# What psmsift records among the settings of its own outputs, so that converting them again changes nothing.
OWN_RUN, OWN_ORIGIN, OWN_DECOY_REGEXP, OWN_GUESSED_IDS = (
    f"psmsift:{name}" for name in ("run", "source_file", "decoy_regexp", "spectrum_ids_unverified")
)

# Outputs get published, so who searched and under which licence stays behind.
_NOT_CARRIED = re.compile(r"(?i)^psmsift:|^post-processor$|licen[cs]e|^user ?(name|e?mail|id)|e-?mail|session|password")
_ORNITHINE = Modification("O", -105.057849, True)  # older Comet's O, which is the whole amino acid, less pyrrolysine


def tolerance(value: str | None, unit: str | None) -> Tolerance | None:
    """Read a tolerance from its value and unit as a file states them; None if it is absent or zero."""
    number = number_in(value)
    unit = (unit or "").strip().lower()
    if not number:
        return None
    if unit in ("ppm", "parts per million", "%", "percent"):
        return Tolerance(abs(number) * (1e4 if unit in ("%", "percent") else 1), "ppm")
    return Tolerance(abs(number) / (1000 if unit == "mmu" else 1), "Da")


def specific_termini(text: str | None) -> int | None:
    """Read how many ends had to fit the enzyme. Comet's 8 and 9 stand for one end, and say which."""
    count = count_in(text)
    return 1 if count in (8, 9) else count


def _with_unit(text: str | None) -> Tolerance | None:
    parts = re.fullmatch(r"\s*([\d.]+)\s*(\S*)\s*", text or "")
    return tolerance(parts[1], parts[2]) if parts else None


def searched_series(ions: Iterable[str]) -> tuple[str, ...]:
    """Name the series to match for a search of these ions. It is empty for b and y alone, which are the default.

    An engine's z ion is the radical, and b and y come with their losses whether it scored those or not.
    """
    ions = dict.fromkeys(ions)
    if ions.keys() <= {"b", "y"}:
        return ()
    losses = (f"{ion}-{loss}" for loss in ("H2O", "NH3") for ion in "by" if ion in ions)
    return tuple(dict.fromkeys((*({"z": "z+1"}.get(ion, ion) for ion in ions), *losses)))


def unusual_ions(series: Iterable[str]) -> list[str]:
    """List the ions of these series for an output, as `searched_series` reads them; none for b and y alone."""
    ions = sorted({{"z": "z+1"}.get(each, each) for each in series if "-" not in each})
    return [] if {*ions} <= {"b", "y"} else ions


def _stated_ions(get: Callable[..., Any]) -> list[str]:
    """List the ions that Comet's, MSFragger's or MS-GF+'s settings name."""
    ions = [ion for ion in "abcxyz" if get(f"use_{ion}_ions", "").strip() == "1"]
    ions += ["z+2"] * (get("use_z1_ions", "").strip() == "1")
    ions += re.findall(r"(?:^|[ ,])([abcxyz])(?=$|[ ,])", get("fragment_ion_series", ""))
    return ions + ["c", "z"] * (get("fragmentmethod", "").strip() == "ETD")


def _precursor_window(get: Callable[..., Any], unit: str | None) -> tuple[float, float] | None:
    """Find a window that differs by side, such as an open search's. Comet's and MSFragger's lower ends are signed."""
    for below, above, sign in (
        ("precursor_mass_lower", "precursor_mass_upper", -1),
        ("peptide_mass_tolerance_lower", "peptide_mass_tolerance_upper", -1),
        ("spectrum, parent monoisotopic mass error minus", "spectrum, parent monoisotopic mass error plus", 1),
    ):
        low, high = number_in(get(below)), number_in(get(above))
        if low is not None and high and sign * low != high:
            scale = 1000 if unit == "mmu" else 1
            return sign * low / scale + 0.0, high / scale
    return None


def with_settings(parameters: SearchParameters, settings: Mapping[str, str]) -> SearchParameters:
    """Keep the settings, and fill in from them the tolerances, ion series and decoy prefix that are not yet known."""
    get = {name.lower(): value for name, value in settings.items()}.get
    comet_unit = {"1": "mmu", "2": "ppm"}.get(get("peptide_mass_units", "").strip())
    fragger_units = {"1": "ppm"}
    bin_width = number_in(get("mz-bin-width") or get("fragment_bin_tol"))
    precursor = (
        tolerance(get("precursor-window"), get("precursor-window-type"))
        or tolerance(get("peptide_mass_tolerance_upper") or get("peptide_mass_tolerance"), comet_unit)
        or tolerance(get("precursor_mass_upper"), fragger_units.get(get("precursor_mass_units", "")))
        or tolerance(get("tol"), get("tolu"))
        or _with_unit(get("config: monoprecursormztolerance"))
        or tolerance(
            get("spectrum, parent monoisotopic mass error plus"), get("spectrum, parent monoisotopic mass error units")
        )
    )
    fragment = (
        tolerance(get("fragment_mass_tolerance"), fragger_units.get(get("fragment_mass_units", "")))
        or tolerance(get("itol"), get("itolu"))
        or _with_unit(get("config: fragmentmztolerance"))
        or tolerance(
            get("spectrum, fragment monoisotopic mass error"), get("spectrum, fragment monoisotopic mass error units")
        )
        # A unit-wide bin reaches half its width to each side; narrow bins are scored with their neighbours.
        or (Tolerance(min(bin_width, 0.5), "Da") if bin_width and bin_width > 0 else None)
    )
    prefix = get("decoy-prefix") or get("decoy_prefix") or get("config: decoyprefix") or ""
    return replace(
        parameters,
        ion_series=parameters.ion_series or searched_series(_stated_ions(get)),
        residues=parameters.residues or (_ORNITHINE,) * (get("add_o_ornithine") is not None),
        precursor_tolerance=parameters.precursor_tolerance or precursor,
        fragment_tolerance=parameters.fragment_tolerance or fragment,
        decoy_prefix=parameters.decoy_prefix or prefix.strip(),
        precursor_window=parameters.precursor_window or _precursor_window(get, comet_unit),
        decoy_regexp=settings.get(OWN_DECOY_REGEXP, ""),
        settings=tuple(pair for pair in settings.items() if pair[0] and not _NOT_CARRIED.search(pair[0])),
    )
