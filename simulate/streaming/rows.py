"""From some positions to their rows of `channels.h5`, here or on a worker."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, slices
from riskbeam.formats.channel_file import ANGLES, channel_arrays
from riskbeam.formats.hdf5_writing import Array, Tables
from riskbeam.simulate.engine.base import planar_array
from riskbeam.simulate.engine.channels import carrier_phase
from riskbeam.simulate.gains import as_fast
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.path_sums import channel_at, gain_and_spread, path_terms
from riskbeam.simulate.streaming.places import PlacesJob

LISTED = 512  # positions at a time, where each has thousands of paths


@dataclass(eq=False)
class ChannelJob(PlacesJob):
    frequencies: Floats | None  # offsets from the carrier
    paths: int  # the strongest so many are listed, for isotropic antennas
    rows_are = "positions"

    def __post_init__(self) -> None:
        self._tones = 0 if self.frequencies is None else len(self.frequencies)

    def arrays(self, n: int) -> dict[str, Array]:
        antennas, depth = self.site.stations[0].antennas, self.site.settings.tracing.max_depth
        return channel_arrays(n, antennas, self._tones, self.paths, depth)

    def tables(self) -> Tables:
        return {} if self.frequencies is None else {"frequencies": (self.frequencies, "Hz")}

    def __call__(self, chunk: Chunk) -> Arrays:
        rows: Arrays = {k: np.zeros(v.shape, v.dtype) for k, v in self.arrays(chunk.rows).items()}
        rows["position"], rows["blocked"] = chunk.given
        mast, outdoors = self.masts[0], ~rows["blocked"]
        for batch in mast.path_batches(rows["position"], self.true_materials, outdoors):
            gain, spread = gain_and_spread(batch)
            rows["path_gain"][batch.rows], rows["delay_spread"][batch.rows] = gain, spread
            rows["path_count"][batch.rows] = np.diff(batch.starts)
            rows["line_of_sight"][batch.rows] = batch.line_of_sight
            for some, terms, delays in path_terms(batch, self._tones):
                rows["channel"][some, 0] = channel_at(terms, delays, self.frequencies)
        step = LISTED if self.site.settings.tracing.diffuse_reflection else chunk.rows
        for part in slices(chunk.rows if self.paths else 0, step):
            self._list_strongest({name: each[part] for name, each in rows.items()})
        return rows

    def _list_strongest(self, rows: Arrays) -> None:
        positions = rows["position"]
        isotropic = as_fast(self.engine).unpruned(diffuse=True)
        isotropic = isotropic.with_arrays(planar_array(), planar_array())
        paths = isotropic(positions, self.true_materials, paths=True).paths
        assert paths
        gain = paths.gain.reshape(-1) * carrier_phase(self.site.model.frequency, paths.delay)
        power = np.abs(gain.astype(complex)) ** 2
        order = np.lexsort((-power, paths.position))  # the positions stay as they were
        rank = np.arange(len(order)) - np.searchsorted(paths.position, paths.position)
        kept, dropped = order[rank < self.paths], order[rank >= self.paths]
        at = paths.position[kept], rank[rank < self.paths]
        rows["paths/gain"][at] = gain[kept]
        for name in ("delay", *ANGLES, *["kinds", "vertices"] * bool(paths.kinds.shape[1])):
            rows[f"paths/{name}"][at] = getattr(paths, name)[kept]
        lost, whole = (
            np.bincount(paths.position[each], power[each], len(positions))
            for each in (dropped, order)
        )
        rows["paths/dropped"][:] = lost / np.where(whole > 0, whole, 1)
