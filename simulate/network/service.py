"""RSRP, the best cell and SINR, from the cells' gains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.stations import RadioCell

NO_CELL = -1
MOST_DB = 400


class Service(NamedTuple):
    """NaN where nothing arrives."""

    best_cell: Indices  # (n,)
    rsrp_dbm: Floats  # (n,)
    sinr_db: Floats  # (n,)
    of_cells: Floats  # (n, cells): each one's RSRP

    def rounded(self) -> "Service":
        """To hundredths of a dB, so that every file holds the same values."""
        levels = (self.rsrp_dbm, self.sinr_db, self.of_cells)
        return Service(self.best_cell, *(each.clip(-MOST_DB, MOST_DB).round(2) for each in levels))


class Reception:
    def __init__(self, cells: Sequence[RadioCell], noise_mw: float, load: float) -> None:
        self._sent, self._noise = sent_mw(cells), noise_mw
        self._disturbs = load * np.array(
            [[a is not b and a.overlaps(b) for b in cells] for a in cells]
        )

    def __call__(self, best: Numbers, mean: Numbers) -> Service:
        """From (n, cells) gains: through each cell's best beam, and as a mean over its beams."""
        rsrp = best * self._sent
        server, signal = rsrp.argmax(axis=1), rsrp.max(axis=1)
        interference = (mean * self._sent * self._disturbs[server]).sum(axis=1)
        sinr = signal / (self._noise + interference)
        return Service(np.where(signal > 0, server, NO_CELL), *map(in_db, (signal, sinr, rsrp)))


def sent_mw(cells: Sequence[RadioCell]) -> Floats:
    """By each, in one resource element."""
    return 10 ** (np.array([each.reference_dbm for each in cells]) / 10)


def in_db(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))
