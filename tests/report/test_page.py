"""The report in a real browser."""

import json
import re
import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from pyteomics import fasta, mass, mgf
from support import HOSTILE, SAMPLES, cli, hostile_results, read_tsv, text_of, unavailable

import psmsift
from psmsift.report import hits

PROTEOME = (SAMPLES / "proteome.fasta").read_text()


@pytest.fixture(scope="module")
def open_report():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--headless=new"])

        problems = []

        def checked(folder, width=1280):
            """The page, once every plot is drawn with no error and no request."""
            page = browser.new_page(offline=True, viewport={"width": width, "height": 800})
            address = (folder / "report.html").as_uri()
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda request: request.url == address or problems.append(request.url))
            page.goto(address, timeout=120_000)
            plots = page.locator(".plot").all()
            for plot in plots:
                plot.locator(".trace path").first.wait_for(state="attached")
            assert len(plots) >= 4
            assert problems == []
            return page

        checked.problems = problems
        yield checked
        browser.close()


@pytest.mark.long
def test_the_report_opens_with_the_answer_and_has_every_part(open_report, rescored, tmp_path):
    rescored.write(tmp_path, "html")
    page = open_report(tmp_path)
    counts = [f"{count:,}" for count in rescored.summary["accepted"]["rescored"].values()]
    assert page.locator(".answer strong").all_inner_texts() == counts
    text = page.inner_text("body")
    for part in ("look like decoys", "Feature weights", "Mass error", "Käll et al. 2007", "Termini"):
        assert part in text


@pytest.fixture(scope="module")
def with_spectra(tmp_path_factory):
    """A report's folder, its result, and the result by the engine's score."""
    folder = tmp_path_factory.mktemp("report")
    results = psmsift.read(SAMPLES / "run.sqt", spectra=SAMPLES / "run.mgf.gz")
    rescored = psmsift.rescore(results, fasta=SAMPLES / "proteome.fasta")
    rescored.write(folder, "html")
    return folder, rescored, psmsift.rescore(results, method="engine", fasta=SAMPLES / "proteome.fasta")


def column(page, table, name):
    return page.locator(f"#{table} td.{name}").all_inner_texts()


def count_shown(page, table):
    return int(re.sub(r"\D", "", page.inner_text(f"#{table} .status").rpartition("of ")[2]) or 0)


@pytest.mark.long
def test_the_tables_mark_what_was_gained_and_lost_and_can_be_sorted(open_report, with_spectra):
    folder, *results = with_spectra
    page = open_report(folder)
    ours, engine = (set(each.peptides.filter(pl.col("q_value") <= 0.01)["peptide"]) for each in results)
    assert count_shown(page, "peptides") == len(ours | engine)
    for kind, expected in (("gained", ours - engine), ("lost", engine - ours)):
        page.select_option("#peptides select", kind)
        assert count_shown(page, "peptides") == len(expected)
        assert set(column(page, "peptides", "peptide")) <= expected
    ours, engine = (each.proteins.filter(pl.col("q_value") <= 0.01)["proteins"].to_list() for each in results)
    page.select_option("#proteins select", "gained")
    earlier = {protein for group in engine for protein in group}
    assert count_shown(page, "proteins") == sum(not earlier & set(group) for group in ours) > 0

    page.select_option("#peptides select", "all")
    for descending in (False, True):
        page.click("#peptides th.spectrum button")
        scans = [int(text) for text in column(page, "peptides", "spectrum")]
        assert scans == sorted(scans, reverse=descending)
    assert open_report.problems == []


