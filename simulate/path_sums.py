"""Sums over each position's paths: at the carrier, at subcarriers, and as a mean over a band."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskbeam.arrays import Complexes, Floats, Indices, Numbers, Singles
from riskbeam.simulate.engine.channels import PathBatch, phasors

BLOCK_VALUES = 1 << 17  # complex numbers that a step holds


def path_terms(batch: PathBatch, width: int) -> Iterator[tuple[Indices, Numbers, Singles]]:
    """Some rows, their paths' terms (rows, paths, antennas) and delays (rows, paths).

    Positions with as many paths go together, so that no sum depends on its company. `width` is
    the number of beams or subcarriers that the caller will work out.
    """
    counts, antennas = np.diff(batch.starts), batch.steering.shape[1]
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        step = max(1, BLOCK_VALUES // (max(count, antennas) * max(count, width)))
        for some in np.split(alike, range(step, len(alike), step)):
            paths = batch.starts[some, None] + np.arange(count)
            terms = batch.steering[paths] * batch.amplitude[paths, :1]
            yield batch.rows[some], terms, batch.delay[paths]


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
    exact, weights = replace(batch, rows=np.arange(n)), weights.astype(np.complex64)
    if batch.diffuse is not None:
        for rows, terms, _ in path_terms(exact.only(batch.diffuse), beams):
            parts = (terms @ weights).view(np.float32)
            both = np.einsum("npb,npb->nb", parts, parts)
            channel[rows], power[rows] = terms.sum(axis=1), both[:, ::2] + both[:, 1::2]
        exact = exact.only(~batch.diffuse)
    for rows, terms, delays in path_terms(exact, beams):
        channel[rows] += terms.sum(axis=1)
        power[rows] += band_mean(terms @ weights, delays, bandwidth_hz)
    return channel, power


def band_mean(gains: Numbers, delays: Singles, bandwidth_hz: float) -> Singles:
    """Complex (n, paths, beams) and (n, paths) give (n, beams).

    Over a flat band, the product of two paths' terms averages to the sinc of the bandwidth times
    the difference of their delays.
    """
    turn = (delays - delays[:, :1]) * np.float32(np.pi * bandwidth_hz)
    apart = np.maximum(np.abs(turn[:, :, None] - turn[:, None, :]), np.float32(1e-6))
    parts = gains.astype(np.complex64, copy=False).view(np.float32)
    both = np.einsum("npb,npb->nb", (np.sin(apart) / apart) @ parts, parts)
    return np.maximum(both[:, ::2] + both[:, 1::2], 0)


def gain_and_spread(batch: PathBatch) -> tuple[Floats, Floats]:
    """The sum of the paths' powers at one antenna, and the RMS spread of their delays."""
    n, power = len(batch.rows), np.abs(batch.amplitude[:, 0].astype(complex)) ** 2
    owner = np.repeat(np.arange(n), np.diff(batch.starts))
    gain = np.bincount(owner, power, n).astype(float)
    share = power / np.where(gain > 0, gain, 1)[owner]
    mean = np.bincount(owner, share * batch.delay, n)
    return gain, np.sqrt(np.bincount(owner, share * (batch.delay - mean[owner]) ** 2, n))
