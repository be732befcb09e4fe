"""The paper's first experiment: one direct path whose angle is known to within 3 degrees."""

from functools import cache
from typing import NamedTuple

import numpy as np

from riskbeam.analysis.outputs import VarForm
from riskbeam.arrays import Floats, Mask
from riskbeam.beams.codebooks import array_response
from riskbeam.beams.losses import Beamformer, Loss
from riskbeam.calibration import CVaR, SmoothCVaR, optimize, optimize_var
from riskbeam.streams import stream
from riskbeam.threads import in_threads

ALPHA = 0.3
ANTENNAS, NOISE, ERROR_DEG, TAU = 8, 0.2, 3.0, 1e-2
LOSS = Loss("capacity_gap", snr=10.0)
OFFSETS_DEG = np.arange(-80, 81) / 10
PROBABILITIES = np.arange(50, 101) / 100
WIDEST_DEG, NODES = 30.0, 5  # the uniform estimate, by Gauss-Legendre; the middle node is 0
DRAWS, QUANTILES = 10_000, 200  # of the noise, for each estimate and sign of the error


class SightRow(NamedTuple):
    probability: float
    policy: str
    offset_deg: float
    cvar: float


@cache
def line_of_sight(var_form: VarForm) -> list[SightRow]:
    """The offset at the estimate 0, and the CVaR over all estimates.

    Beams are chosen on some draws of the noise, and tested on others.
    """
    nodes, x_weight = np.polynomial.legendre.leggauss(NODES)
    known, fresh = (_losses(WIDEST_DEG * nodes, attempt) for attempt in (0, 1))
    useful = _undominated(known)
    offsets, fresh = OFFSETS_DEG[useful], fresh[:, :, useful]
    known = np.ascontiguousarray(known[:, :, useful], np.float32)  # as every other loss table

    def at(probability: float) -> list[SightRow]:
        weight = np.repeat([probability, 1 - probability], QUANTILES)
        choices = {
            "oce": optimize(known, weight, SmoothCVaR(ALPHA, TAU), x_weight=x_weight).actions,
            "var": optimize_var(known, weight, ALPHA, form=var_form, x_weight=x_weight).actions,
        }
        joint = np.outer(x_weight, weight).ravel()
        return [
            SightRow(
                probability,
                name,
                float(offsets[beams[NODES // 2]]),
                CVaR(ALPHA).risk(fresh[np.arange(NODES), :, beams].ravel(), joint),
            )
            for name, beams in choices.items()
        ]

    return [row for rows in in_threads(at, PROBABILITIES.tolist()) for row in rows]


def _undominated(losses: Floats) -> Mask:
    """Leaves out each offset to which a neighbour is better in every slice, for every estimate."""
    rises = np.diff(losses, axis=2)
    beaten_from_left = np.append(False, (rises > 0).all(axis=(0, 1)))
    return ~(beaten_from_left | np.append((rises < 0).all(axis=(0, 1)), False))


def _losses(estimates: Floats, attempt: int) -> Floats:
    """(estimates, 2 * QUANTILES, offsets), the positive error first.

    A risk depends on each beam's own distribution alone, so the sorted draws are pooled into
    equally likely slices.
    """
    generator, tables = stream(0, "test", attempt), []
    spread = NOISE / np.sqrt(2 * ANTENNAS)
    for estimate in estimates:
        beams = Beamformer(array_response(np.sin(np.radians(estimate + OFFSETS_DEG)), ANTENNAS))
        for error in (ERROR_DEG, -ERROR_DEG):
            real, imaginary = generator.normal(0, spread, (2, DRAWS, ANTENNAS))
            direct = array_response(np.sin(np.radians([estimate + error])), ANTENNAS)
            losses = LOSS.of_channel(direct + real + 1j * imaginary, beams).T.copy()
            losses.sort()
            tables.append(losses.reshape(len(losses), QUANTILES, -1).mean(axis=2, dtype=float).T)
    return np.reshape(tables, (len(estimates), 2 * QUANTILES, -1))
