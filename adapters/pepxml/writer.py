"""Write pepXML, streamed from the table."""

from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

import polars as pl

from ... import __version__
from ...core.features.peptide import enzymatic_termini, missed_cleavages
from ...schemas.masses import HYDROGEN, HYDROXYL, ISOTOPE_STEP, residue_mass
from ...schemas.parameters import SearchParameters
from ...schemas.peptidoform import modification_sites, resolve_tag
from ...schemas.results import SCORE, SearchResults, prefixed
from ...schemas.unimod import C_TERM, N_TERM
from ..parsing.scores import OWN_DECOY, OWN_NO_MASS, OWN_SCORE, OWN_SPECTRUM_ID
from ..writing.export import Export, in_file_order, stream, with_precursor
from ..writing.markup import DECLARATION, constant, escape, escaped, fill, finite, joined, tag

TITLE = "pepXML"
DROPS_SIGN = True  # of the charge
NEEDS_PRECURSOR = True

_NAMESPACE = "http://regis-web.systemsbiology.net/pepXML"
_ATTRIBUTES = {"matched_ions": "num_matched_ions", "total_ions": "tot_num_ions", "candidates": "num_matched_peptides"}
_UNMODIFIED = {N_TERM: HYDROGEN, C_TERM: HYDROXYL} | {
    letter: mass if (mass := residue_mass(letter)) > 0 else 0.0 for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
}


def _site_masses(peptides: pl.Series) -> pl.DataFrame:
    """Add up the modifications of each site, since pepXML gives one total mass per site."""
    sites = modification_sites(peptides).group_by("row", "position", "site", maintain_order=True)
    sites = sites.agg(shift=pl.col("mass").sum().round(6), text=pl.col("text").str.join(" + "))
    return sites.with_columns(total=(pl.col("shift") + pl.col("site").replace_strict(_UNMODIFIED)).round(6))


def _modification_info(sites: pl.DataFrame) -> pl.DataFrame:
    site = pl.col("site")
    parts = sites.with_columns(
        attribute=pl.when(site.is_in([N_TERM, C_TERM])).then(fill(' mod_{}term_mass="{}"', site, "total")),
        child=pl.when(~site.is_in([N_TERM, C_TERM])).then(
            fill('<mod_aminoacid_mass position="{}" mass="{}"/>\n', "position", "total")
        ),
    )
    parts = parts.group_by("row").agg(pl.col("attribute", "child").str.join(""))
    return parts.select(
        "row", modifications=fill("<modification_info{}>\n{}</modification_info>\n", "attribute", "child")
    )


def _declared_modifications(sites: pl.DataFrame, psms: pl.DataFrame, parameters: SearchParameters) -> list[str]:
    """Build the search's list of modifications.

    Readers resolve a hit's masses against this list, so it holds every one that occurs.
    """
    searched = {
        (m.site, round(resolve_tag(f"{m.mass:.6f}", m.site).mass, 6)): m.fixed for m in parameters.modifications
    }
    used = {
        (site, shift): (count, text)
        for site, shift, text, count in sites.group_by("site", "shift", "text").len().iter_rows()
    }
    residues = []
    termini = []
    for site, shift in sorted({*searched, *used}):
        count, text = used.get((site, shift), (0, resolve_tag(f"{shift:.6f}", site).text))
        # Readers put a fixed modification on every site, so it is declared fixed only if every site has just that.
        places = len(psms) if site.islower() else psms["sequence"].str.count_matches(site).sum()
        common = {
            "massdiff": shift,
            "mass": round(_UNMODIFIED[site] + shift, 6),
            "variable": "N" if searched.get((site, shift)) and count == places else "Y",
            "description": text if text[0].isalpha() and " + " not in text else None,
        }
        if site.islower():
            termini.append(tag("terminal_modification", terminus=site, protein_terminus="N", **common))
        else:
            residues.append(tag("aminoacid_modification", aminoacid=site, **common))
    return residues + termini


