"""The stages of a cascade plan: write the spectra that are left, run the engine, read its results."""

import hashlib
import json
import logging
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from ...adapters.loading import read_file
from ...adapters.parsing.files import run_name
from ...adapters.spectra.reader import read_spectra
from ...adapters.spectra.writer import write_mgf
from ...adapters.stored.plan import Plan, PlannedStage, read_plan
from ...adapters.writing.scratch import reporting_write_errors
from ...schemas.errors import InputError, PsmsiftError, UsageError
from ...schemas.options import ReadOptions
from ...schemas.results import SearchResults, scan_and_charge_id
from ..rescore.sources import readers
from .stages import ALREADY_ACCEPTED, Stage, finished_stages

log = logging.getLogger(__name__)

_SHOWN_LINES = 30
_POSITION = "detail:position"  # of a hit's spectrum in the plan's peak list


def _fingerprint(command: list[str], peak_list: Path, home: Path) -> str:
    """Hash the command, the spectra, and any file that an argument names, as in ``-Pcomet.params``."""
    with peak_list.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(json.dumps(command).encode())
    for word in command:
        for name in (word, word[2:], word.partition("=")[2]):
            if "{" not in name and 0 < len(name) < 250 and (home / name).is_file():
                with (home / name).open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _program(name: str, home: Path) -> str:
    """Find a plan's program: on the PATH, or else from the plan's folder, where Windows would not look by itself."""
    on_path = shutil.which(name) if Path(name).name == name else None
    return on_path or shutil.which(Path(name).name, path=(home / name).parent) or name


def _search(stage: PlannedStage, command: list[str], results: Path, folder: Path, home: Path) -> None:
    log.info("Searching: %s", stage.name)
    output = folder / "output.log"
    remedy = "Correct the plan and run the same command again; finished stages are not searched twice."
    with output.open("wb") as file:
        try:
            started = [_program(command[0], home), *command[1:]]
            status = subprocess.run(
                started, cwd=home, stdin=subprocess.DEVNULL, stdout=file, stderr=file, check=False
            ).returncode
        except OSError as error:
            raise PsmsiftError(f"Cannot start {command[0]} for {stage.name} ({error.strerror})", remedy) from None
    if status or not results.is_file():
        outcome = f"ended with status {status}" if status else f"did not write {results}"
        shown = "\n".join(f"  {line}" for line in output.read_text(errors="replace").splitlines()[-_SHOWN_LINES:])
        raise PsmsiftError(f"The search of {stage.name} {outcome}", f"{remedy}\n  $ {shlex.join(command)}\n{shown}")


