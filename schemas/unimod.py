"""Modification names, accessions and masses.

Mass shifts get a name only from the short list here: across all of Unimod, too many entries share a mass. Names and
accessions that a file states are looked up in the copy of Unimod inside pyopenms, and so are the terms for XML.
"""

import re
from functools import cache
from typing import NamedTuple

N_TERM = "n"
C_TERM = "c"


class Unimod(NamedTuple):
    """One entry of Unimod."""

    accession: int
    name: str
    mass: float
    average_mass: float
    sites: str  # where a bare mass shift is taken to mean this entry


_NOMINAL = 0.5  # Da
_CLEARLY_NEARER = 3
_EXACT = 0.0006  # Da
_SUBSTITUTION = r"[A-Z][a-z]{2}->[A-Z][a-z]{2}$"  # a search for a modification does not mean one of these
_COMMON_AT_THE_START = {
    ("Gln->pyro-Glu", "Q"), ("Glu->pyro-Glu", "E"), ("Ammonia-loss", "C"), ("Pyro-carbamidomethyl", "C"),
}  # fmt: skip

# The likelier of two entries with about the same mass comes first.
COMMON = (
    Unimod(4, "Carbamidomethyl", 57.021464, 57.0513, "CUKHn"),
    Unimod(35, "Oxidation", 15.994915, 15.9994, "MWPHCKYF"),
    Unimod(21, "Phospho", 79.966331, 79.9799, "STYH"),
    Unimod(1, "Acetyl", 42.010565, 42.0367, "KSTn"),
    Unimod(7, "Deamidated", 0.984016, 0.9848, "NQR"),
    Unimod(28, "Gln->pyro-Glu", -17.026549, -17.0305, "Q"),
    Unimod(27, "Glu->pyro-Glu", -18.010565, -18.0153, "E"),
    Unimod(385, "Ammonia-loss", -17.026549, -17.0305, "CN"),
    Unimod(26, "Pyro-carbamidomethyl", 39.994915, 40.0208, "C"),
    Unimod(23, "Dehydrated", -18.010565, -18.0153, "DSTY"),
    Unimod(2, "Amidated", -0.984016, -0.9848, "c"),
    Unimod(5, "Carbamyl", 43.005814, 43.0247, "KRCn"),
    Unimod(6, "Carboxymethyl", 58.005479, 58.0361, "C"),
    Unimod(24, "Propionamide", 71.037114, 71.0779, "C"),
    Unimod(39, "Methylthio", 45.987721, 46.0916, "C"),
    Unimod(108, "Nethylmaleimide", 125.047679, 125.1253, "C"),
    Unimod(34, "Methyl", 14.01565, 14.0266, "KRHDEnc"),
    Unimod(36, "Dimethyl", 28.0313, 28.0532, "KRn"),
    Unimod(37, "Trimethyl", 42.04695, 42.0797, "KR"),
    Unimod(122, "Formyl", 27.994915, 28.0101, "KSTn"),
    Unimod(121, "GG", 114.042927, 114.1026, "K"),
    Unimod(425, "Dioxidation", 31.989829, 31.9988, "MWC"),
    Unimod(345, "Trioxidation", 47.984744, 47.9982, "C"),
    Unimod(354, "Nitro", 44.985078, 44.9976, "YW"),
    Unimod(40, "Sulfo", 79.956815, 80.0632, "Y"),
    Unimod(43, "HexNAc", 203.079373, 203.1925, "NST"),
    Unimod(58, "Propionyl", 56.026215, 56.0633, "Kn"),
    Unimod(64, "Succinyl", 100.016044, 100.0728, "Kn"),
    Unimod(3, "Biotin", 226.077598, 226.2954, "Kn"),
    Unimod(56, "Acetyl:2H(3)", 45.029395, 45.0552, "Kn"),
    Unimod(199, "Dimethyl:2H(4)", 32.056407, 32.0778, "Kn"),
    Unimod(330, "Dimethyl:2H(6)13C(2)", 36.07567, 36.0754, "Kn"),
    Unimod(481, "Label:2H(4)", 4.025107, 4.0246, "K"),
    Unimod(188, "Label:13C(6)", 6.020129, 5.9559, "KRL"),
    Unimod(259, "Label:13C(6)15N(2)", 8.014199, 7.9427, "K"),
    Unimod(267, "Label:13C(6)15N(4)", 10.008269, 9.9296, "R"),
    Unimod(214, "iTRAQ4plex", 144.102063, 144.1544, "KYn"),
    Unimod(737, "TMT6plex", 229.162932, 229.2634, "KSTn"),
    Unimod(2016, "TMTpro", 304.207146, 304.3127, "KSTn"),
    Unimod(730, "iTRAQ8plex", 304.20536, 304.3074, "KYn"),
    Unimod(738, "TMT2plex", 225.155833, 225.2921, "Kn"),
    Unimod(739, "TMT", 224.152478, 224.2994, "Kn"),
)


