"""Listed paths as Sionna's padded impulse responses."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.simulate.engine.channels import Channels, Impulses, Paths, carrier_phase
from riskbeam.simulate.engine.memory_limit import require_memory


@dataclass(frozen=True)
class ImpulseRecipe:
    """What `Channels.cir` needs beside the result itself."""

    frequency: float
    times: Floats | None
    again: Callable[[bool], Channels] | None  # the same call, with or without paths

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A scene cannot be pickled, and a result can."""
        return ImpulseRecipe, (self.frequency, self.times, None)

    def __call__(self, result: Channels, material_set: int | None) -> Impulses:
        paths = result.paths or self._traced_again(result)
        gain = paths.gain if paths.gain.ndim == 4 else paths.gain[:, None]
        chosen = 0 if material_set is None and gain.shape[1] == 1 else material_set
        if not isinstance(chosen, numbers.Integral) or chosen not in range(gain.shape[1]):
            raise InputError(
                f"material_set is {material_set!r}, but must be from 0 to {gain.shape[1] - 1}"
            )
        n, senders = (*result.path_count.shape, 1)[:2]
        return self._padded(replace(paths, gain=gain[:, int(chosen)]), n, senders)

    def _traced_again(self, result: Channels) -> Paths:
        if self.again:
            listed = self.again(True)
            # Listing makes smaller batches, and where two faces coincide, which of them a ray
            # hits depends on the rays beside it. Then only the very same call can tell.
            if listed.paths and (_same(listed, result) or _same(self.again(False), result)):
                return listed.paths
        raise InputError(
            "cir() cannot trace these paths again, because the scene is gone or changed, or "
            "the channels were changed; ask for them at once, with paths=True"
        )

    def _padded(self, paths: Paths, n: int, senders: int) -> Impulses:
        link = paths.position * senders + paths.transmitter
        slot = np.arange(len(link)) - np.searchsorted(link, link)
        times = np.zeros(1) if self.times is None else self.times
        _, rx, tx = paths.gain.shape
        shape = (n, rx, senders, tx, slot.max(initial=-1) + 1, len(times))
        require_memory(f"an impulse response of shape {shape}", 16 * np.prod(shape, dtype=float))
        turning = np.exp(2j * np.pi * paths.doppler[:, None] * times).astype(np.complex64)
        turning *= carrier_phase(self.frequency, paths.delay)[:, None]
        a, tau = np.zeros(shape, np.complex64), np.full((n, senders, shape[4]), -1, np.float32)
        a[paths.position, :, paths.transmitter, :, slot] = (
            paths.gain[..., None] * turning[:, None, None]
        )
        tau[paths.position, paths.transmitter, slot] = paths.delay
        return a, tau


def _same(again: Channels, result: Channels) -> bool:
    counted = np.array_equal(again.path_count, result.path_count)
    return counted and np.array_equal(again.channel, result.channel)
