"""What each feature measures, in a sentence for the report and the manual. A ``*`` in a name stands for any text."""

from fnmatch import fnmatchcase
from itertools import groupby

from .calibrated import RUN_FEATURES

MEANINGS: dict[str, dict[str, str]] = {
    "The engine's scores": {
        "engine_score": "The search engine's main score, turned so that higher is better.",
        "logScore": "The logarithm of the engine's score, where that is a raw E-value or probability.",
        "lead": "How far the engine's score is ahead of the spectrum's best other sequence.",
        "gap(*) dScore deltaScore": "How far a score is ahead of the next hit's.",
        "Xcorr xcorr": "The cross-correlation of the spectrum with the peptide's ions.",
        "deltCn deltacn deltLCn": "XCorr's lead over the second or over the fifth hit, relative to its size.",
        "Sp spscore": "SEQUEST's preliminary score.",
        "lnrSp -ln(sprank)": "The logarithm of the hit's rank by SEQUEST's preliminary score.",
        "lnExpect -log10(*)": "The logarithm of the engine's E-value or p-value.",
        "mScore ionscore": "Mascot's ion score.",
        "overIdentity overHomology": "The ion score less one of Mascot's thresholds.",
        "Energy ScoreRatio": "MS-GF+'s score against the best that any sequence could get.",
        "lnMS2IonCurrent": "The logarithm of the spectrum's total intensity.",
        "IonFrac frac_ion_*": "The share of the peptide's ions that the engine matched.",
        "lnNumSP": "The logarithm of the number of peptides that were tried on the spectrum.",
    },
    "The peptide and its precursor": {
        "Mass mass": "The mass of the precursor or the peptide.",
        "Charge* charge": "The precursor's charge.",
        "PepLen lnLength": "The peptide's length, or its logarithm.",
        "dM deltaM deltaMppm": "The difference between the observed and the calculated mass.",
        "absdM absDeltaM*": "The size of the precursor's mass error.",
        "isoPpm absIsoPpm isoDeltaM*": "The mass error once a wrongly picked isotope peak is allowed for.",
        "isoError": "By how many isotope peaks the precursor is off.",
        "enzN enzC": "Whether the enzyme cuts at the peptide's N-terminus, and at its C-terminus.",
        "enzInt mc": "The number of missed cleavages.",
        "count:*": "How often the peptide carries this modification.",
        "runShare": "How rich the hit's run is in good scores, which holds back the hits of a blank.",
    },
    "Calibrated on each run": {
        " ".join(feature.name for feature in alike): meaning
        for meaning, alike in groupby(RUN_FEATURES, key=lambda feature: feature.meaning)
    },
    "From the spectra": {
        "intensityMatch": "How well predicted and observed intensities agree, on the peptide's own ions.",
        "spectrumMatch": "How well the predicted intensities fit the whole spectrum, unexplained peaks included.",
        "ionEvidence": "How much likelier the peaks are if the predicted ions formed than by chance.",
        "allIons": "The evidence of all ions: b and y, a ions, losses, isotope peaks, internal and immonium ions.",
        "allIonsLead": "How much better all ions support this peptide than the spectrum's best other one.",
        "ionLead": "How much better the peaks support this peptide than the spectrum's best other one.",
        "ionChemistry": "How well the peaks fit the ions that general chemistry expects, before any learning.",
        "totInt intMatchedTot": "The logarithm of the spectrum's intensity, and of the part that ions explain.",
        "relIntMatchedTot": "The share of the intensity that ions explain.",
        "binom": "How unlikely so many matched ions are by chance.",
        "fragMassError* absFragMassError*": "The mean mass error of the matched ions, and its mean size.",
        "fracIonsMatched_*": "The share of this series' ions that have a peak; ^2 means doubly charged.",
        "seqCov_*": "The share of the residues that this series pins down on both sides.",
        "intMatched_*": "The share of the intensity that this series explains.",
    },
    "Counts of other hits, which can bias the error rate and are off by default": {
        "lnNumPep lnNumProt lnPepSite": "How many hits share the peptide or its protein, and that protein's peptides.",
        "uniquePeps": "How many other peptides of the protein were hit.",
    },
}
OWN_COLUMN = "A score of the search engine, or a column of the input, as it was given."


def meaning_of(feature: str) -> str:
    """Explain a feature."""
    rows = (row for section in MEANINGS.values() for row in section.items())
    return next((text for names, text in rows if any(fnmatchcase(feature, each) for each in names.split())), OWN_COLUMN)
