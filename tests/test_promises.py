"""What was released keeps working. Lines and files in ``released`` are only ever added, never changed."""

import inspect
import json
from pathlib import Path

import click
import polars as pl
import pytest
from support import SAMPLES, cli, read_tsv

import psmsift
from psmsift.adapters.registry import FORMATS
from psmsift.cli import mascot_percolator, percolator_options
from psmsift.cli.main import main

RELEASED = Path(__file__).parent / "released"
COMMANDS = {"psmsift": main, "mascot-percolator": mascot_percolator.main} | {
    f"psmsift {name}": command for name, command in main.commands.items()
}
FUNCTIONS = ("read", "from_table", "rescore", "Barista", "cascade", "convert", "describe", "write_decoys")
ADAPTERS = sorted(entry.package.lstrip(".") for entry in FORMATS)


def public_surface():
    callables = {name: getattr(psmsift, name) for name in FUNCTIONS}
    callables |= {f"adapters.{name}.read": getattr(psmsift.adapters, name).read for name in ADAPTERS}
    callables["Rescored.write"] = psmsift.Rescored.write
    yield from psmsift.__all__
    yield from (f"Rescored.{name}" for name in vars(psmsift.Rescored) if not name.startswith("_"))
    for name, function in callables.items():
        for place, argument in enumerate(inspect.signature(function).parameters.values()):
            yield f"{name}({argument.name}{'' if argument.kind is argument.KEYWORD_ONLY else f' at {place}'})"
    yield from (f"psmsift-percolator {flag}" for flag in percolator_options.OPTIONS)
    for name, command in COMMANDS.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{name} {flag}"
                yield from (f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))


def test_no_public_name_argument_or_flag_disappears():
    recorded, present = set((RELEASED / "surface.txt").read_text().splitlines()), set(public_surface())
    assert not recorded - present, "these were promised"
    assert not present - recorded, "add these to surface.txt if they are meant to be public for good"


def test_no_attribute_or_column_disappears(sample, rescored):
    hits = "run spectrum_id scan charge retention_time peptide sequence proteins engine_rank engine_score"
    for table in (rescored.psms, rescored.peptides):
        assert set(table.columns) >= {*hits.split(), "score", "q_value", "pep"}
    assert set(sample.psms.columns) >= {*hits.split(), "is_decoy", "observed_mass", "calculated_mass", "title"}
    assert set(rescored.proteins.columns) >= {"proteins", "peptides", "accepted_peptides", "psms", "q_value", "pep"}
    assert (sample.path.name, sample.format, sample.score_name, sample.warnings) == ("run.sqt", "sqt", "XCorr", ())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example(name):
    text = COMMANDS[name].get_help(click.Context(COMMANDS[name]))
    assert name in text.split("Example")[1]


@pytest.mark.parametrize("name", ["model.v1", "model.v1.spectra", "model.v2.spectra"])
def test_a_released_model_gives_the_scores_it_gave(name):
    results = psmsift.read(SAMPLES / "run.sqt", spectra=[SAMPLES / "run.mgf.gz"] * ("spectra" in name))
    best = psmsift.rescore(results, model=RELEASED / f"{name}.json").psms
    expected = json.loads((RELEASED / f"{name}.scores.json").read_text())
    scores = dict(best.select("spectrum_id", "score").rows())
    assert {spectrum: scores[spectrum] for spectrum in expected} == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["converted.v1.parquet", "rescored.v1.parquet"])
def test_a_version_1_table_opens_whole(name):
    stored, results = pl.read_parquet(RELEASED / name), psmsift.read(RELEASED / name)
    assert results.score_name == "XCorr"
    for column in stored.columns:
        assert results.psms[column if column in results.psms else f"detail:{column}"].equals(stored[column]), column


def test_a_version_1_plan_runs(tmp_path):
    assert cli("cascade", RELEASED / "plan.v1.toml", "-o", tmp_path, "--fdr", "0.05").exit_code == 0
    assert set(read_tsv(tmp_path / "psms.tsv")["stage"]) == {1, 2}