@pytest.mark.long
def test_a_search_leads_to_a_spectrum_whose_labels_have_pyteomics_masses(open_report, with_spectra, write):
    page = open_report(with_spectra[0])
    page.select_option("#peptides select", "plot")
    page.fill("#peptides input", "gained")  # the mark is not text to search
    assert count_shown(page, "peptides") == 0
    page.fill("#peptides input", "oxidation")
    peptide = column(page, "peptides", "peptide")[0]
    sequence = re.sub(r"\[.*?\]", "", peptide)
    page.fill("#peptides input", sequence.lower())
    scan = column(page, "peptides", "spectrum")[column(page, "peptides", "peptide").index(peptide)]
    page.get_by_role("button", name=peptide, exact=True).click()
    page.locator("#mirror .textpoint").first.wait_for(state="attached")
    traces = {each["name"]: each for each in page.evaluate("document.getElementById('mirror').data")}

    shifts = {"Oxidation": 15.994915, "Carbamidomethyl": 57.021464, "": 0}
    added = [shifts[name] for name in re.findall(r"[A-Z](?:\[(\w+)\])?", peptide)]

    def calculated(label):
        kind, size, loss, charge = re.match(r"([by])(\d+)(-\w+)?(?:\^(\d))? at", label).groups("")
        part = slice(int(size)) if kind == "b" else slice(-int(size), None)
        charge = int(charge or 1)
        return mass.fast_mass(sequence[part], kind + loss, charge) + sum(added[part]) / charge

    with mgf.read(str(write("run.mgf", text_of(SAMPLES / "run.mgf.gz"))), use_index=False) as entries:
        peaks = next(each for each in entries if each["params"]["scans"] == scan)["m/z array"]
    matched, predicted = traces["matched"], traces["predicted"]
    assert len(matched["x"]) >= 5 and len(predicted["x"]) >= len(sequence)
    for label, mz in zip(matched["hovertext"], matched["x"], strict=True):
        assert float(label.rpartition(" ")[2]) == pytest.approx(calculated(label), abs=2e-4)
        assert mz == pytest.approx(calculated(label), abs=0.51) and abs(peaks - mz).min() < 1e-4
    assert predicted["x"] == pytest.approx(list(map(calculated, predicted["hovertext"])), abs=2e-4)
    assert max(predicted["y"]) <= 0 <= min(matched["y"])
    assert open_report.problems == []


