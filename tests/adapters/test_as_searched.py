"""Inputs of our own making for each way in which a search has been misread. ``test_cases`` has the real ones."""

import re

import numpy as np
import polars as pl
import pytest
from pyteomics.mass import fast_mass
from support import SAMPLES, cli, sqt, table_text, text_of

import psmsift
from psmsift import PsmsiftError
from psmsift.adapters.spectra.reader import read_spectra
from psmsift.schemas.unimod import by_mass

PROTON = 1.007276


def query(peptide="AAK", shift=0.0, info="", attributes='start_scan="1"', mass=500, protein="P1", **scores):
    listed = "".join(
        f'<search_score name="{name}" value="{value}"/>' for name, value in (scores or {"expect": 1}).items()
    )
    return (
        f'<spectrum_query {attributes} assumed_charge="2" precursor_neutral_mass="{mass}"><search_result>'
        f'<search_hit hit_rank="1" peptide="{peptide}" protein="{protein}" '
        f'calc_neutral_pep_mass="{fast_mass(peptide) + shift}">{info}{listed}</search_hit>'
        "</search_result></spectrum_query>\n"
    )


def run(*queries, engine="Comet", settings="", before="", name="run"):
    summary = f'<search_summary search_engine="{engine}">{settings}</search_summary>'
    return f'<msms_run_summary base_name="{name}">{before}{summary}{"".join(queries)}</msms_run_summary>'


@pytest.fixture
def pepxml(write):
    return lambda *runs, **options: psmsift.read(
        write("run.pep.xml", f"<msms_pipeline_analysis>{''.join(runs)}</msms_pipeline_analysis>"), **options
    )


def item(mz=400, attributes='peptide_ref="p"', scores=(("MS:1002257", 1),)):
    terms = "".join(f'<cvParam accession="{accession}" value="{value}"/>' for accession, value in scores)
    return (
        f'<SpectrumIdentificationItem rank="1" chargeState="2" experimentalMassToCharge="{mz}" {attributes}>'
        f'<PeptideEvidenceRef peptideEvidence_ref="e"/>{terms}</SpectrumIdentificationItem>'
    )


def mzid(*results, software="Comet", protocol=""):
    body = "".join(
        f'<SpectrumIdentificationResult spectrumID="{name}">{items}</SpectrumIdentificationResult>'
        for name, items in results
    )
    return (
        f'<MzIdentML><AnalysisSoftware name="{software}" version="7"/><DBSequence id="P" accession="P"/>'
        '<Peptide id="p"><PeptideSequence>GAK</PeptideSequence></Peptide>'
        '<PeptideEvidence id="e" peptide_ref="p" dBSequence_ref="P"/>'
        f"<SpectrumIdentificationProtocol>{protocol}</SpectrumIdentificationProtocol>{body}</MzIdentML>"
    )


def mgf(*spectra):
    return "".join(f"BEGIN IONS\nSCANS={scan}\nPEPMASS={mz}\n100 1\nEND IONS\n" for scan, mz in spectra)


@pytest.mark.parametrize(
    ("shift", "site", "name"),
    [(304.2, "K", None), (304.205, "K", "iTRAQ8plex"), (304.2071, "K", "TMTpro"), (42, "K", None), (42, "n", "Acetyl")],
)
def test_a_name_is_given_only_if_the_mass_singles_it_out(shift, site, name):
    assert getattr(by_mass(shift, site), "name", None) == name


def test_a_lost_dalton_is_not_taken_for_an_average_mass(pepxml):
    results = pepxml(run(query("SPMPAGAGALWFFF", shift=0.984)))
    assert "do not have the mass" in results.warnings[0]


def test_a_residue_that_the_user_defined_is_no_modification(pepxml):
    settings = '<aminoacid_modification aminoacid="J" massdiff="113.08406" mass="113.08406" variable="N"/>'
    info = '<modification_info><mod_aminoacid_mass position="2" mass="113.08406"/></modification_info>'
    results = pepxml(run(query("AJK", info=info), settings=settings))
    assert (results.psms["peptide"].item(), results.warnings) == ("AJK", ())


