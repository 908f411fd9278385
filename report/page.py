"""Put the report together as one file that needs no network."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl

from ..core.confidence.ranking import Ranking
from ..core.features.annotation import Annotated
from ..core.features.calibration_fit import calibration_fit
from ..core.features.meanings import meaning_of
from ..schemas.errors import printable
from ..schemas.options import LEVEL_TITLES
from . import figures, hits, spectra
from .methods import methods_paragraph

_MOST_ROWS = 40
_LONGEST_TEXT = 600
_POOR_RUN = 0.5  # of the median run's share of accepted spectra
_VERDICTS = {
    "passed": "The audit found nothing wrong with the error rate.",
    "inconclusive": "The error rate could not be checked.",
    "repaired": "A risk to the error rate was found, and taken out.",
    "fell back": "The error rate was at risk, so this list is a more cautious one.",
    "failed": "Do not publish these results as they are.",
}


class ReportData(NamedTuple):
    """A finished result.

    Attributes:
        levels: By the new score.
        baseline: The same by the engine's.
        changes: From `hits.peptide_changes`.
        spectra: By the key of their peptide.
        proteins: None if they were not inferred.
    """

    summary: dict[str, Any]
    levels: Mapping[str, Ranking]
    baseline: Mapping[str, Ranking]
    changes: Ranking
    spectra: Mapping[int, Annotated]
    proteins: hits.Proteins | None


def _plotly_script() -> str:
    """Read Plotly's script from the package's files, since importing it takes longer than the rest of a run."""
    package = find_spec("plotly")
    assert package and package.origin, "plotly is a dependency"
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _runs(data: ReportData) -> list[dict[str, Any]]:
    """Count each run's spectra and accepted hits, the poorest run first. A single run needs no table."""
    if sum(len(entry["runs"]) for entry in data.summary["inputs"]) < 2:
        return []
    psms = data.levels["psms"]
    passes = pl.col("q_value") <= data.summary["options"]["fdr"]
    counts = {
        "spectra": pl.len(),
        "accepted": (passes & ~pl.col("is_decoy")).sum(),
        "decoys": (passes & pl.col("is_decoy")).sum(),
    }
    parts = (batch.group_by("run").agg(**counts) for batch in psms.batches(["run", "q_value", "is_decoy"]))
    runs = pl.concat(parts).group_by("run").sum()
    is_cascade = "stages" in data.summary  # it keeps only accepted hits, so their number is all there is to compare
    measure = pl.col("accepted") / (1 if is_cascade else pl.col("spectra"))
    runs = runs.with_columns(
        measure=measure,
        is_poor=measure < _POOR_RUN * measure.median(),
        decoy_rate=pl.when(pl.col("accepted") > 0).then(psms.estimator.scale * pl.col("decoys") / pl.col("accepted")),
    )
    return runs.sort("measure", "run").to_dicts() if len(runs) > 1 else []


def _hit_tables(data: ReportData) -> dict[str, Any]:
    fdr = data.summary["options"]["fdr"]
    plots = {key: number for number, key in enumerate(data.spectra)}
    tables = {}
    if data.proteins:
        ours, engine = data.levels["proteins"], data.baseline.get("proteins")
        tables["proteins"] = hits.protein_table(data.proteins, ours, engine, fdr)
    peptides = hits.peptide_table(data.changes, data.baseline.get("peptides"), fdr, plots, data.proteins)
    return tables | {"peptides": peptides}


