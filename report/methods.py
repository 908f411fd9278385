"""A paragraph for the methods section of the user's paper."""

from typing import Any

from ..core.features.calibrated import RUN_FEATURES

_SCORING = {
    "auto": "rescored with a linear model learned from the data under cross-validation by peptide, in the manner of "
    "Percolator (Käll et al. 2007)",
    "percolator": "rescored with the Percolator algorithm (Käll et al. 2007; The et al. 2016)",
    "kall2007": "rescored with the original Percolator algorithm (Käll et al. 2007)",
    "reset": "rescored by RESET (Freestone et al. 2025)",
    "model": "rescored with a linear model trained on other data",
    "engine": "ranked by the search engine's score",
}
_ESTIMATES = {
    "kall2007": "q-values were estimated from held-out decoys of a separate search, without competition",
    "reset": "q-values were estimated from the half of the decoys that was hidden among the targets",
}
_COMPETITION = (
    "q-values of PSMs and peptides were estimated by target-decoy competition (Elias and Gygi 2007), with one added to "
    "the number of decoys (Levitsky et al. 2017)"
)
_P_VALUES = "q-values were computed from the engine's p-values or E-values (Benjamini and Hochberg 1995)"
_PROTEINS = {
    "picked": "Proteins were grouped, scored by their best unshared peptide, and given q-values by picked "
    "target-decoy competition (Savitski et al. 2015; The et al. 2022).",
    "unpaired": "Proteins were grouped, scored by their best unshared peptide, and given q-values by counting decoys.",
    "barista": "Proteins were grouped and scored by a variant of Barista (Spivak et al. 2012), which starts from the "
    "sum of the peptides' -log PEP, normalised for protein size, and refines it under cross-validation. They were "
    "given q-values by picked target-decoy competition.",
}
_SOURCES = {feature.name: feature.source for feature in RUN_FEATURES if feature.source}
_SOURCES["intensityMatch"] = "predicted fragment intensities"


def methods_paragraph(summary: dict[str, Any]) -> str:
    """Describe, in a paper's words, what a run with this summary did."""
    options = summary["options"]
    proteins = summary.get("proteins")
    used = [stage["method_used"] for stage in summary.get("stages", ()) if stage["kept"]] or [summary["method_used"]]
    scoring = " or, at some stages, ".join(_SCORING[method] for method in dict.fromkeys(used))
    if calibrated := sorted((_SOURCES[name] for name in summary["weights"] if name in _SOURCES), reverse=True):
        scoring += f", with features from {' and '.join(filter(None, [', '.join(calibrated[:-1]), calibrated[-1]]))}"
    if summary["learner_blended"]:
        scoring += f", blended with a non-linear learner ({options['learner']})"
    estimate = _ESTIMATES.get("reset" if options["method"] == "reset" else used[0], _COMPETITION)
    estimate = _P_VALUES if options["estimate"] == "p-value" else estimate
    grouping = f", within groups by {options['group_by']}" if options["group_by"] else ""
    engines = dict.fromkeys(entry["engine"] for entry in summary["inputs"] if "unknown" not in entry["engine"].lower())
    origin = f" of {' and '.join(engines)}" if engines and all(engines) else ""
    sentences = [
        f"Search results{origin} were processed with psmsift {summary['version']} (seed {summary['seed']}).",
        f"Peptide-spectrum matches (PSMs) were {scoring}.",
        f"The {estimate}{grouping}.",
    ]
    if "combined_by" in summary:
        sentences.insert(
            2, f"Each engine's PSMs were scored apart, and combined for each spectrum by the {summary['combined_by']}."
        )
    if "stages" in summary:
        kept = sum(stage["kept"] for stage in summary["stages"])
        sentences.append(f"Spectra were accepted in a cascade (Kertesz-Farkas et al. 2015); {kept} stages were kept.")
    if proteins and options["estimate"] == "p-value":
        sentences.append("Proteins were grouped, and given q-values from the p-value of their best unshared peptide.")
    elif proteins:
        sentences.append(_PROTEINS[proteins["method"] if proteins.get("paired_decoy_groups", 1) else "unpaired"])
    if proteins and options["i_equals_l"]:
        sentences.append("Isoleucine and leucine were treated as equal in protein inference.")
    return " ".join([*sentences, f"Identifications were accepted at q ≤ {options['fdr']:g}."])
