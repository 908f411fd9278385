"""Search engines and their scores: names in each format, PSI-MS accessions and directions.

The vocabulary gives most scores no direction, so it is kept here.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

# higher, lower: which is better. evalue: lower is better, used as -log10. rank: the same, used as a logarithm.
# detail: describes the match or the spectrum, without ranking candidates. carried: written back, never a feature.
ScoreKind = Literal["higher", "lower", "evalue", "rank", "detail", "carried"]


class Score(NamedTuple):
    """One of an engine's scores, with its PSI-MS term and the other names that files give it."""

    name: str  # in the PSM table and in pepXML
    kind: ScoreKind = "higher"
    accession: str = ""
    term: str = ""
    aliases: tuple[str, ...] = ()

    def answers_to(self, key: str) -> bool:
        """Tell whether a file's name or accession for a score means this one."""
        return key.lower() in (spelling.lower() for spelling in (self.name, self.accession, self.term, *self.aliases))


@dataclass(frozen=True)
class Engine:
    """A search engine, with its names in the output formats and its scores."""

    name: str
    pepxml_name: str  # from the schema's closed list; a relative where the list lacks the engine
    term: tuple[str, str] | None
    scores: tuple[Score, ...]  # the first one that a file has is its main score
    differs_in_decoy_file: tuple[str, ...] = ()  # features that would give away the decoys of a separate search

    def score(self, key: str) -> Score | None:
        """Look up one of the engine's scores, or a common count, by any of its names."""
        return next((score for score in (*self.scores, *COUNTS) if score.answers_to(key)), None)


COUNTS = (
    Score("matched_ions", "carried", "MS:1001121", "number of matched peaks", ("MS:1001161", "NumMatchedMainIons")),
    Score("unmatched_ions", "carried", "MS:1001362", "number of unmatched peaks"),
    Score("total_ions", "carried", aliases=("MS:1001162",)),
    Score("missed_cleavages", "carried"),
    Score(
        "candidates",
        "carried",
        "MS:1001030",
        "number of peptide seqs compared to each spectrum",
        ("scored_candidates",),
    ),
)

_SEQUEST_SCORES = (
    Score("xcorr", "higher", "MS:1001155", "SEQUEST:xcorr", ("xcorr_score", "xcorr score")),
    Score("deltacn", "carried", "MS:1001156", "SEQUEST:deltacn", ("delta_cn",)),
    Score("spscore", "higher", "MS:1001157", "SEQUEST:sp", ("MS:1001215", "sp", "sp score")),
    Score("sprank", "rank", "MS:1001217", "SEQUEST:PeptideRankSp", ("sp rank",)),
)
_TANDEM_SCORES = (
    Score("expect", "evalue", "MS:1001330", "X!Tandem:expect", ("E-Value",)),
    Score("hyperscore", "higher", "MS:1001331", "X!Tandem:hyperscore"),
    Score("nextscore", "detail"),
    *(Score(f"{series}{what}", "detail") for series in "abcxyz" for what in ("score", "ions")),
)
_MSGF_EXTRAS = (
    "IsotopeError", "ExplainedIonCurrentRatio", "NTermIonCurrentRatio", "CTermIonCurrentRatio",
    "MeanErrorTop7", "StdevErrorTop7", "MeanErrorAll", "StdevErrorAll",
)  # fmt: skip

