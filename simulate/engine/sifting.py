"""A position has thousands of candidates and few are paths. So geometry sifts them first, and rays
try only the pairs of position and candidate that are left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Indices, Numbers
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import NONE, lanes, put, row, uints
from riskbeam.simulate.engine.specular.candidates import Ranges

GROUP = 32  # positions of one voxel that a lane sifts: the bits of a word

Sieve = Callable[[DeviceArray], Callable[[DeviceArray], DeviceArray]]  # an entry's test of a user


@dataclass(frozen=True)
class Pairs:
    """What sifting leaves: by voxel, then by candidate, so that neighbours cast like rays."""

    count: int
    positions: int
    users: DeviceArray  # table (x, y, z, ...)
    table: DeviceArray  # (position, entry)

    def linked(
        self, pair: Indices, columns: Callable[[DeviceArray, DeviceArray], list[DeviceArray]]
    ) -> tuple[DeviceArray, DeviceArray]:
        """The `last` and the `links` of a `Found` with these pairs as its paths. `columns` gives
        the links' last two, from a path's pair and its entry."""
        links = dr.empty(mi.UInt32, 4 * len(pair) + 4)
        if not len(pair):
            return lanes(np.full(self.positions, NONE)), links
        position = self.table.numpy()[::2].take(pair).astype(np.min_scalar_type(self.positions))
        counts = np.bincount(position, minlength=self.positions)
        ends = np.cumsum(counts)
        path = dr.arange(mi.UInt32, len(pair))
        order = dr.gather(mi.UInt32, uints(np.argsort(position, kind="stable")), path)
        own = dr.gather(mi.UInt32, uints(pair), order)
        user, entry = dr.gather(mi.Vector2u, self.table, own)
        is_first = path == dr.gather(mi.UInt32, uints(ends - counts), user)
        previous = dr.select(is_first, mi.UInt32(NONE), path - 1)
        put(links, mi.Vector4u(user, previous, *columns(own, entry)), path)
        return lanes(np.where(counts, ends - 1, NONE)), links


def group_starts(alike: Numbers) -> Indices:
    """Runs of equal rows, cut into groups."""
    run = np.flatnonzero(np.diff(alike, axis=0, prepend=-1).any(axis=1))
    place = np.arange(len(alike)) - np.repeat(run, np.diff(run, append=len(alike)))
    return np.flatnonzero(place % GROUP == 0)


def sift(entries: DeviceArray, users: DeviceArray, ranges: Ranges, sieve: Sieve) -> Pairs:
    """The positions that share a range of `entries` must come together."""
    n, first = len(ranges), group_starts(ranges)
    sizes = ranges[first, 1] - ranges[first, 0]
    if not sizes.any():
        return Pairs(0, n, users, None)
    shift = ranges[first, 0] - (sizes.cumsum() - sizes)  # from a lane to its entry
    groups = np.column_stack([first, np.diff(first, append=n), shift & NONE, sizes])

    lane = dr.arange(mi.UInt32, int(sizes.sum()))
    group = dr.gather(mi.UInt32, uints(np.repeat(np.arange(len(first), dtype="u4"), sizes)), lane)
    start, members, to_entry, _ = dr.gather(mi.Vector4u, uints(groups), group)
    entry = dr.gather(mi.UInt32, entries, lane + to_entry)
    possible = sieve(entry)

    def test(k: DeviceArray, passed: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        passes = possible(row(users, start + k))
        return k + 1, dr.select(passes, passed | (mi.UInt32(1) << k), passed)

    _, passed = dr.while_loop((mi.UInt32(0), mi.UInt32(0)), lambda k, _: k < members, test)
    counts = dr.popcnt(passed)
    dr.eval(passed, counts, start, entry)
    ends = dr.cumsum(counts)
    count = int(ends.numpy()[-1])
    table = dr.empty(mi.UInt32, 2 * count + 2)

    def emit(left: DeviceArray, at: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        dr.scatter(table, mi.Vector2u(start + dr.tzcnt(left), entry), at)
        return left & (left - 1), at + 1

    dr.while_loop((passed, ends - counts), lambda left, _: left != 0, emit)
    dr.eval(table)
    return Pairs(count, n, users, table)
