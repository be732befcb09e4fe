"""Each beam's power as its mean over the band, from the paths' delays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Mask, Numbers, Singles
from riskbeam.simulate.engine.channels import PathBatch

BLOCK_VALUES = 1 << 19


@dataclass(frozen=True)
class BandPowers:
    power: Singles  # (n, beams)
    channel: Numbers  # (n, antennas), at the carrier
    path_count: Numbers
    line_of_sight: Mask


def band_powers(
    batches: Iterable[PathBatch], n: int, beams: Numbers, bandwidth_hz: float
) -> BandPowers:
    """Of n positions, under the batches' first material set."""
    found = BandPowers(
        np.zeros((n, len(beams)), np.float32),
        np.zeros((n, beams.shape[1]), np.complex64),
        np.zeros(n, np.int32),
        np.zeros(n, bool),
    )
    weights = np.ascontiguousarray(beams.conj().T)
    for batch in batches:
        counts = np.diff(batch.starts)
        found.path_count[batch.rows], found.line_of_sight[batch.rows] = counts, batch.line_of_sight
        # Positions with equal counts go together, so that none depends on its neighbours' sums.
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            step = max(1, BLOCK_VALUES // (count * max(count, *beams.shape)))
            for some in np.split(alike, range(step, len(alike), step)):
                paths = batch.starts[some, None] + np.arange(count)
                fields = batch.steering[paths] * batch.amplitude[paths, :1]
                found.channel[batch.rows[some]] = fields.sum(axis=1)
                found.power[batch.rows[some]] = band_mean(
                    fields @ weights, batch.delay[paths], bandwidth_hz
                )
    return found


def band_mean(gains: Numbers, delays: Singles, bandwidth_hz: float) -> Singles:
    """Complex (n, paths, beams) and (n, paths) give (n, beams).

    Over a flat band, the product of two paths' terms averages to the sinc of the bandwidth times
    the difference of their delays.
    """
    turn = (delays - delays[:, :1]) * np.float32(np.pi * bandwidth_hz)
    apart = np.maximum(np.abs(turn[:, :, None] - turn[:, None, :]), np.float32(1e-6))
    parts = gains.astype(np.complex64, copy=False).view(np.float32)
    both = np.einsum("npb,npb->nb", (np.sin(apart) / apart) @ parts, parts)
    return np.maximum(both[:, ::2] + both[:, 1::2], 0)
