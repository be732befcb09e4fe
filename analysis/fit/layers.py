"""A fit's measured squares, as layers of the interactive map."""

import numpy as np

from riskbeam.measured.fitting.observations import Observations
from riskbeam.measured.fitting.testing import Comparison
from riskbeam.plotting import scales
from riskbeam.plotting.layers import Layer

MOST_CELLS = 12  # that get a layer each


def fit_layers(
    found: Comparison, names: list[str], seen: Observations, square_m: float
) -> list[Layer]:
    """Where several cells were measured in a square, the strongest stands for it."""
    order = np.argsort(-found.measured, kind="stable")
    squares = np.floor(found.xy[order] / square_m)
    rows = np.sort(order[np.unique(squares, axis=0, return_index=True)[1]])
    xy, error, layers = found.xy[rows], found.fitted - found.measured, []
    unseen = "Each square was predicted by a fit that had not seen its block."
    if seen.power is not None:
        beams, about = scales.of_beams(np.arange(seen.power.shape[1])), "Of each sweep, from 0."
        best = seen.power.argmax(axis=1).astype(float)
        layers.append(Layer("Best measured beam", beams, seen.xy, best, about))
    if not seen.has_levels:
        return layers
    if seen.absolute:
        about = "The mean reading of the strongest cell in each measured square."
        layers.append(Layer("Measured RSRP", scales.RSRP, xy, found.measured[rows], about))
        layers.append(Layer("Predicted RSRP", scales.RSRP, xy, found.fitted[rows], unseen))
    about = f"Predicted less measured, so orange is where the twin predicts too much. {unseen}"
    layers.append(Layer("Error", scales.ERROR, xy, error[rows], about))
    if len(cells := np.unique(found.cell)) > 1:
        strongest = found.cell[rows].astype(float)
        layers.append(
            Layer("Strongest cell", scales.of_cells(names), xy, strongest, "As measured.")
        )
    for k in cells if 1 < len(cells) <= MOST_CELLS else ():
        own = found.cell == k
        layers.append(Layer(f"Error of {names[k]}", scales.ERROR, found.xy[own], error[own], about))
    return layers
