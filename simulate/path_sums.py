"""Sums over each position's paths: at the carrier, at subcarriers, and as a mean over a band."""

from collections.abc import Callable, Iterator

import numpy as np

from riskbeam.arrays import Complexes, Floats, Indices, Mask, Numbers, Singles, slices
from riskbeam.simulate.engine.channels import PathBatch, phasors
from riskbeam.threads import in_threads

BLOCK_VALUES = 1 << 17  # complex numbers that a step holds


def path_terms(batch: PathBatch, width: int) -> Iterator[tuple[Indices, Numbers, Singles]]:
    """Some rows, their paths' terms (rows, paths, antennas) and delays (rows, paths). `width` is
    the number of beams or subcarriers that the caller will work out."""
    for some, paths in _alike(batch.starts, batch.steering.shape[1], width):
        yield batch.rows[some], _terms(batch, paths), batch.delay[paths]


def _alike(starts: Indices, antennas: int, width: int) -> Iterator[tuple[Indices, Indices]]:
    """Some positions, and their paths. Those with as many go together, so that no sum depends on
    its company."""
    counts = np.diff(starts)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        step = BLOCK_VALUES // (max(count, antennas) * max(count, width))
        for some in (alike[k] for k in slices(len(alike), step)):
            yield some, starts[some, None] + np.arange(count)


def _terms(batch: PathBatch, paths: Indices) -> Numbers:
    return batch.steering.take(paths, 0) * batch.amplitude[paths, :1]


def channel_at(terms: Numbers, delays: Singles, frequencies: Floats | None) -> Numbers:
    """(rows, antennas, [frequencies]), at offsets from the carrier."""
    if frequencies is None:
        return terms.sum(axis=1)
    turns = (-2 * np.pi * frequencies).astype(np.float32)
    return terms.transpose(0, 2, 1) @ phasors(delays[..., None] * turns)


def beam_sums(batch: PathBatch, weights: Numbers, bandwidth_hz: float) -> tuple[Complexes, Singles]:
    """Each position's channel at the carrier, and its power through the (antennas, beams) weights
    as a mean over the band. Diffuse paths add their powers, whatever phases they were given."""
    n, (antennas, beams) = len(batch.rows), weights.shape
    channel, power = np.zeros((n, antennas), np.complex64), np.zeros((n, beams), np.float32)
    weights = weights.astype(np.complex64)

    def add(chosen: Mask, summed: Callable[[Numbers, Indices], Singles]) -> None:
        def work(block: tuple[Indices, Indices]) -> None:
            some, paths = block[0], kept[block[1]]
            channel[some] += (terms := _terms(batch, paths)).sum(axis=1)
            power[some] += summed(terms, paths)

        kept = np.flatnonzero(chosen)
        list(in_threads(work, _alike(np.searchsorted(kept, batch.starts), antennas, beams)))

    diffuse = np.zeros(len(batch.delay), bool) if batch.diffuse is None else batch.diffuse
    add(diffuse, lambda terms, _: _summed_powers(terms, weights))
    add(~diffuse, lambda terms, paths: band_mean(terms @ weights, batch.delay[paths], bandwidth_hz))
    return channel, power


def _summed_powers(terms: Numbers, weights: Complexes) -> Singles:
    """(n, beams). Thousands of paths are quicker through the antennas' covariance."""
    parts = terms.astype(np.complex64, copy=False).view(np.float32)
    both = parts.swapaxes(1, 2) @ parts  # of real and imaginary parts, in turn
    covariance = both[:, ::2, ::2] + both[:, 1::2, 1::2]
    covariance = covariance + 1j * (both[:, ::2, 1::2] - both[:, 1::2, ::2])
    return np.maximum(_inner(covariance @ weights, weights[None]), 0)


def band_mean(gains: Numbers, delays: Singles, bandwidth_hz: float) -> Singles:
    """Complex (n, paths, beams) and (n, paths) give (n, beams).

    Over a flat band, the product of two paths' terms averages to the sinc of the bandwidth times
    the difference of their delays.
    """
    turn = (delays - delays[:, :1]) * np.float32(np.pi * bandwidth_hz)
    apart = np.maximum(np.abs(turn[:, :, None] - turn[:, None, :]), np.float32(1e-6))
    gains = gains.astype(np.complex64, copy=False)
    return np.maximum(_inner((np.sin(apart) / apart) @ gains.view(np.float32), gains), 0)


def _inner(a: Numbers, b: Numbers) -> Singles:
    """(n, beams): the real part of the sum over the paths of a times the conjugate of b."""
    both = np.einsum("npb,npb->nb", a.view(np.float32), b.view(np.float32))
    return both[:, ::2] + both[:, 1::2]


def gain_and_spread(batch: PathBatch) -> tuple[Floats, Floats]:
    """The sum of the paths' powers at one antenna, and the RMS spread of their delays."""
    n, power = len(batch.rows), np.abs(batch.amplitude[:, 0].astype(complex)) ** 2
    owner = np.repeat(np.arange(n), np.diff(batch.starts))
    gain = np.bincount(owner, power, n).astype(float)
    share = power / np.where(gain > 0, gain, 1)[owner]
    mean = np.bincount(owner, share * batch.delay, n)
    return gain, np.sqrt(np.bincount(owner, share * (batch.delay - mean[owner]) ** 2, n))
