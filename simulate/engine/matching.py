"""The fast engine's paths beside the stock solver's, one by one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Complexes, Floats, Indices, Mask, joined
from riskbeam.scenes.backend import rt
from riskbeam.simulate.engine.channels import Paths

SAME_PLACE = 0.1  # metres
REPEAT = 0.03  # the relative difference of gains within which a path is listed again


@dataclass(frozen=True)
class Routes:
    """The paths of one position."""

    kinds: NDArray[np.uint32]  # (paths, depth)
    vertices: Floats  # (paths, depth, 3)
    gain: Complexes  # (paths, ports)

    @classmethod
    def of_fast(cls, paths: Paths, position: int) -> "Routes":
        gain = paths.gain.reshape(len(paths.gain), np.prod(paths.gain.shape[1:]))
        return cls(paths.kinds, paths.vertices, gain)[paths.position == position]

    @classmethod
    def of_stock(cls, paths: "rt.Paths", receiver: int, origin: Floats) -> "Routes":
        real, imaginary = (part.numpy()[receiver, :, 0] for part in paths.a)
        gain = (real + 1j * imaginary).reshape(np.prod(real.shape[:2]), real.shape[2]).T
        if not len(gain):
            return cls(np.zeros((0, 0), np.uint32), np.zeros((0, 0, 3)), gain)
        kinds = paths.interactions.numpy()[:, receiver, 0].T
        vertices = paths.vertices.numpy()[:, receiver, 0].swapaxes(0, 1) + origin
        routes = cls(kinds, vertices * (kinds > 0)[..., None], gain)
        return routes[paths.valid.numpy()[receiver, 0] & np.isfinite(gain).all(axis=1)]

    @classmethod
    def union(cls, runs: Sequence["Routes"]) -> "Routes":
        """Each path once. Where two buildings touch, one route has a path for the edge of each."""
        runs = [each for each in runs if len(each.gain)] or runs[:1]
        every = cls(*joined((each.kinds, each.vertices, each.gain) for each in runs))
        new = [(every._gaps(k, every)[:k] > REPEAT).all() for k in range(len(every.gain))]
        return every[np.array(new, bool)]

    def __getitem__(self, rows: Indices | Mask) -> "Routes":
        return Routes(self.kinds[rows], self.vertices[rows], self.gain[rows])

    def among(self, others: "Routes") -> Indices:
        """For each path, the likest of the others that go the same way; or -1."""
        found = np.full(len(self.gain), -1)
        for k in range(len(found) if len(others.gain) else 0):
            gaps = self._gaps(k, others)
            found[k] = gaps.argmin() if np.isfinite(gaps).any() else -1
        return found

    def _gaps(self, k: int, others: "Routes") -> Floats:
        """From path k's gain to each other's, relative; inf where that goes another way."""
        near = np.abs(others.vertices - self.vertices[k]).max(axis=(1, 2), initial=0)
        same = (near < SAME_PLACE) & (others.kinds == self.kinds[k]).all(axis=1)
        gain = self.gain[k].astype(complex)
        gaps = np.linalg.norm(others.gain - gain, axis=1) / (np.linalg.norm(gain) + 1e-30)
        return np.where(same, gaps, np.inf)

    @property
    def power(self) -> Floats:
        return (np.abs(self.gain.astype(complex)) ** 2).sum(axis=1)

    @property
    def mismeasured(self) -> Mask:
        """Sionna RT 2.2 overstates the length after the edge, and so errs in the gain, where a
        path meets a surface after its edge and has fewer interactions than `max_depth`."""
        bends = self.kinds == rt.constants.InteractionType.DIFFRACTION
        after = (np.cumsum(bends, axis=1) > bends) & (self.kinds > 0)
        return after.any(axis=1) & (self.kinds == 0).any(axis=1)


@dataclass(frozen=True)
class Match:
    found_power: float  # the share of the stock paths' power that the fast engine's paths carry
    errors_db: Floats  # of the gain, for each path that both have
    mismeasured: Mask  # which of those the stock solver gets wrong
    further: Routes  # that only the fast engine has


def match(fast: Routes, stock: Routes) -> Match:
    twin = stock.among(fast)
    both = stock[twin >= 0]
    difference = (np.abs((fast.gain[twin[twin >= 0]] - both.gain).astype(complex)) ** 2).sum(axis=1)
    return Match(
        float(both.power.sum() / stock.power.sum()) if stock.power.any() else 1.0,
        10 * np.log10(np.maximum(difference / np.maximum(both.power, 1e-300), 1e-15)),
        both.mismeasured,
        fast[~np.isin(np.arange(len(fast.gain)), twin)],
    )