def test_a_fixed_modification_of_the_proteins_terminus_goes_where_the_mass_shows_it(write):
    hits = [("-.MAK.L", fast_mass("MAK") + 42.010565 + PROTON, 2, "P"), ("K.MAR.L", fast_mass("MAR") + PROTON, 1, "P")]
    text = sqt((1, 2, 400, hits), header="H\tCometParams\tadd_Nterm_protein = 42.010565")
    results = psmsift.read(write("run.sqt", text))
    assert (results.psms["peptide"].to_list(), results.warnings) == (["[Acetyl]-MAK", "MAR"], ())


def test_each_hit_has_the_masses_of_its_table(write):
    tables = '<MassTable id="light"><Residue code="G" mass="57.02146"/></MassTable>'
    tables += '<MassTable id="heavy"><Residue code="G" mass="58.018499"/></MassTable>'
    results = [(name, item(attributes=f'peptide_ref="p" massTable_ref="{name}"')) for name in ("light", "heavy")]
    peptides = psmsift.read(write("run.mzid", mzid(*results, protocol=tables))).psms["peptide"]
    assert peptides.to_list() == ["GAK", "G[+0.997035]AK"]


def test_the_peptide_may_come_from_the_evidence_and_a_bare_scan_finds_its_spectrum(write):
    path = write("run.mzid", mzid(("77", item(attributes="")), software="other"))
    results = psmsift.read(path, spectra=write("run.mgf", mgf((5, 900), (77, 400.01))), features="basic")
    assert results.psms.select("run", "peptide", "scan").row(0) == ("run", "GAK", 77)


def test_titles_tell_apart_spectra_with_one_scan_number(pepxml):
    queries = (query(attributes=f'start_scan="5" spectrumNativeID="Cmpd {number}"') for number in (1, 2))
    assert pepxml(run(*queries)).psms["spectrum_id"].n_unique() == 2


@pytest.mark.parametrize(("other", "spectra"), [(500.001, 1), (501.00335, 1), (500.4, 2), (620, 2)])
def test_precursors_compete_only_if_they_are_the_same_but_for_isotopes(pepxml, write, other, spectra):
    masses = (500, other)
    found = [
        pepxml(run(*(query(mass=mass) for mass in masses))),
        psmsift.read(write("run.mzid", mzid(("scan=1", "".join(item(mass / 2 + PROTON) for mass in masses))))),
        psmsift.read(write("run.sqt", sqt(*((1, 2, mass, [("K.AAK.L", 289.187, 1, "P")]) for mass in masses)))),
    ]
    assert [results.psms["spectrum_id"].n_unique() for results in found] == [spectra] * 3


def test_the_halves_of_a_separate_search_agree_on_their_precursors(write):
    target = sqt(
        *((1, 2, mass, [("K.AAK.L", 289.187, 1, "P")]) for mass in (500, 620)),
        (2, 2, 700, [("K.AAK.L", 289.187, 1, "P")]),
    )
    decoy = sqt(*((scan, 2, mass, [("K.GGK.L", 261.156, 1, "R")]) for scan, mass in ((1, 620), (2, 700))))
    psms = psmsift.read(write("run.sqt", target), decoy=write("decoy.sqt", decoy)).psms
    assert sorted(psms.group_by("spectrum_id").len()["len"]) == [1, 2, 2]


def test_hits_with_false_scan_numbers_are_paired_by_precursor_or_refused_for_that_reason(write):
    hits = sqt(
        *(
            (900 + at, 2, 2 * mz - PROTON, [("K.AAK.L", 289.187, 1, "P")])
            for at, mz in enumerate((400.12345, 500.5, 600.25))
        )
    )
    path = write("run.sqt", hits)
    results = psmsift.read(
        path, spectra=write("run.mgf", mgf((1, 600.25), (2, 400.12345), (3, 500.5))), features="basic"
    )
    assert results.spectra.table["scan"].gather(results.psms["spectrum_row"]).to_list() == [2, 3, 1]
    with pytest.raises(PsmsiftError, match=r"precursors of only 67%.*scan numbers"):
        psmsift.read(path, spectra=write("run.mgf", mgf((1, 600.25), (2, 400.12345))))


