"""The look of every figure, and one as files."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskbeam.store.folder import figure_files

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
# Whatever a user's matplotlibrc says.
_DEFAULTS = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
_SAVING: Any = ({"metadata": {"CreationDate": None}}, {"pil_kwargs": {"compress_level": 3}})


def new_figure(width: float = 5.2, height: float = 3.3, **options: Any) -> tuple[Figure, Axes]:
    """In inches."""
    figure = Figure(figsize=(width, height), **options)
    return figure, figure.subplots()


def dot_size(count: int) -> float:
    return min(max(9000 / max(count, 1), 1.5), 16) if count > 30 else 45


def _name_scales(figure: Figure) -> None:
    """An axis that is not linear says so."""
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        label, scale = axis.get_label_text(), axis.get_scale()
        if label and scale != "linear":
            linear = getattr(axis.get_transform(), "linthresh", None)
            axis.label.set_text(f"{label}\n(log scale{f' above {linear:g}' if linear else ''})")


def figure_bytes(name: str, draw: Callable[..., Figure], *data: object) -> dict[str, bytes]:
    """Draws in the project's style, as figures/NAME.pdf and .png."""
    with mpl.rc_context(_DEFAULTS | STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name's letters show as boxes
        figure, files = draw(*data), {}
        _name_scales(figure)
        if layout := figure.get_layout_engine():  # once, for both files
            layout.execute(figure)
        mpl.rcParams["figure.constrained_layout.use"] = False
        figure.set_layout_engine(None)
        box = figure.get_tightbbox().padded(0.06)
        for file, options in zip(figure_files(name), _SAVING, strict=True):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=file[-3:], dpi=200, bbox_inches=box, **options)
            files[file] = buffer.getvalue()
    return files
