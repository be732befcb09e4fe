"""Matplotlib's own font, cut down to the letters in use.

Embedding the whole font's subset in a PDF takes longer than drawing the figure.
"""

import os
from functools import cache
from pathlib import Path

import matplotlib as mpl
from matplotlib.font_manager import FontEntry, fontManager

WHOLE, SMALL = "DejaVu Sans", "riskbeam Sans"
LETTERS = [*range(0x20, 0x7F), *range(0xA0, 0x100), 0x2212]  # Latin-1, and the minus sign


@cache
def font_family() -> list[str]:
    """Any other letter comes from the whole font."""
    path = Path(mpl.get_cachedir(), f"riskbeam-sans-{mpl.__version__}.ttf")
    try:
        if not path.is_file():
            _write_small_font(path)
    except OSError:
        return [WHOLE]
    fontManager.ttflist.append(FontEntry(str(path), name=SMALL, weight=400, size="scalable"))
    return [SMALL, WHOLE]


def _write_small_font(path: Path) -> None:
    from fontTools import subset

    options = subset.Options(layout_features=["kern"], legacy_kern=True, glyph_names=True)
    options.drop_tables += ["FFTM", "MATH"]
    font = subset.load_font(Path(mpl.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), options)
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=LETTERS)
    subsetter.subset(font)
    for name in font["name"].names:  # so that no PDF takes it for the whole font
        if name.nameID in (1, 4, 6):
            name.string = SMALL.replace(" ", "" if name.nameID == 6 else " ")
    unfinished = path.with_suffix(f".{os.getpid()}")
    font.save(unfinished)
    unfinished.replace(path)
