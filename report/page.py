"""Put the report together as one file that needs no network."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl

from ..core.confidence.ranking import Ranking
from ..core.confidence.strata import count_by
from ..core.features.calibration_fit import calibration_fit
from ..schemas.options import LEVEL_TITLES
from . import figures
from .methods import methods_paragraph

_MOST_ROWS = 40
_LONGEST_TEXT = 600


class ReportData(NamedTuple):
    """A finished result: its summary, and its levels by the new score and by the engine's."""

    summary: dict[str, Any]
    levels: Mapping[str, Ranking]
    baseline: Mapping[str, Ranking]


def _plotly_script() -> str:
    """Read Plotly's script from the package's files, since importing it takes longer than the rest of a run."""
    package = find_spec("plotly")
    assert package and package.origin, "plotly is a dependency"
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _tables(data: ReportData) -> dict[str, tuple[list[str], list[tuple[Any, ...]]]]:
    summary = data.summary
    counts = ["Accepted targets", "Decoys among them", "Decoy rate"]
    psms = data.levels["psms"]
    accepted = psms.where(pl.col("q_value") <= summary["options"]["fdr"])
    runs = count_by(accepted.collect(["run", "is_decoy"]), "run").sort("run")

    def rated(name: str, targets: int, decoys: int) -> tuple[Any, ...]:
        return name, targets, decoys, f"{psms.estimator.scale * decoys / targets:.1%}" if targets else ""

    tables = {
        "Stage": (
            ["Spectra", "Accepted", "Kept"],
            [(s["name"], s["spectra"], s["accepted"], "yes" if s["kept"] else "no") for s in summary.get("stages", ())],
        ),
        "Group": (
            ["Targets", "Decoys", "Accepted"],
            [
                (name, group["targets"], group["decoys"], group["accepted"])
                for name, group in summary.get("groups", {}).items()
            ],
        ),
        "Run": (counts, [rated(*row) for row in runs.iter_rows()]),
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
        ("Identifications", "The dotted line is the chosen threshold.", curves),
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
            "One dot for each fold. Related features share their weight, so a single sign can mislead.",
            {"Feature weights": figures.feature_weights(summary["weights"])} if summary["weights"] else {},
        ),
        (
            "Mass error and retention time",
            f"A sample from run {run['run'][0]}, refitted for display." if len(run) else "",
            figures.calibration(run) if len(run) else {},
        ),
    ]
    return [section for section in sections if section[2]]


def _cell(value: Any) -> str:
    text = f"{value:,}" if isinstance(value, int) else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_TEXT])


def write_report(data: ReportData, path: Path) -> None:
    """Write the report as one HTML file."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = _cell
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        summary=data.summary,
        titles=LEVEL_TITLES,
        sections=_sections(data),
        tables=_tables(data),
        most_rows=_MOST_ROWS,
        methods=methods_paragraph(data.summary),
        plotly=_plotly_script(),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
