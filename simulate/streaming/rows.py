"""From some positions to their rows of `channels.h5`, here or on a worker."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.formats.channel_file import ANGLES, Array, channel_arrays
from riskbeam.scenes.backend import rt
from riskbeam.scenes.placing.ground import Ground
from riskbeam.scenes.reading.model import SceneModel
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import PathBatch, carrier_phase
from riskbeam.simulate.gains import Radio
from riskbeam.simulate.sampling import Arrays, Chunk

SUM_VALUES = 1 << 16  # complex numbers that a step of the sum over paths holds


class Task(NamedTuple):
    chunk: Chunk
    positions: Floats
    blocked: Mask


@dataclass(frozen=True)
class ChannelJob:
    """All that a worker needs, with no file to read."""

    model: SceneModel
    settings: Settings
    frequencies: Floats | None  # offsets from the carrier
    paths: int  # the strongest so many are listed, for isotropic antennas
    landmarks: Floats

    def arrays(self, n: int) -> dict[str, Array]:
        station, depth = self.settings.base_station, self.settings.tracing.max_depth
        tones = 0 if self.frequencies is None else len(self.frequencies)
        return channel_arrays(n, station.antennas * station.rows, tones, self.paths, depth)

    def sampler(self, ground: Ground | None = None) -> "ChannelRows":
        ground = ground or Ground(self.model.geometry(), None, self.settings.scene.indoor)
        return ChannelRows(self, Radio(self.model, ground, self.settings))


class ChannelRows:
    def __init__(self, job: ChannelJob, radio: Radio) -> None:
        self._job, self.radio = job, radio
        radio.engine.prepare(job.landmarks)

    def __call__(self, task: Task) -> Arrays:
        arrays = self._job.arrays(len(task.positions))
        rows: Arrays = {name: np.zeros(each.shape, each.dtype) for name, each in arrays.items()}
        rows["position"], rows["blocked"] = task.positions, task.blocked
        for batch in self.radio.engine.path_batches(task.positions, self.radio.true_materials):
            gain, spread = gain_and_spread(batch)
            rows["path_gain"][batch.rows], rows["delay_spread"][batch.rows] = gain, spread
            rows["path_count"][batch.rows] = np.diff(batch.starts)
            rows["line_of_sight"][batch.rows] = batch.line_of_sight
            _sum_paths(batch, self._job.frequencies, rows["channel"][:, 0])
        if self._job.paths:
            self._list_strongest(task.positions, rows)
        return rows

    def _list_strongest(self, positions: Floats, rows: Arrays) -> None:
        scene, array = self.radio.scene, self.radio.scene.tx_array
        scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        try:
            paths = self.radio.fast(positions, self.radio.true_materials, paths=True).paths
        finally:
            scene.tx_array = array
        assert paths
        gain = paths.gain.reshape(-1) * carrier_phase(scene.frequency[0], paths.delay)
        power = np.abs(gain.astype(complex)) ** 2
        order = np.lexsort((-power, paths.position))  # the positions stay as they were
        rank = np.arange(len(order)) - np.searchsorted(paths.position, paths.position)
        kept, dropped = order[rank < self._job.paths], order[rank >= self._job.paths]
        at = paths.position[kept], rank[rank < self._job.paths]
        rows["paths/gain"][at] = gain[kept]
        for name in ("delay", *ANGLES, *["kinds", "vertices"] * bool(paths.kinds.shape[1])):
            rows[f"paths/{name}"][at] = getattr(paths, name)[kept]
        lost, whole = (
            np.bincount(paths.position[each], power[each], len(positions))
            for each in (dropped, order)
        )
        rows["paths/dropped"] = lost / np.where(whole > 0, whole, 1)


def gain_and_spread(batch: PathBatch) -> tuple[Floats, Floats]:
    """The sum of the paths' powers at one antenna, and the RMS spread of their delays."""
    n, power = len(batch.rows), np.abs(batch.amplitude[:, 0].astype(complex)) ** 2
    owner = np.repeat(np.arange(n), np.diff(batch.starts))
    gain = np.bincount(owner, power, n).astype(float)
    share = power / np.where(gain > 0, gain, 1)[owner]
    mean = np.bincount(owner, share * batch.delay, n)
    return gain, np.sqrt(np.bincount(owner, share * (batch.delay - mean[owner]) ** 2, n))


def _sum_paths(batch: PathBatch, frequencies: Floats | None, out: NDArray[np.complex64]) -> None:
    """Positions with as many paths go together, so that a sum does not depend on its company."""
    counts, tones = np.diff(batch.starts), 1 if frequencies is None else len(frequencies)
    antennas = batch.steering.shape[1]
    for count in np.unique(counts[counts > 0]):
        alike: Indices = np.flatnonzero(counts == count)
        step = max(1, SUM_VALUES // max(count * (antennas + tones), antennas * tones))
        for some in np.split(alike, range(step, len(alike), step)):
            paths = batch.starts[some, None] + np.arange(count)
            gains = batch.amplitude[paths, :1] * batch.steering[paths]
            if frequencies is None:
                out[batch.rows[some]] = gains.sum(axis=1)
                continue
            angle = batch.delay[paths, None] * (-2 * np.pi * frequencies).astype(np.float32)
            turned = np.empty(angle.shape, np.complex64)
            turned.real, turned.imag = np.cos(angle), np.sin(angle)
            out[batch.rows[some]] = gains.transpose(0, 2, 1) @ turned
