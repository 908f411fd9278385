"""The plots, as Plotly's JSON. Each has a bounded number of points, whatever the size of the data."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import polars as pl

from ..core.features.residuals import MOSTLY_KNOWN

Figure = dict[str, Any]

OURS = "#0072b2"
ENGINE = "#8a8f98"
DECOY = "#d55e00"
_MOST_FEATURES = 25


def _figure(traces: list[Figure], x: str, y: str, **layout: Any) -> Figure:
    axes = {"xaxis": {"title": {"text": x}, "zeroline": False}, "yaxis": {"title": {"text": y}, "automargin": True}}
    for name, settings in layout.items():
        axes[name] = axes.get(name, {}) | settings if isinstance(settings, dict) else settings
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    return {
        "data": traces,
        "layout": {"height": 320, "margin": {"l": 60, "r": 12, "t": 30, "b": 48}, "legend": legend, **axes},
    }


def _trace(name: str, x: Any, y: Any, colour: str, **style: Any) -> Figure:
    x, y = (pl.Series(np.asarray(each, float)).round_sig_figs(5).replace([np.inf, -np.inf], None) for each in (x, y))
    x, y = x.fill_nan(None).to_list(), y.fill_nan(None).to_list()
    # Plotly reads a little HTML in its labels.
    return {
        "name": escape(name, quote=False),
        "x": x,
        "y": y,
        "marker": {"color": colour, "size": 4, "opacity": 0.6},
        "line": {"color": colour},
        "mode": "lines",
        **style,
    }


def _side(hits: pl.DataFrame, column: str, decoys: bool) -> np.ndarray:
    return np.sort(hits[column].filter(hits["is_decoy"] == decoys).to_numpy())


def identifications(ours: pl.DataFrame, engine: pl.DataFrame | None, title: str, score_name: str, fdr: float) -> Figure:
    """Plot the accepted targets against the q-value, after rescoring and by the engine's score."""
    grid = np.linspace(0, max(0.1, 2 * fdr), 201)
    curves = [("psmsift", ours, OURS), *([(score_name, engine, ENGINE)] if engine is not None else [])]
    traces = [
        _trace(name, grid, np.searchsorted(_side(hits, "q_value", False), grid, "right"), colour)
        for name, hits, colour in curves
    ]
    threshold = {
        "type": "line",
        "x0": fdr,
        "x1": fdr,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"dash": "dot", "width": 1},
    }
    return _figure(traces, "q-value", title, shapes=[threshold], yaxis={"rangemode": "tozero"})


def score_distributions(psms: pl.DataFrame) -> Figure:
    """Plot histograms of the targets' and the decoys' scores."""
    scores = psms["score"].to_numpy()
    edges = np.histogram_bin_edges(scores, 60, tuple(np.quantile(scores, [0.001, 0.999])) if len(scores) else (0, 1))
    traces = [
        _trace(
            name,
            (edges[1:] + edges[:-1]) / 2,
            np.histogram(_side(psms, "score", decoys), edges)[0],
            colour,
            type="bar",
            marker={"color": colour, "opacity": 0.65},
        )
        for name, decoys, colour in (("targets", False, OURS), ("decoys", True, DECOY))
    ]
    return _figure(traces, "score", "PSMs", barmode="overlay", bargap=0)


def null_check(psms: pl.DataFrame, scale: float) -> Figure:
    """Plot the low-scoring targets against the number that the decoys predict.

    Counted from the worst score upwards, wrong targets keep pace with decoys until right ones begin to appear.
    """
    targets = _side(psms, "score", False)
    decoys = _side(psms, "score", True)
    cuts = np.quantile(decoys, np.linspace(0, 0.98, 100)) if len(decoys) else np.zeros(1)
    expected = scale * np.searchsorted(decoys, cuts, "right")
    traces = [
        _trace("seen", expected, np.searchsorted(targets, cuts, "right"), OURS),
        _trace("if all are wrong", expected, expected, ENGINE, line={"color": ENGINE, "dash": "dash"}),
    ]
    return _figure(traces, "wrong targets that the decoys predict", "targets, counted from the worst")


