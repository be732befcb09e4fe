"""A survey's spots and their readings, as layers of the interactive map."""

import numpy as np

from riskbeam.analysis.survey.wording import LEVELS
from riskbeam.measured.survey.records import Acceptance, Survey
from riskbeam.plotting import scales
from riskbeam.plotting.layers import DARK, Layer, Words


def spot_layers(survey: Survey, found: Acceptance) -> list[Layer]:
    verdicts, n = ["missed"] * found.spots, found.spots
    levels = {name: np.full(n, np.nan) for name in LEVELS}
    cells = [""] * n
    for each in found.readings:
        k = each.spot - 1
        verdicts[k], cells[k] = "passed" if each.passed else "failed", each.cell
        for name, values in levels.items():
            values[k] = DARK if (level := getattr(each, name)) is None else level
    texts = [
        f"no. {k + 1}, {verdicts[k]}" + f", cell {cells[k]}" * bool(cells[k]) for k in range(n)
    ]
    kinds = np.array([scales.VERDICTS.names.index(each) for each in verdicts], float)
    order = np.argsort(kinds, kind="stable")  # the failed ones on top
    about, xy = "The spots that were drawn, and how each fared.", survey.xy[order]
    layers = [Layer("Spot", scales.VERDICTS, xy, kinds[order], about, Words(order, texts))]
    for (name, values), scale in zip(levels.items(), (scales.RSRP, scales.SINR), strict=True):
        if np.isfinite(values).any():
            about = "The reading that stands for each spot, as in readings.csv."
            layers.append(Layer(LEVELS[name][0], scale, xy, values[order], about))
    return layers
