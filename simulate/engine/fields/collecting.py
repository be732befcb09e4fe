"""One link's channels, put together from the batches in which its paths are traced."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Complexes, Indices
from riskbeam.simulate.engine.channels import Channels
from riskbeam.simulate.engine.fields.evaluation import doppler_shifts
from riskbeam.simulate.engine.fields.link import Link, Receivers, Tones
from riskbeam.simulate.engine.fields.listing import Traced, list_paths, no_paths, sorted_paths
from riskbeam.simulate.engine.fields.summing import count_paths, sum_in_place, sum_paths
from riskbeam.simulate.engine.memory_limit import PathMemory
from riskbeam.simulate.engine.world import World


class Asked(NamedTuple):
    positions: int
    sets: int  # of materials
    paths: bool  # whether each is listed
    receivers: Receivers
    tones: Tones


class Collector:
    def __init__(
        self, world: World, link: Link, depth: int, asked: Asked, out: Complexes | None
    ) -> None:
        """`out` is an array of zeros that takes the channels."""
        n, sets, paths, _, tones = self._asked = asked
        self._link, self._frame, self._done = link, (world.origin, depth), 0
        shape = (n, sets, *link.antennas, *tones.shape)
        self._channel = np.zeros(shape, np.complex64) if out is None else out
        self._count, self._direct = np.zeros(n, np.int32), np.zeros(n, bool)
        self._listed, self._memory = [no_paths(link, sets, depth)], PathMemory(n)
        self._timed = paths or tones.times is not None
        self._moving = world.velocities() if self._timed else None
        self.bytes_a_path = 8 * sets * link.pairs * link.elements * (3 * paths + bool(tones.shape))

    def add(self, batch: Indices, parts: list[Traced]) -> None:
        (_, sets, paths, receivers, tones), link, channel = self._asked, self._link, self._channel
        self._done += len(batch)
        for k, (found, fields) in enumerate(parts):
            velocity = receivers[batch].velocity
            doppler = doppler_shifts(link, found, velocity, self._moving) if self._timed else None
            if doppler is not None:
                tones.require_resolved(doppler.numpy())
            if k or not sum_in_place(link, found, fields, tones, doppler, channel, batch):
                for rows, sums in sum_paths(link, found, fields, sets, tones, doppler):
                    channel[batch[rows]] = sums + channel[batch[rows]] if k else sums
            more, straight = count_paths(found, fields, link.pairs)
            self._count[batch] += more
            self._direct[batch] |= straight
            if paths:
                listed = list_paths(link, (found, fields), doppler, batch, sets, *self._frame)
                self._listed.append(listed)
                self._memory.take(listed, self._done)

    def channels(self) -> Channels:
        listed = sorted_paths(self._listed) if self._asked.paths else None
        return Channels(self._channel, self._count, self._direct, listed)