def pin(scans, header="score", values=None, peptide="K.AAK.L"):
    rows = (f"a 1 {scan} {value} {peptide} P" for scan, value in zip(scans, values or [1] * len(scans), strict=True))
    return table_text(f"SpecId Label ScanNr {header} Peptide Proteins", *rows)


def test_a_pins_spectrum_may_be_any_text_but_not_one_text_among_numbers(write):
    psms = psmsift.read(write("run.pin", pin(["cycle=4", "run.7.7.2"]))).psms
    assert psms.select("spectrum_id", "scan").rows() == [("cycle=4", None), ("run.7.7.2", 7)]
    with pytest.raises(PsmsiftError, match="line 3: ScanNr"):
        psmsift.read(write("run.pin", pin(["4", "5x"])))


def test_a_two_digit_charge_after_the_peptide_is_taken_off(write):
    assert psmsift.read(write("run.pin", pin([1], peptide="K.AAK12.L"))).psms["peptide"].item() == "AAK"


@pytest.mark.parametrize(("times", "expected"), [((2, 60), [120, 3600]), ((120, 3600), [120, 3600])])
def test_times_too_short_for_their_scans_are_minutes(write, times, expected):
    path = write("run.pin", pin([1000, 60_000], "score RT", [f"1 {time}" for time in times]))
    assert psmsift.read(path).psms["retention_time"].to_list() == expected


@pytest.mark.parametrize(
    ("searched", "expected"), [("Glu_C", "glu-c"), ("nonspecific", "none"), ("default", "trypsin")]
)
def test_the_enzyme_is_the_searchs_and_not_the_samples(pepxml, searched, expected):
    sample = '<sample_enzyme name="Trypsin"><specificity cut="KR" no_cut="P" sense="C"/></sample_enzyme>'
    results = pepxml(run(query(), before=sample, settings=f'<enzymatic_search_constraint enzyme="{searched}"/>'))
    assert results.parameters.enzyme.name == expected


@pytest.mark.parametrize(("name", "value"), [("fragment_ion_series", "c,z"), ("FragmentMethod", "ETD")])
def test_the_ion_series_are_the_searchs(pepxml, name, value):
    results = pepxml(run(query(), settings=f'<parameter name="{name}" value="{value}"/>'))
    assert results.parameters.ion_series == ("c", "z+1")


def test_an_option_overrides_the_ion_series():
    psms = psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz", ion_series="a, y").psms
    assert [name for name in psms.columns if "seqCov" in name][:2] == ["feature:seqCov_a", "feature:seqCov_y"]
    with pytest.raises(PsmsiftError, match="ion_series"):
        psmsift.read(SAMPLES / "run.sqt", ion_series="q")


@pytest.mark.parametrize(("suffix", "is_warned"), [("pin", True), ("pep.xml", True), ("mzid", False)])
def test_a_negative_charge_is_kept_or_its_loss_is_said(write, tmp_path, suffix, is_warned):
    path = write("run.mzid", mzid(("scan=1", item())).replace('chargeState="2"', 'chargeState="-2"'))
    result = cli("convert", path, "-o", tmp_path / f"out.{suffix}")
    assert ("lose their sign" in result.output) == is_warned
    assert is_warned or psmsift.read(tmp_path / f"out.{suffix}").psms["charge"].item() == -2


def test_an_unknown_engines_score_is_chosen_by_the_decoys_and_is_no_error_term(pepxml):
    random = np.random.default_rng(0)
    kinds = random.choice(["right", "wrong", "decoy"], 600)
    queries = [
        query(
            attributes=f'start_scan="{scan}"',
            protein="DECOY_P" if kind == "decoy" else "P",
            zscore=random.normal(),
            distance=random.normal(-3 * (kind == "right")),
            mass_diff=random.normal(9 * (kind == "right")),
        )
        for scan, kind in enumerate(kinds, 1)
    ]
    results = pepxml(run(*queries, engine="Novel"))
    assert results.score_name == "-distance"
    assert "-distance is taken" in results.warnings[0]
    assert not pepxml(run(*queries, engine="Novel"), engine_score="zscore").warnings