SEQUEST = Engine("SEQUEST", "SEQUEST", ("MS:1001208", "SEQUEST"), _SEQUEST_SCORES)
COMET = Engine(
    "Comet",
    "Comet",
    ("MS:1002251", "Comet"),
    (
        Score("expect", "evalue", "MS:1002257", "Comet:expectation value"),
        Score("xcorr", "higher", "MS:1002252", "Comet:xcorr"),
        Score("deltacn", "detail", "MS:1002253", "Comet:deltacn"),
        Score("deltacnstar", "carried", "MS:1002254", "Comet:deltacnstar"),
        Score("spscore", "higher", "MS:1002255", "Comet:spscore"),
        Score("sprank", "rank", "MS:1002256", "Comet:sprank"),
    ),
    differs_in_decoy_file=("lnrSp", "-ln(sprank)"),  # there it ranks Sp among the printed hits only
)
TIDE = Engine(
    "Tide",
    "Crux",
    ("MS:1002575", "Tide"),
    (
        Score("combined p-value", "evalue"),
        Score("res-ev p-value", "evalue"),
        Score("exact p-value", "evalue", aliases=("exact_pvalue",)),
        *_SEQUEST_SCORES,
        Score("refactored xcorr", aliases=("refactored_xcorr",)),
        Score("tailor score"),
        Score("res-ev score"),
        Score("delta_lcn", "detail"),
        Score("b/y ion repeat match", "detail"),
    ),
)
PROLUCID = Engine(
    "ProLuCID",
    "SEQUEST",
    ("MS:1002596", "ProLuCID"),
    (
        Score("xcorr", "higher", "MS:1002534", "ProLuCID:xcorr"),
        Score("deltacn", "detail", "MS:1002535", "ProLuCID:deltacn"),
        Score("spscore"),
        Score("sprank", "rank"),
    ),
)
MASCOT = Engine(
    "Mascot",
    "MASCOT",
    ("MS:1001207", "Mascot"),
    (
        Score("ionscore", "higher", "MS:1001171", "Mascot:score"),
        Score("expect", "evalue", "MS:1001172", "Mascot:expectation value"),
        Score("identityscore", "detail", "MS:1001371", "Mascot:identity threshold"),
        Score("homologyscore", "detail", "MS:1001370", "Mascot:homology threshold"),
    ),
)
MSGF = Engine(
    "MS-GF+",
    "MS-GF+",
    ("MS:1002048", "MS-GF+"),
    (
        Score("SpecEValue", "evalue", "MS:1002052", "MS-GF:SpecEValue"),
        Score("EValue", "evalue", "MS:1002053", "MS-GF:EValue"),
        Score("raw", "higher", "MS:1002049", "MS-GF:RawScore", ("RawScore",)),
        Score("denovo", "detail", "MS:1002050", "MS-GF:DeNovoScore", ("DeNovoScore",)),
        Score("MS2IonCurrent", "carried"),
        *(Score(name, "detail") for name in _MSGF_EXTRAS),
    ),
)
XTANDEM = Engine("X!Tandem", "X! Tandem", ("MS:1001476", "X!Tandem"), _TANDEM_SCORES)
MSFRAGGER = Engine("MSFragger", "X! Tandem", ("MS:1003014", "MSFragger"), _TANDEM_SCORES)
OMSSA = Engine(
    "OMSSA",
    "OMSSA",
    ("MS:1001475", "OMSSA"),
    (
        Score("expect", "evalue", "MS:1001328", "OMSSA:evalue", ("evalue",)),
        Score("pvalue", "evalue", "MS:1001329", "OMSSA:pvalue"),
    ),
)
MYRIMATCH = Engine(
    "MyriMatch",
    "MyriMatch",
    ("MS:1001585", "MyriMatch"),
    (
        Score("mvh", "higher", "MS:1001589", "MyriMatch:MVH"),
        Score("mzFidelity", "higher", "MS:1001590", "MyriMatch:mzFidelity"),
        Score("xcorr"),
    ),
)
INSPECT = Engine(
    "InsPecT",
    "InsPecT",
    None,
    (
        Score("MQScore"),
        *(Score(name, "detail") for name in ("TotalPRMScore", "MedianPRMScore", "FractionY", "FractionB", "Intensity")),
        *(Score(name, "detail") for name in ("CutScore", "IntenseBY", "BYPresent")),
        Score("p-value", "evalue", aliases=("InspectFDR",)),
        *(Score(name, "detail") for name in ("F-Score", "DeltaScore", "DeltaScoreOther")),
    ),
)
METAMORPHEUS = Engine(
    "MetaMorpheus",
    "SEQUEST",
    ("MS:1002826", "MetaMorpheus"),
    (Score("MetaMorpheus:score", "higher", "MS:1002827", "MetaMorpheus:score"), Score("delta score", "detail")),
)
SPECTRAST = Engine(
    "SpectraST",
    "SpectraST",
    ("MS:1001477", "SpectraST"),
    (
        Score("dot", "higher", "MS:1001417", "SpectraST:dot"),
        Score("fval", "higher", "MS:1001419", "SpectraST:discriminant score F"),
        Score("delta", "detail", "MS:1001420", "SpectraST:delta"),
        Score("dot_bias", "detail", "MS:1001418", "SpectraST:dot_bias"),
    ),
)
SAGE = Engine(
    "Sage",
    "X! Tandem",
    ("MS:1004007", "Sage"),
    (
        Score("hyperscore"),
        Score("poisson", "lower"),
        *(Score(name, "detail") for name in ("delta_next", "delta_best", "fragment_ppm", "matched_peaks")),
        *(Score(name, "detail") for name in ("longest_b", "longest_y", "longest_y_pct", "matched_intensity_pct")),
    ),
)
MSAMANDA = Engine(
    "MS Amanda",
    "MASCOT",
    ("MS:1002336", "Amanda"),
    (
        Score("amanda score", "higher", "MS:1002319", "Amanda:AmandaScore"),
        *(Score(name, "detail") for name in ("nr of matched peaks", "number of considered fragment ions")),
        *(Score(name, "detail") for name in ("binom score", "assigned intensity fraction", "avg ms2 error[ppm]")),
    ),
)
ANDROMEDA = Engine(
    "Andromeda",
    "MASCOT",
    ("MS:1002337", "Andromeda"),
    (
        Score("score", "higher", "MS:1002338", "Andromeda:score"),
        *(
            Score(name, "detail")
            for name in ("delta score", "number of matches", "intensity coverage", "peak coverage")
        ),
    ),
)
OPENMS = Engine(
    "SimpleSearchEngine",
    "X! Tandem",
    None,
    (
        Score("hyperscore", aliases=("ln(hyperscore)",)),
        *(Score(name, "detail") for name in ("fragment_mz_error_median_ppm", "longest_peptide_ion_sequence")),
        *(Score(f"matched_{end}_ions_fraction", "detail") for end in ("prefix", "suffix")),
    ),
)
UNKNOWN_ENGINE = Engine("unknown engine", "SEQUEST", None, ())

