"""Draw one annotated spectrum, above its prediction, as an image."""

from pathlib import Path

from ..core.features.annotation import Annotated, Ion
from .figures import DECOY, ENGINE, OURS

_LABEL = "#009e73"
_LOWEST_LABELLED = 0.03
_LABEL_WIDTH = 0.01  # of the axis


def _colour(ion: Ion) -> str:
    return OURS if ion.name[0] in "abc" else DECOY if ion.name[0] in "xyz" else _LABEL


def draw(spectrum: Annotated, title: str, path: Path) -> None:
    """Write the picture as SVG or PNG, by the path's suffix."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "psmsift", "text.parse_math": False}):
        figure = Figure(figsize=(10, 5), layout="constrained")
        axes = figure.subplots()
        axes.vlines(spectrum.mz, 0, 100 * spectrum.heights, ENGINE, linewidth=0.8)
        room = _LABEL_WIDTH * spectrum.mz.max(initial=1)
        for ions, sign in ((spectrum.matched, 1), (spectrum.predicted, -1)):
            labelled: list[Ion] = []
            for ion in sorted(ions, key=lambda ion: -ion.height):
                mz, height = ion.observed_mz or ion.mz, sign * 100 * ion.height
                axes.vlines(mz, 0, height, _colour(ion), linewidth=1.4)
                is_crowded = any(abs(mz - each.mz) < room and each.height - ion.height < 0.2 for each in labelled)
                if ion.height >= _LOWEST_LABELLED and not is_crowded:
                    labelled.append(ion)
                    place = {"ha": "center", "va": "bottom" if sign > 0 else "top", "rotation": 90}
                    axes.text(mz, height + 2 * sign, ion.name, color=_colour(ion), fontsize=8, **place)  # pyright: ignore[reportArgumentType]
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_yticks([-100, -50, 0, 50, 100], ["100", "50", "0", "50", "100"])
        axes.set(title=title, xlabel="m/z", ylabel="predicted (%)          observed (%)", ylim=(-125, 125))
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, dpi=200, metadata={"Date": None} if path.suffix.lower() == ".svg" else None)