def test_merged_engines_share_a_score_or_say_what_is_lost(pepxml, write):
    both = (("MS:1002257", 1), ("MS:1002052", 0.1))
    results = psmsift.read(
        write("run.mzid", mzid(("a", item(scores=both)), ("b", item(scores=both[1:])), software="Merger"))
    )
    assert (len(results.psms), results.parameters.engine.name, results.parameters.engine_version) == (2, "MS-GF+", "")

    runs = (
        run(query(ionscore=30), engine="MASCOT", name="/a/x.mgf"),
        run(query(SpecEValue=1), engine="MS-GF+", name="/a/x"),
    )
    results = pepxml(*runs)
    assert "1 of 2 hits that lack" in results.warnings[0]
    assert list(results.spectra_files) == ["x"]


@pytest.mark.parametrize("form", [r"zz9.\1", r"fake:\1", r"\1.back"])
def test_a_decoy_mark_that_no_list_knows_is_found(sample, write, form):
    text = text_of(SAMPLES / "run.sqt").replace("decoy_prefix", "unstated")
    results = psmsift.read(write("run.sqt", re.sub(r"DECOY_(\S+)", form, text)))
    assert results.psms["is_decoy"].equals(sample.psms["is_decoy"])
    assert "taken as the decoy mark" in results.warnings[0]


@pytest.mark.parametrize("form", [r"ENTRAP_\1", r"tr|\1", r"X\1_YEAST"])
def test_another_class_of_proteins_is_not_taken_for_decoys(write, form):
    text = re.sub(r"DECOY_(\S+)", form, text_of(SAMPLES / "run.sqt"))
    assert not psmsift.read(write("run.sqt", text)).psms["is_decoy"].any()


def test_a_mark_that_is_as_common_among_the_best_hits_is_none(sample):
    targets = sample.psms.filter(~pl.col("is_decoy")).drop("is_decoy")
    marked = pl.when(pl.col("scan") % 2 == 0).then(pl.col("proteins").list.eval("heavy_" + pl.element()))
    assert not psmsift.from_table(targets.with_columns(marked.otherwise("proteins"))).psms["is_decoy"].any()


def test_an_mgf_may_state_its_charges_anywhere(write):
    entries = ("PEPMASS=400", "PEPMASS=400 10 4+", "PEPMASS=400\nCHARGE=2-\nSCANS[0]=7\nRTINSECONDS[0]=1.5")
    text = "CHARGE=2+ and 3+\n" + "".join(f"BEGIN IONS\n{entry}\n100 1\nEND IONS\n" for entry in entries)
    table = read_spectra(write("run.mgf", text)).table
    assert table["charges"].to_list() == [[2, 3], [4], [-2]]
    assert table.select("scan", "retention_time").row(2) == (7, 1.5)


@pytest.mark.parametrize("delimiter", ",;")
def test_inspect_takes_a_title_row_and_other_delimiters(write, delimiter):
    lines = text_of(SAMPLES / "run.inspect.txt.gz").splitlines(keepends=True)[:30]
    plain = psmsift.read(write("run.txt", "".join(lines))).psms
    saved = psmsift.read(write("run.csv", "My results\n" + "".join(lines).replace("\t", delimiter))).psms
    assert saved.drop("line", "hit_list").equals(plain.drop("line", "hit_list"))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("MTD\tmzTab-version\t1.0\n", "mzTab"),
        ("Spectrum\tSpectrum File\tAssigned Modifications\n", "FragPipe"),
        ("Raw file\tModified sequence\tMS/MS count\n", "evidence.txt"),
        ("<protein_summary >", "protXML"),
    ],
)
def test_a_file_that_is_not_read_is_named_with_the_way_out(write, text, named):
    with pytest.raises(PsmsiftError, match=f"{named}.*Give"):
        psmsift.read(write("run.txt", text))


def test_what_only_the_first_residue_can_undergo_stays_on_it(pepxml):
    settings = '<terminal_modification terminus="n" massdiff="-17.026549" variable="Y"/>'
    info = '<modification_info><mod_aminoacid_mass position="1" mass="111.032029"/></modification_info>'
    results = pepxml(run(query("QAK", shift=-17.026549, info=info), settings=settings))
    assert results.psms["peptide"].item() == "Q[Gln->pyro-Glu]AK"
