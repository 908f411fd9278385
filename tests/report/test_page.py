"""The report in a real browser."""

import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from support import HOSTILE, SAMPLES, cli, hostile_results, unavailable

import psmsift


@pytest.fixture(scope="module")
def open_report():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--headless=new"])

        def checked(folder):
            """The page, once every plot is drawn with no error and no request."""
            page, problems, address = browser.new_page(offline=True), [], (folder / "report.html").as_uri()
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

        yield checked
        browser.close()


def test_the_report_opens_with_the_answer_and_has_every_part(open_report, rescored, tmp_path):
    rescored.write(tmp_path, "html")
    page = open_report(tmp_path)
    counts = [f"{count:,}" for count in rescored.summary["accepted"]["rescored"].values()]
    assert page.locator(".answer strong").all_inner_texts() == counts
    text = page.inner_text("body")
    for part in ("look like decoys", "Feature weights", "Mass error", "Käll et al. 2007", "Termini"):
        assert part in text


def test_a_run_with_no_identifications_says_why(open_report, sample, tmp_path):
    few = sample.without(pl.col("scan") > pl.col("scan").unique().sort().get(30), "for the test")
    psmsift.rescore(few).write(tmp_path, "html")
    page = open_report(tmp_path)
    assert page.locator(".answer strong").all_inner_texts() == ["0", "0", "0"]
    assert "Nothing is accepted" in " ".join(page.locator(".warning").all_inner_texts())


def test_hostile_text_stays_text(open_report, sample, tmp_path):
    psmsift.rescore(hostile_results(sample), group_by="run").write(tmp_path, "html")
    page = open_report(tmp_path)
    assert page.locator("img, a[href*='example']").count() == 0
    assert HOSTILE.split("\t")[0] in page.inner_text(".tables")


def test_a_cascade_shows_its_stages(open_report, tmp_path):
    assert cli("cascade", SAMPLES / "cascade/plan.toml", "-o", tmp_path, "--write", "html").exit_code == 0
    assert "semi-tryptic" in open_report(tmp_path).inner_text(".tables")


def test_the_size_does_not_grow_with_the_data(sample, tmp_path):
    def size(copies):
        jitter = pl.col("engine_score") + pl.col("scan").hash(copies) % 1000 * 1e-6
        runs = [sample.with_columns(run=pl.lit(f"run{n}"), engine_score=jitter + n * 1e-7) for n in range(copies)]
        psmsift.rescore(runs, method="engine").write(tmp_path / str(copies), "html")
        return (tmp_path / str(copies) / "report.html").stat().st_size

    assert size(20) - size(2) < 20_000
