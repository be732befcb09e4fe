"""The look of every figure, and saving one."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from riskbeam.formats.folder import ResultFolder, figure_files

__all__ = ["figure_files", "save_figure"]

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


def save_figure(folder: ResultFolder, name: str, draw: Callable[..., Figure], *data: Any) -> None:
    """Draws `draw(*data)` in the project's style, as figures/NAME.pdf and .png."""
    with mpl.rc_context(_DEFAULTS | STYLE):
        figure = draw(*data)
        figure.draw_without_rendering()  # lays it out once, for both files
        figure.set_layout_engine("none")
        box = figure.get_tightbbox().padded(0.06)
        for file, metadata in zip(figure_files(name), ({"CreationDate": None}, {}), strict=True):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=file[-3:], dpi=200, bbox_inches=box, metadata=metadata)
            folder.write(file, buffer.getvalue())
