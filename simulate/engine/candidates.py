"""The sequences of planes worth trying in each cell, found once and kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.device import floats, uints, with_integers
from riskbeam.simulate.engine.discovery import NONE, Search, discover
from riskbeam.simulate.engine.surfaces import Surfaces

_BITS = 21  # of each coordinate in a cell's key
_HALF = 1 << (_BITS - 1)


def cell_size(extent: float) -> tuple[float, float, float]:
    """Flat cells, because users stand in a thin layer; smaller in a room than in a city."""
    side = float(np.clip(2.0 ** np.round(np.log2(max(extent, 1.0) / 16)), 1.0, 8.0))
    return side, side, side / 8


class Candidates:
    """Tables for the solver.

    `entries[start:stop]` of a cell are rows of `images`. Such a row holds the source's last
    image and the plane that made it; the row before holds the image before, down to a row with
    the source itself and the plane NONE.
    """

    def __init__(self, surfaces: Surfaces, search: Search) -> None:
        self._surfaces, self._search = surfaces, search
        self._keys: NDArray[np.int64] = np.zeros(0, np.int64)  # sorted
        self._ranges: NDArray[np.int64] = np.zeros((0, 2), np.int64)
        self._entries: NDArray[np.int64] = np.zeros(0, np.int64)
        self._images = np.zeros((0, 4), np.float32)
        self.entries: Any = None
        self.images: Any = None

    def ranges(self, positions: NDArray[np.float32]) -> NDArray[np.int64]:
        """(n, 2): each position's start and stop in `entries`. Searches cells not yet known."""
        cells = (
            np.floor(positions / np.array(self._search.cell_size, np.float32)).astype(np.int64)
            + _HALF
        )
        keys = (cells[:, 0] << 2 * _BITS) | (cells[:, 1] << _BITS) | cells[:, 2]
        at = np.searchsorted(self._keys, keys)
        unknown = np.append(self._keys, -1)[at] != keys
        if unknown.any():
            self._add(np.unique(keys[unknown]))
            at = np.searchsorted(self._keys, keys)
        return self._ranges[at]

    def _add(self, keys: NDArray[np.int64]) -> None:
        depth = self._search.max_depth
        cells = np.stack([keys >> 2 * _BITS, keys >> _BITS, keys], axis=1) % (1 << _BITS) - _HALF
        rows = np.full((len(keys), 1 + depth), NONE, np.uint32)  # the direct path, for all
        rows[:, 0] = np.arange(len(keys))
        if depth:
            rows = np.concatenate([rows, discover(self._surfaces, self._search, cells)])

        # Sequences are numbered in the order of their planes: that order fixes every sum.
        number = np.zeros(len(rows), np.int64)
        for planes in rows[:, 1:].T:
            number = np.unique((number << 32) | planes, return_inverse=True)[1]
        sequences = np.empty((number.max() + 1, depth), np.uint32)
        sequences[number] = rows[:, 1:]
        pairs = np.unique((rows[:, 0].astype(np.int64) << 32) | number)
        last_row = np.arange(len(sequences)) * (depth + 1) + (sequences != NONE).sum(axis=1)
        edges = np.searchsorted(pairs >> 32, np.arange(len(keys) + 1)) + len(self._entries)

        all_keys = np.concatenate([self._keys, keys])
        order = all_keys.argsort()
        self._keys = all_keys[order]
        self._ranges = np.concatenate([self._ranges, np.stack([edges[:-1], edges[1:]], 1)])[order]
        self._entries = np.append(self._entries, last_row[pairs & NONE] + len(self._images))
        self._images = np.concatenate([self._images, self._images_of(sequences)])
        self.entries, self.images = uints(self._entries), floats(self._images)

    def _images_of(self, sequences: NDArray[np.uint32]) -> NDArray[np.float32]:
        planes = np.pad(sequences, ((0, 0), (1, 0)), constant_values=NONE)
        images = np.zeros((*planes.shape, 3))
        images[:, 0] = self._search.source
        for k in range(1, planes.shape[1]):
            used = planes[:, k] != NONE
            images[used, k] = self._surfaces.mirror(images[used, k - 1], planes[used, k])
        # Sionna aims a little short of an image. Doing the same makes the paths round as its do.
        toward = np.diff(images, axis=1, prepend=images[:, :1])
        length = np.maximum(np.linalg.norm(toward, axis=-1, keepdims=True), 1e-30)
        short = (1 + np.abs(images).max(axis=-1, keepdims=True)) * rt.constants.EPSILON_FLOAT
        return with_integers(images - short * toward / length, planes).reshape(-1, 4)