def _tables(data: ReportData) -> dict[str, tuple[list[str], list[tuple[Any, ...]]]]:
    summary = data.summary
    counts = ["Accepted PSMs", "Decoys as good", "Decoy rate"]
    psms = data.levels["psms"]

    def rated(name: str, targets: int, decoys: int) -> tuple[Any, ...]:
        return name, targets, decoys, f"{psms.estimator.scale * decoys / targets:.1%}" if targets else ""

    alone = {engine["name"]: engine["alone"] for engine in summary.get("engines", ())}
    alone |= {"All combined": summary["accepted"]["rescored"]} if alone else {}
    tables = {
        "Stage": (
            ["Spectra", "Accepted", "Kept"],
            [(s["name"], s["spectra"], s["accepted"], "yes" if s["kept"] else "no") for s in summary.get("stages", ())],
        ),
        "Engine, rescored": (
            ["PSMs", "Peptides"],
            [(name, found["psms"], found["peptides"]) for name, found in alone.items()],
        ),
        "Found by": (["Accepted PSMs"], list(summary.get("overlap", {}).items())),
        "Group": (
            ["Targets", "Decoys", "Accepted"],
            [
                (name, group["targets"], group["decoys"], group["accepted"])
                for name, group in summary.get("groups", {}).items()
            ],
        ),
        **{
            key.capitalize(): (counts, [rated(name, c["targets"], c["decoys"]) for name, c in kinds.items()])
            for key, kinds in summary["accepted_by"].items()
        },
        "Input": (
            ["Format", "Spectra", "Decoys"],
            [(Path(i["path"]).name, i["format"], i["spectra"], i["decoy_rule"]) for i in summary["inputs"]],
        ),
    }
    return {title: table for title, table in tables.items() if table[1]}


def _sections(data: ReportData) -> list[tuple[str, str, dict[str, figures.Figure]]]:
    summary = data.summary
    psms = data.levels["psms"]
    name = summary["inputs"][0]["engine_score"]
    fdr = summary["options"]["fdr"]
    baseline = {level: ranking.hits for level, ranking in data.baseline.items()}
    curves = {
        LEVEL_TITLES[level]: figures.identifications(ranking.hits, baseline.get(level), "accepted", name, fdr)
        for level, ranking in data.levels.items()
    }
    checks = {"Scores of targets and decoys": figures.score_distributions(psms.hits)}
    if "stages" not in summary:  # a cascade keeps no low-scoring hits
        checks["Do low-scoring targets look like decoys?"] = figures.null_check(psms.hits, psms.estimator.scale)
    run = calibration_fit(psms, fdr)
    sections = [
        (
            "Identifications",
            "How many are accepted at each q-value, with and without rescoring. The dotted line is the threshold.",
            curves,
        ),
        (
            "Can the error rate be trusted?",
            "Wrong targets should behave like decoys, so the blue line should start along the dashed one. "
            "If it runs below, decoys are easier to spot than wrong targets; if above, some decoys are missing.",
            checks,
        ),
        (
            "The error rate, measured by entrapment",
            "Hits on entrapment proteins are known to be false. The error rate holds where the band, a 95% interval, "
            "reaches the dashed line or lies below it.",
            {
                LEVEL_TITLES[level]: figures.entrapment(curve)
                for level, curve in summary.get("entrapment", {}).get("curves", {}).items()
            },
        ),
        (
            "What the model learned",
            "The further a feature lies from zero, the more it counts: to the right for a hit, to the left against it. "
            "Each dot is one of the trained models. Related features share their weight, so one sign can mislead.",
            {"Feature weights": figures.feature_weights(summary["weights"])} if summary["weights"] else {},
        ),
        (
            "Mass error and retention time",
            f"A sample of the hits of “{run['run'][0]}”. Right hits gather in a band, while decoys scatter. "
            "Calibration takes out slow drifts but not sudden steps. A band at the search's tolerance means lost hits."
            if len(run)
            else "",
            figures.calibration(run) if len(run) else {},
        ),
    ]
    return [section for section in sections if section[2]]


def _cell(value: Any) -> str:
    text = f"{value:,}" if isinstance(value, int) else str(value)
    return printable(text[:_LONGEST_TEXT])


def write_report(data: ReportData, path: Path) -> None:
    """Write the report as one HTML file."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = _cell
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    accepted = data.levels["psms"].accepted(data.summary["options"]["fdr"])
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        summary=data.summary,
        titles=LEVEL_TITLES,
        sections=_sections(data),
        tables=_tables(data),
        verdict=_VERDICTS[data.summary["audit"]["verdict"]],
        runs=_runs(data),
        contaminants=data.proteins and data.proteins.contaminant_share(accepted),
        hit_tables=_hit_tables(data),
        spectra=[spectra.as_json(each) for each in data.spectra.values()],
        meanings={name: meaning_of(name) for name in figures.heaviest(data.summary["weights"])[::-1]},
        script=Path(__file__).with_name("page.js").read_text(encoding="utf-8"),
        most_rows=_MOST_ROWS,
        methods=methods_paragraph(data.summary),
        plotly=_plotly_script(),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
