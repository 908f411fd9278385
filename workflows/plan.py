"""Write a cascade plan that is ready to run, with a Comet parameter file for each stage."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from ..adapters.comet.parameters import Parameters
from ..adapters.fasta.reader import read_fasta
from ..adapters.parsing.files import is_packed
from ..adapters.steps.labels import holds_decoys
from ..adapters.stored.plan import PlannedStage, plan_text
from ..adapters.writing.staging import check_writable, staged
from ..schemas.errors import InputError, UsageError
from ..schemas.peptidoform import parse_fixed_modifications

_PLAN = "plan.toml"


def _for_rescoring(parameters: Parameters, fasta: Path | None) -> Parameters:
    """Make the search one that psmsift can use from any folder: with decoys, and with pepXML as its output."""
    database = fasta or parameters.path.parent / str(parameters.get("database_name"))
    if not database.is_file():
        raise InputError(f"the database {database} does not exist", "Give it with `fasta`.", parameters.path)
    if is_packed(database):
        raise InputError("is packed, and Comet cannot read that", "Unpack it.", database)
    return parameters.with_settings(
        database_name=database.absolute(),
        decoy_search=int(not holds_decoys(read_fasta(database)["accession"])),
        output_pepxmlfile=1,
        output_suffix="",
        num_enzyme_termini=2,
    )


def _stages(base: Parameters, modifications: Sequence[str]) -> dict[str, Parameters]:
    stages = {"tryptic": base, "semi-tryptic": base.with_settings(num_enzyme_termini=1)}
    for number, text in enumerate(modifications, 1):
        try:
            parsed = parse_fixed_modifications([text])
        except UsageError as error:
            raise UsageError(f"Cannot read `modifications` {text!r}", error.remedy) from None
        stages["modified" + f"-{number}" * (len(modifications) > 1)] = base.with_required(parsed)
    return stages


def write_plan(
    parameters: Path,
    output: Path,
    *,
    spectra: Path,
    fasta: Path | None,
    modifications: Sequence[str],
    comet: str | None,
    overwrite: bool,
) -> Path:
    """Write the plan and its parameter files into a folder, and return the plan's path."""
    if not spectra.is_file():
        raise InputError("is no file", "Give the peak list to search.", spectra)
    files = _stages(_for_rescoring(Parameters.read(parameters), fasta), modifications)
    program = comet or next(filter(shutil.which, ("comet", "comet-ms")), "comet")
    program = str(Path(program).absolute()) if Path(program).is_file() else program
    stages = [
        PlannedStage(name, "{output}.pep.xml", None, [program, f"-P{name}.params", "-N{output}", "{spectra}"])
        for name in files
    ]
    texts = {f"{name}.params": each.text for name, each in files.items()} | {
        _PLAN: plan_text(spectra.absolute(), stages)
    }
    check_writable((output / name for name in texts), overwrite, [parameters])
    with staged(output) as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
    return output / _PLAN