@pytest.mark.long
def test_on_a_phone_nothing_spills_over_and_no_header_breaks_inside_a_word(open_report, with_spectra):
    page = open_report(with_spectra[0], width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    lines_and_words = """headers => headers.map(header => {
        const range = document.createRange();
        range.selectNodeContents(header);
        return [new Set([...range.getClientRects()].map(box => box.bottom)).size, header.innerText.split(" ").length];
    })"""
    assert all(lines <= words for lines, words in page.eval_on_selector_all(".tables th", lines_and_words))


@pytest.mark.long
def test_a_poor_run_comes_first_and_is_marked(open_report, runs, tmp_path):
    weak = pl.col("engine_score").max().over("spectrum_id") < pl.col("engine_score").quantile(0.75)
    runs[2] = runs[2].without(~weak, "for the test")
    psmsift.rescore(runs, method="engine").write(tmp_path, "html")
    rows = [row.split() for row in open_report(tmp_path).locator("#runs tr").all_inner_texts()[1:]]
    assert rows[0][0] == "run2"
    assert [row[-1] == "poor" for row in rows] == [True, False, False, False]


@pytest.mark.long
def test_a_table_that_is_too_large_keeps_the_changed_rows_and_says_so(open_report, with_spectra, tmp_path, monkeypatch):
    monkeypatch.setitem(hits._MOST_BYTES, "peptides", 5_000)
    with_spectra[1].write(tmp_path, "html")
    page = open_report(tmp_path)
    assert "more do not fit" in page.inner_text("#peptides .status")
    assert len(column(page, "peptides", "gained")) == len(column(page, "peptides", "peptide")) > 0


@pytest.mark.long
def test_a_run_with_no_identifications_says_why(open_report, sample, tmp_path):
    few = sample.without(pl.col("scan") > pl.col("scan").unique().sort().get(30), "for the test")
    psmsift.rescore(few).write(tmp_path, "html")
    page = open_report(tmp_path)
    assert page.locator(".answer strong").all_inner_texts() == ["0", "0", "0"]
    assert "Nothing is accepted" in " ".join(page.locator(".warning").all_inner_texts())


@pytest.mark.long
def test_hostile_text_stays_text(open_report, sample, tmp_path):
    psmsift.rescore(hostile_results(sample), group_by="run").write(tmp_path, "html")
    page = open_report(tmp_path)
    assert page.locator("img, a[href*='example']").count() == 0
    assert HOSTILE.split("\t")[0] in page.inner_text(".tables")
    assert HOSTILE.split("&")[0] in page.inner_text("#proteins")


@pytest.mark.long
def test_a_cascade_shows_its_stages(open_report, tmp_path):
    assert cli("cascade", SAMPLES / "cascade/plan.toml", "-o", tmp_path, "--write", "html").exit_code == 0
    assert "semi-tryptic" in open_report(tmp_path).inner_text(".tables")


def test_the_size_does_not_grow_with_the_psms(sample, tmp_path):
    def size(copies):
        jitter = pl.col("engine_score") + pl.col("scan").hash(copies) % 1000 * 1e-6
        runs = [sample.with_columns(run=pl.lit(f"run{n}"), engine_score=jitter + n * 1e-7) for n in range(copies)]
        psmsift.rescore(runs, method="engine").write(tmp_path / str(copies), "html")
        return (tmp_path / str(copies) / "report.html").stat().st_size

    assert size(20) - size(2) < 20_000


@pytest.mark.long
def test_proteins_come_first_and_lead_to_their_coverage_peptides_and_spectra(open_report, with_spectra):
    folder, rescored, _ = with_spectra
    page = open_report(folder)
    assert page.locator("section.hits").first.get_attribute("id") == "proteins"
    group = rescored.proteins.filter(pl.col("q_value") <= 0.01, pl.col("accepted_peptides") == 2).row(-1, named=True)
    page.fill("#proteins input", group["leading_protein"])
    page.locator("#proteins td.proteins button").first.click()
    with fasta.read(str(SAMPLES / "proteome.fasta")) as entries:
        sequence = next(each for header, each in entries if header.split()[0] == group["leading_protein"])
    assert page.inner_text("#protein .sequence") == sequence
    covered = "".join(page.locator("#protein mark").all_inner_texts())
    assert len(covered) / len(sequence) == pytest.approx(group["coverage"])
    own = rescored.peptides.filter(
        pl.col("q_value") <= 0.01, pl.col("proteins").list.contains(group["leading_protein"])
    )
    assert column(page, "protein", "peptide") == own["peptide"].to_list()
    page.locator("#protein td.peptide button").first.click()
    page.locator("#mirror .textpoint").first.wait_for(state="attached")
    assert own["peptide"][0] in page.inner_text("#viewer h3")
    assert open_report.problems == []


@pytest.mark.long
def test_a_table_is_saved_as_shown_and_descriptions_stay_text(open_report, sample, write, tmp_path):
    described = re.sub(r"(?m)^(>\S+).*", lambda found: f"{found[1]} {HOSTILE.split(chr(9))[0]} OS=x GN=abc", PROTEOME)
    rescored = psmsift.rescore(sample, method="engine", fasta=write("db.fasta", described), contaminants="1")
    rescored.write(tmp_path, "html")
    page = open_report(tmp_path)
    assert set(column(page, "proteins", "description")) == {HOSTILE.split("\t")[0]}
    page.locator("#proteins td.proteins button").first.click()
    assert page.locator("img").count() == 0
    page.keyboard.press("Escape")
    accepted = rescored.psms.filter(pl.col("q_value") <= 0.01)["protein_group"].drop_nulls().str.split(";")
    share = accepted.list.eval(pl.element().str.contains("1")).list.all().mean()
    assert float(re.search(r"[\d.]+", page.inner_text("#contaminants"))[0]) == pytest.approx(100 * share, abs=3)

    page.fill("#proteins input", "yes")
    page.click("#proteins th.psms button")
    with page.expect_download() as download:
        page.click("#proteins .save")
    saved = read_tsv(download.value.path())
    assert len(saved) == count_shown(page, "proteins") < rescored.summary["accepted"]["rescored"]["proteins"]
    assert saved["PSMs"].is_sorted() and set(saved["Gene"]) == {"abc"}
    assert set(saved["Description"]) == {"'" + HOSTILE.split("\t")[0]}
    assert open_report.problems == []


def test_a_small_search_lists_its_best_as_not_accepted_and_names_the_lowest_fdr(open_report, corpus, tmp_path):
    result = cli("rescore", corpus / "mascot/F015264.dat", "-o", tmp_path, "--method", "engine")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["accepted"]["rescored"]["peptides"] == 0 < summary["accepted"]["rescored"]["psms"]
    page = open_report(tmp_path)
    for level in ("peptides", "proteins"):
        q_values, lowest = read_tsv(tmp_path / f"{level}.tsv")["q_value"], summary["lowest_fdr"][level]
        assert q_values.min() <= lowest["fdr"] < 1.1 * q_values.min()
        assert lowest["accepted"][level] == (q_values <= lowest["fdr"]).sum()
        assert f"--fdr {lowest['fdr']:g}, with {lowest['accepted'][level]}" in result.stdout
        assert count_shown(page, level) >= lowest["accepted"][level]
        assert page.locator(f"#{level} td.not.accepted").count() == page.locator(f"#{level} tbody tr").count() > 0
        assert "None is accepted" in page.inner_text(f"#{level} .warning")
    page.locator("#proteins td.proteins button").first.click()
    assert len(column(page, "protein", "peptide")) > 0
