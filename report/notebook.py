"""A result's summary as a little HTML, which notebooks show."""

from html import escape
from typing import Any

from ..schemas.options import LEVEL_TITLES


def summary_html(summary: dict[str, Any]) -> str:
    """Show the counts before and after, the audit's verdict and the warnings."""
    before, after, audit = summary["accepted"]["engine"], summary["accepted"]["rescored"], summary["audit"]
    titles = (f"At {100 * summary['options']['fdr']:g}% FDR", summary["inputs"][0]["engine_score"], "psmsift")
    header = "".join(f"<th>{escape(title)}</th>" for title in titles)
    engine = {level: f"{count:,}" for level, count in before.items()}
    row = "<tr><th>{}</th><td>{}</td><td>{:,}</td></tr>"
    rows = (row.format(LEVEL_TITLES[level], engine.get(level, ""), count) for level, count in after.items())
    lines = [f"Audit of the error rate: {audit['verdict']}. {audit['meaning']}"]
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
    return f"<table><tr>{header}</tr>{''.join(rows)}</table>" + "".join(f"<p>{escape(line)}</p>" for line in lines)