class _Searcher:
    def __init__(self, plan: Plan, peak_list: Path, folder: Path, reading: ReadOptions) -> None:
        self.home = plan.path.absolute().parent
        self.peak_list = peak_list
        self.folder = folder
        self.reading = reading
        spectra = read_spectra(peak_list)
        table = spectra.table
        # Engines report a spectrum by title, scan or position, so the first two must be there and distinct.
        scans = (
            table["scan"]
            if table["scan"].drop_nulls().n_unique() == len(table)
            else pl.int_range(1, len(table) + 1, eager=True)
        )
        self.table = table.with_columns(scan=scans)
        self.spectra = replace(spectra, table=self.table.with_columns(title=pl.coalesce("title", "native_id")))

    def remaining(self, stage: PlannedStage, number: int, accepted: Sequence[pl.DataFrame]) -> SearchResults | None:
        taken = np.concatenate([np.empty(0, np.int64), *(psms[_POSITION].to_numpy() for psms in accepted)])
        left = np.setdiff1d(np.arange(len(self.table)), taken)
        if not len(left):
            return None
        if stage.command is None:
            results = self._read(stage, {}, self.peak_list, np.arange(len(self.table)))
            return results.without(pl.col(_POSITION).is_in(taken.tolist()), ALREADY_ACCEPTED)
        folder = self.folder / f"stage{number}"
        peak_list = folder / f"{run_name(self.peak_list)}.mgf"
        places = {"{spectra}": str(peak_list), "{output}": str(peak_list.with_suffix(""))}
        command = [_filled(word, places) for word in stage.command]
        results = self.home / _filled(stage.results, places)
        with reporting_write_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            write_mgf(self.spectra, left, peak_list)
            fingerprint = _fingerprint(stage.command, peak_list, self.home)
            mark = folder / "finished"
            if not (mark.is_file() and mark.read_text() == fingerprint and results.is_file()):
                for stale in set(folder.iterdir()) - {peak_list}:
                    shutil.rmtree(stale) if stale.is_dir() else stale.unlink()
                _search(stage, command, results, folder, self.home)
                mark.write_text(fingerprint)
        return self._read(stage, places, peak_list, left)

    def _read(
        self, stage: PlannedStage, places: dict[str, str], peak_list: Path, positions: np.ndarray
    ) -> SearchResults:
        """Name each hit's spectrum as the plan's own peak list does, whatever file the engine was given."""
        decoy = [self.home / _filled(stage.decoy, places)] if stage.decoy else []
        results = read_file(
            self.home / _filled(stage.results, places), replace(self.reading, decoy=decoy, spectra=peak_list)
        )
        results = results.without(pl.col("spectrum_row").is_null(), "no spectrum with its precursor m/z")
        if results.spectra is None:
            return results
        searched = (
            self.table["native_id"]
            if peak_list == self.peak_list
            else "index=" + pl.int_range(len(positions), eager=True).cast(pl.String)
        )
        position = (
            results.spectra.table["native_id"].replace_strict(searched, positions).gather(results.psms["spectrum_row"])
        )
        own = self.table.select("native_id", "scan")[position]
        by_charge = pl.col("spectrum_id").str.contains(" charge=")
        results = results.with_columns(*own, position.alias(_POSITION), run=pl.lit(run_name(self.peak_list)))
        results = results.with_columns(
            spectrum_id=scan_and_charge_id(pl.col("native_id"), pl.when(by_charge).then("charge"))
        )
        return replace(results, spectra_files={run_name(self.peak_list): str(self.peak_list.absolute())})


def _filled(text: str, places: dict[str, str]) -> str:
    for placeholder, value in places.items():
        text = text.replace(placeholder, value)
    return text


def _planned_stages(plan: Plan, output: Path, reading: ReadOptions, may_lack_decoys: bool) -> list[Stage]:
    """Make the stages of a plan.

    The engine's files are kept under ``output/stages``, so that a second run can resume.
    """
    home = plan.path.parent
    for stage in (stage for stage in plan.stages if stage.command is None and not (home / stage.results).is_file()):
        raise InputError(
            f"{stage.name} has no command, and its results {stage.results} do not exist", "Correct the path.", plan.path
        )
    if plan.spectra is None:
        searches = [
            read_file(home / stage.results, replace(reading, decoy=[home / stage.decoy] if stage.decoy else []))
            for stage in plan.stages
        ]
        return finished_stages(searches, may_lack_decoys, [stage.name for stage in plan.stages])
    searcher = _Searcher(plan, plan.spectra, output.absolute() / "stages", reading)
    return [
        Stage(stage.name, partial(searcher.remaining, stage, number)) for number, stage in enumerate(plan.stages, 1)
    ]


def stages_from(paths: Sequence[Path], output: Path, reading: ReadOptions, may_lack_decoys: bool) -> list[Stage]:
    """Make the stages from result files in order, or from one plan."""
    if not any(path.suffix.lower() == ".toml" for path in paths):
        return finished_stages([reader() for reader in readers(paths, reading)], may_lack_decoys)
    if len(paths) > 1 or reading.decoy or reading.spectra:
        raise UsageError(
            "A plan names its own stages, decoy files and spectra", "Give it alone, without `decoy` and `spectra`."
        )
    return _planned_stages(read_plan(paths[0]), output, reading, may_lack_decoys)