def entrapment(curve: Sequence[Mapping[str, float]]) -> Figure:
    """Plot the false share that entrapment shows against the nominal one, with its interval as a band."""
    points = [point for point in curve if point["accepted"]]

    def percent(key: str) -> list[float]:
        return [100 * point[key] for point in points]

    nominal = percent("nominal")
    diagonal = [0, 100 * curve[-1]["nominal"]]
    band = {"line": {"width": 0}, "hoverinfo": "skip", "showlegend": False}
    traces = [
        _trace("low", nominal, percent("low"), OURS, **band),
        _trace("high", nominal, percent("high"), OURS, fill="tonexty", fillcolor="rgba(0, 114, 178, 0.15)", **band),
        _trace("measured", nominal, percent("false_share"), OURS, mode="lines+markers"),
        _trace("promised", diagonal, diagonal, ENGINE, line={"color": ENGINE, "dash": "dash"}),
    ]
    return _figure(traces, "nominal FDR (%)", "false by entrapment (%)", yaxis={"rangemode": "tozero"})


def heaviest(weights: Mapping[str, Sequence[float]]) -> list[str]:
    """Name the features that are shown, the heaviest last."""
    names = sorted((name for name in weights if name != "intercept"), key=lambda name: abs(np.mean(weights[name])))
    return names[-_MOST_FEATURES:]


def feature_weights(weights: Mapping[str, Sequence[float]]) -> Figure:
    """Plot the heaviest features' weights, with a dot for each fold."""
    names = heaviest(weights)
    points = [(value, row) for row, name in enumerate(names) for value in weights[name]]
    values, rows = np.reshape(points, (-1, 2)).T
    trace = _trace("folds", values, rows, OURS, mode="markers", hoverinfo="x")
    labels = {
        "tickvals": list(range(len(names))),
        "ticktext": [escape(name[:40], quote=False) for name in names],
        "zeroline": False,
    }
    return _figure(
        [trace],
        "weight of the standardised feature",
        "",
        yaxis=labels,
        xaxis={"zeroline": True},
        height=120 + 18 * len(names),
    )


def calibration(fit: pl.DataFrame) -> dict[str, Figure]:
    """Plot mass error and retention before and after calibration, given a table from `calibration_fit`."""
    is_decoy = fit["is_decoy"].to_numpy()

    def scatter(x: np.ndarray, y: np.ndarray, x_title: str, y_title: str, **layout: Any) -> Figure:
        sides = (("decoys", is_decoy, DECOY), ("accepted targets", ~is_decoy, OURS))
        traces = [_trace(name, x[rows], y[rows], colour, mode="markers") for name, rows, colour in sides]
        return _figure(traces, x_title, y_title, **layout)

    if fit["retention_time"].count() > MOSTLY_KNOWN * len(fit):
        times = fit["retention_time"].to_numpy() / 60
        unit = "retention time (min)"
    else:
        times = fit["scan"].to_numpy()
        unit = "scan"
    figures = {}
    if "ppm" in fit:
        mass = fit["observed_mass"].to_numpy()
        reach = 3 * float(np.nanquantile(np.abs(fit["ppm"].to_numpy()[~is_decoy]), 0.9)) + 0.5
        x, x_title = (times, unit) if "predicted_order" in fit else (mass, "mass")
        for when, errors in (("before", fit["ppm"].to_numpy()), ("after", fit["ppm_residual"].to_numpy())):
            figures[f"Mass error {when} calibration"] = scatter(
                x, errors, x_title, "ppm", yaxis={"range": [-reach, reach]}
            )
    if "predicted_order" in fit:
        predicted = np.nanquantile(times, np.clip(fit["predicted_order"].to_numpy(), 0, 1))
        index = fit["retention_index"].to_numpy()
        figures["Retention before calibration"] = scatter(times, index, unit, "index from composition")
        figures["Retention after calibration"] = scatter(times, predicted, unit, f"predicted {unit}")
    return figures
