"""A network's dataset, in which an action is a cell and one of its beams."""

from functools import cached_property

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook
from riskbeam.formats.dataset_layout import NETWORK
from riskbeam.formats.hdf5_writing import Layout
from riskbeam.formats.records import Json
from riskbeam.settings import Settings
from riskbeam.simulate.engine.channels import MaterialSets
from riskbeam.simulate.jobs.chunks import Arrays
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.simulate.network.service import sent_mw
from riskbeam.simulate.radio_map import MapSampler


class NetworkSampler(MapSampler):
    """Its powers are RSRP in milliwatts, cell by cell."""

    @classmethod
    def splits(cls, settings: Settings, book: Codebook | None, cells: int = 1) -> Layout:
        layout = super().splits(settings, book, cells)
        for arrays in layout.values():
            arrays.pop("true_channel", None)
        return layout

    def attributes(self) -> Json:
        return super().attributes() | {NETWORK: [vars(each) for each in self.site.records]}

    @cached_property
    def _beams(self) -> BeamPower:
        return BeamPower(self.site.stations[0], self.book.weights)

    def _truth(self, positions: Floats, materials: MaterialSets) -> Arrays:
        n, sent = len(positions), sent_mw(self.site.cells)
        power = np.zeros((n, len(sent), len(self.book)), np.float32)
        count, direct = np.zeros(n, np.int32), np.zeros(n, bool)
        for mast in map(self.masts.__getitem__, range(len(self.masts))):
            for paths, cell, gain in mast.powers(positions, materials, self._beams):
                power[paths.rows, cell] = gain * sent[cell]
                if cell == min(mast.cells):
                    count[paths.rows] += np.diff(paths.starts)
                    direct[paths.rows] |= paths.line_of_sight
        return {"true_power": power.reshape(n, -1), "path_count": count, "line_of_sight": direct}
