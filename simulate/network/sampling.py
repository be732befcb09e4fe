"""A network's dataset, in which an action is a cell and one of its beams; and a twin's."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook
from riskbeam.formats.dataset_layout import NETWORK
from riskbeam.formats.hdf5_writing import Layout
from riskbeam.formats.records import Json
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.simulate.network.masts import Mast
from riskbeam.simulate.network.service import sent_mw
from riskbeam.simulate.radio_map import MapSampler
from riskbeam.streams import stream


class NetworkSampler(MapSampler):
    """Its powers are local means: a network's RSRP in milliwatts, or one station's gains."""

    @classmethod
    def splits(cls, settings: Settings, book: Codebook | None, cells: int = 1) -> Layout:
        layout = super().splits(settings, book, cells)
        for arrays in layout.values():
            arrays.pop("true_channel", None)
        return layout

    def attributes(self) -> Json:
        cells = {NETWORK: [vars(each) for each in self.site.records]} if self.site.network else {}
        return super().attributes() | cells

    @cached_property
    def _beams(self) -> BeamPower:
        return BeamPower(self.site.stations[0], self.book.weights)

    def _mast(self, number: int, draw: int | None) -> Mast:
        return self.masts[number]

    def _truth(self, positions: Floats, materials: MaterialSets, draw: int | None = None) -> Arrays:
        n, sent = len(positions), sent_mw(self.site.cells) if self.site.network else np.ones(1)
        power = np.zeros((n, len(sent), len(self.book)), np.float32)
        count, direct = np.zeros(n, np.int32), np.zeros(n, bool)
        for mast in (self._mast(k, draw) for k in range(len(self.masts))):
            for paths, cell, gain in mast.powers(positions, materials, self._beams):
                power[paths.rows, cell] = gain * sent[cell]
                if cell == min(mast.cells):
                    count[paths.rows] += np.diff(paths.starts)
                    direct[paths.rows] |= paths.line_of_sight
        return {"true_power": power.reshape(n, -1), "path_count": count, "line_of_sight": direct}


class TwinSampler(NetworkSampler):
    """The truth is the twin's best estimate. The model's samples are what else its measurements
    allow: other fitted values in turn, and at each point other shadowing."""

    def _mast(self, number: int, draw: int | None) -> Mast:
        return self.masts[number] if draw is None else self.masts[number].drawn(draw)

    def _map_rows(self, chunk: Chunk) -> Arrays:
        found, twin, cells = super()._map_rows(chunk), self.site.twin, self.site.cells
        assert twin
        width = -(-(len(cells) + self._actions) // 4)  # groups of four numbers, for each point
        uniform = stream(self._settings.seed, "twin", 0, width * chunk.start).random(
            (chunk.rows, 4 * width)
        )
        normal = ndtri(uniform.clip(1e-9))
        xy, shadows = found["position"][:, :2], self.masts.shadows_db(found["position"])
        each = zip(cells, shadows, strict=True)
        shadowing = np.column_stack([twin.error_db(cell, xy, shadow)[0] for cell, shadow in each])
        error_db = np.repeat(shadowing * normal[:, : len(cells)], len(self.book), axis=1)
        error_db += twin.values.beam_error_db * normal[:, -self._actions :]
        return found | {"power": (found["power"] * 10 ** (error_db / 10)).astype(np.float32)}