def _run_summary(run: str, results: SearchResults, modifications: list[str], rescored: bool) -> str:
    parameters = results.parameters
    engine = parameters.engine
    enzyme = parameters.enzyme
    suffix = escape(PureWindowsPath(results.spectra_files.get(run, "")).suffix)
    text = f'<msms_run_summary base_name="{escape(run)}" raw_data_type="raw" raw_data="{suffix}">\n'
    if enzyme and enzyme.is_specific:
        rule = tag(
            "specificity", sense="C" if enzyme.c_terminal else "N", cut=enzyme.cuts, no_cut=enzyme.unless or None
        )
        text += tag("sample_enzyme", rule, name=enzyme.name)
    else:
        text += tag("sample_enzyme", name="nonspecific", fidelity="nonspecific")
    constraint = ""
    if enzyme and parameters.missed_cleavages is not None and parameters.specific_termini is not None:
        constraint = tag(
            "enzymatic_search_constraint",
            enzyme=enzyme.name if enzyme.is_specific else "nonspecific",
            max_num_internal_cleavages=parameters.missed_cleavages,
            min_number_termini=parameters.specific_termini,
        )
    settings = {"post-processor": "percolator"} if rescored else {}
    for name, tolerance in (("TOL", parameters.precursor_tolerance), ("ITOL", parameters.fragment_tolerance)):
        settings |= {name: tolerance.value, f"{name}U": tolerance.unit} if tolerance else {}
    return text + tag(
        "search_summary",
        tag("search_database", local_path=parameters.database or "unknown", type="AA"),
        constraint,
        *modifications,
        *(tag("parameter", name=name, value=value) for name, value in settings.items()),
        base_name=run,
        search_engine=engine.pepxml_name,
        search_engine_version=f"{engine.name} {parameters.engine_version}".strip(),
        precursor_mass_type="average" if parameters.average_precursor else "monoisotopic",
        fragment_mass_type="average" if parameters.average_fragments else "monoisotopic",
        search_id=1,
    )


def _named(element: str, name: str, value: pl.Expr | str) -> pl.Expr:
    return fill(f'<{element} name="{constant(name)}" value="{{}}"/>\n', value)


def _confidence() -> list[pl.Expr | str]:
    """Build each hit's new scores.

    They follow the engine's, because Skyline lets the last of expect and percolator_qvalue win.
    """
    probability = (1 - pl.col("pep")).round(10)
    error = pl.col("massdiff")
    isotopes = (error / ISOTOPE_STEP).round()
    details = {
        "fval": finite("score"),
        "ntt": "termini",
        "nmc": "missed",
        "massd": (error - isotopes * ISOTOPE_STEP).round(6),
        "isomassd": isotopes.cast(pl.Int64),
    }
    result = (
        '<analysis_result analysis="peptideprophet">\n'
        '<peptideprophet_result probability="{}" all_ntt_prob="({},{},{})">\n'
    )
    return [
        _named("search_score", "percolator_score", finite("score")),
        _named("search_score", "percolator_PEP", finite("pep")),
        _named("search_score", "percolator_qvalue", finite("q_value")),
        fill(result + "<search_score_summary>\n", *[probability] * 4),
        *(_named("parameter", name, value) for name, value in details.items()),
        "</search_score_summary>\n</peptideprophet_result>\n</analysis_result>\n",
    ]


def _hit(results: SearchResults, rescored: bool) -> pl.Expr:
    proteins = pl.col("proteins")
    scores = prefixed(results.psms, SCORE)
    opening = (
        '<search_hit hit_rank="{}" peptide="{}" protein="{}" num_tot_proteins="{}"'
        ' calc_neutral_pep_mass="{}" massdiff="{}"'
    )
    first = escaped(proteins.list.first().fill_null("unknown"))
    others = proteins.list.slice(1).list.eval(fill('<alternative_protein protein="{}"/>\n', escaped(pl.element())))
    counts = {
        attribute: pl.col(SCORE + name).cast(pl.UInt32, strict=False)
        for name, attribute in _ATTRIBUTES.items()
        if name in scores
    }
    return joined(
        fill(
            opening,
            "rank",
            "sequence",
            first,
            proteins.list.len().clip(1),
            pl.col("calculated_mass").round(7),
            "massdiff",
        ),
        fill(' peptide_prev_aa="{}"', "before"),
        fill(' peptide_next_aa="{}"', "after"),
        *(fill(f' {attribute}="{{}}"', count) for attribute, count in counts.items()),
        fill(' num_tol_term="{}" num_missed_cleavages="{}">\n', "termini", "missed"),
        others.list.join(""),
        pl.col("modifications"),
        *(_named("search_score", name, finite(SCORE + name)) for name in scores if name not in _ATTRIBUTES),
        *(_confidence() if rescored else []),
        _named("parameter", OWN_SCORE, finite("engine_score")),
        _named("parameter", OWN_SPECTRUM_ID, escaped("spectrum_id")),
        _named("parameter", OWN_DECOY, pl.when("is_decoy").then(True)),
        _named("parameter", OWN_NO_MASS, "stand_in"),
        "</search_hit>\n",
    )