def _precision(shift: float) -> float:
    """Tell how far a shift can be from the mass that it was rounded from."""
    decimals = len(f"{shift:.6f}".rstrip("0").partition(".")[2])
    return max(0.51 * 10.0**-decimals, 0.0006)


def fitting(shift: float, site: str, tolerance: float | None = None) -> dict[Unimod, float]:
    """Find the common modifications of this site that the shift could be, each with its distance.

    Without a tolerance the shift must be the entry's mass, monoisotopic or else average, as far as its digits go:
    16 and 15.99 are Oxidation, 79.9 is not Phospho.
    """
    reach = max(_precision(shift), tolerance or 0)
    for field in ("mass", "average_mass"):
        distances = {entry: abs(getattr(entry, field) - shift) for entry in COMMON if site in entry.sites}
        if found := {entry: distance for entry, distance in distances.items() if distance <= reach}:
            return found
    return {}


def by_mass(shift: float, site: str, tolerance: float | None = None) -> Unimod | None:
    """Find the one common modification of this site that the shift singles out: 304.2 is no more TMTpro than iTRAQ.

    With a tolerance of half a dalton or more no mass could do that, and the likeliest entry is taken.
    """
    found = fitting(shift, site, tolerance)
    if len(found) < 2 or (tolerance or 0) >= _NOMINAL:
        return next(iter(found), None)
    nearest, second = sorted(found, key=lambda entry: found[entry])[:2]
    return nearest if found[second] > max(_precision(shift), _CLEARLY_NEARER * found[nearest]) else None


@cache
def by_name(name: str) -> Unimod | None:
    """Find the entry with this Unimod title or ``UNIMOD:n`` accession, ignoring case."""
    key = name.lower().removeprefix("u:")
    for entry in COMMON:
        if key in (entry.name.lower(), f"unimod:{entry.accession}"):
            return entry
    return _all_of_unimod().get(key)


@cache
def by_exact_mass(shift: float, site: str) -> Unimod | None:
    """Find the one entry in all of Unimod with this site and mass, for a shift that has three decimals or more."""
    if _precision(shift) > _EXACT:
        return None
    fits = {
        place.entry
        for place in _placements()
        if place.site == site
        and abs(place.entry.mass - shift) <= _EXACT
        and not re.match(_SUBSTITUTION, place.entry.name)
    }
    return fits.pop() if len(fits) == 1 else None


@cache
def only_terminus(entry: Unimod, residue: str) -> str:
    """Name the terminus at which alone Unimod allows this modification of a residue; empty if there is no such rule."""
    if entry in COMMON:
        return N_TERM if (entry.name, residue) in _COMMON_AT_THE_START else ""
    termini = {place.terminus for place in _placements() if (place.entry, place.site) == (entry, residue)}
    return termini.pop() if len(termini) == 1 else ""


class _Placement(NamedTuple):
    entry: Unimod
    site: str
    terminus: str


@cache
def _placements() -> list[_Placement]:
    """List every entry of Unimod once for each place where it may be."""
    import pyopenms

    database = pyopenms.ModificationsDB()  # pyright: ignore[reportCallIssue]
    placements = []
    for index in range(database.getNumberOfModifications()):
        found = database.getModification(index)
        if found.getUniModRecordId() > 0:
            entry = Unimod(
                found.getUniModRecordId(), str(found.getId()), found.getDiffMonoMass(), found.getDiffAverageMass(), ""
            )
            place = re.search(r"\((?:Protein )?(?:([NC])-term ?)?([A-Z]?)\)$", str(found.getFullId()))
            terminus = (place[1] or "").lower() if place else ""
            placements.append(_Placement(entry, (place[2] if place else "") or terminus, terminus))
    return placements


@cache
def _all_of_unimod() -> dict[str, Unimod]:
    entries: dict[str, Unimod] = {}
    for entry, *_ in _placements():
        entries.setdefault(entry.name.lower(), entry)
        entries.setdefault(f"unimod:{entry.accession}", entry)
    return entries