ENGINES = (
    MSFRAGGER, XTANDEM, COMET, PROLUCID, SEQUEST, TIDE, MASCOT, MSGF, OMSSA, MYRIMATCH, INSPECT, METAMORPHEUS,
    SPECTRAST, SAGE, MSAMANDA, ANDROMEDA, OPENMS,
)  # fmt: skip


def _simplified(text: str) -> str:
    return "".join(filter(str.isalpha, text.lower())).replace("crux", "tide")


def engine_named(description: str) -> Engine:
    """Find the engine that a file's description of its software mentions."""
    text = _simplified(description).replace("peptide", " ")  # which would otherwise name Tide
    return next((engine for engine in ENGINES if _simplified(engine.name) in text), UNKNOWN_ENGINE)


def identify_engine(description: str, score_keys: Iterable[str]) -> Engine:
    """Find the engine that the description names if the scores fit it, or else the one whose accessions they carry."""
    keys = list(score_keys)
    ranking = {engine: [s for s in engine.scores if s.kind in ("higher", "evalue")] for engine in ENGINES}
    named = engine_named(description)
    if any(score.answers_to(key) for score in ranking.get(named, ()) for key in keys):
        return named
    # MSFragger borrows X!Tandem's terms, so it is known by name alone.
    owners = (e for e in ENGINES if e is not MSFRAGGER and any(score.accession in keys for score in ranking[e]))
    return next(owners, UNKNOWN_ENGINE)