def _write_run(file: BinaryIO, psms: pl.DataFrame, results: SearchResults, rescored: bool, date: str) -> None:
    sites = _site_masses(psms["peptide"])
    enzyme = results.parameters.enzyme
    file.write(
        _run_summary(
            psms["run"][0], results, _declared_modifications(sites, psms, results.parameters), rescored
        ).encode()
    )
    if rescored:
        file.write(tag("analysis_timestamp", analysis="peptideprophet", time=date, id=1).encode())
    psms = psms.with_row_index("row").join(_modification_info(sites), "row", how="left", maintain_order="left")
    psms = psms.with_columns(
        first=pl.col("query").is_first_distinct(),
        last=pl.col("query").is_last_distinct(),
        start_scan=pl.col("scan").cast(pl.UInt32, strict=False).fill_null(0),
        massdiff=(pl.col("observed_mass") - pl.col("calculated_mass")).round(7),
        termini=enzymatic_termini(enzyme),
        missed=missed_cleavages(psms["sequence"], enzyme),
    )
    number = pl.coalesce("scan", "query").cast(pl.String).str.zfill(5)
    query = (
        '<spectrum_query spectrum="{}.{}.{}.{}" spectrumNativeID="{}" start_scan="{}" end_scan="{}"'
        ' precursor_neutral_mass="{}" assumed_charge="{}" index="{}"'
    )
    charge = pl.col("charge").abs()
    opening = joined(
        fill(
            query,
            escaped("run"),
            number,
            number,
            charge,
            escaped("native_id"),
            "start_scan",
            "start_scan",
            pl.col("observed_mass").round(7),
            charge,
            "query",
        ),
        fill(' retention_time_sec="{}"', finite("retention_time")),
        ">\n<search_result>\n",
    )
    closing = pl.when("last").then(pl.lit("</search_result>\n</spectrum_query>\n"))
    stream(file, psms, joined(pl.when("first").then(opening), _hit(results, rescored), closing))
    file.write(b"</msms_run_summary>\n")


def write(psms: pl.DataFrame, export: Export, path: Path) -> None:
    """Write hits as one pepXML file."""
    # A query has one charge and one mass, so a spectrum that was searched at several becomes several queries.
    query = ["search", "run", "spectrum_id", "charge", "observed_mass"]
    psms = with_precursor(in_file_order(psms, export)).with_row_index("order")
    psms = psms.with_columns(
        query=pl.col("order").min().over(query).rank("dense"),
    ).sort("query", "order")
    # The inputs' date, not today's, so that the same input gives the same file.
    changed = max((results.path.stat().st_mtime for results in export.searches if results.path.is_file()), default=0)
    date = datetime.fromtimestamp(changed, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    with path.open("wb") as file:
        root = f'<msms_pipeline_analysis xmlns="{_NAMESPACE}" date="{date}" summary_xml="{escape(path.name)}">\n'
        file.write((DECLARATION + root).encode())
        if export.rescored:
            inputs = (tag("inputfile", name=results.path.name) for results in export.searches)
            summary = tag(
                "peptideprophet_summary", *inputs, version=f"psmsift {__version__}", author="psmsift", min_prob=0
            )
            file.write(tag("analysis_summary", summary, analysis="peptideprophet", time=date).encode())
        for (number, _), rows in psms.group_by("search", "run", maintain_order=True):
            _write_run(file, rows, export.searches[number], export.rescored, date)
        file.write(b"</msms_pipeline_analysis>\n")
