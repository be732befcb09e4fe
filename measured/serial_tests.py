"""Whether the order of some rows could be a random one."""

import numpy as np
from scipy import fft
from scipy.special import gammaln

from riskbeam.arrays import Floats, Indices, Numbers

FEWEST_ROWS = 30  # below which nothing can be judged
STRETCHES, STRETCH = 4, 4096  # of a long table, that are looked at
CHANCE = 1e-4  # that rows in a random order seem not to be
WAVES = 24  # at each scale
LEAST_LIKENESS = 0.1  # as if so many rows had a twin; less hardly widens an error


def stretches(count: int) -> Indices:
    """All rows, or a few runs of them from all over the table."""
    if count <= STRETCHES * STRETCH:
        return np.arange(count)
    starts = np.linspace(0, count - STRETCH, STRETCHES).astype(np.intp)
    return (starts[:, None] + np.arange(STRETCH)).ravel()


def is_sorted(values: Numbers) -> bool:
    """Either way, and not by luck."""
    if not ((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()):
        return False
    ties = np.unique(values, return_counts=True)[1]
    orders = gammaln(len(values) + 1) - gammaln(ties + 1).sum()
    return bool(len(ties) > 2 and orders > -2 * np.log(CHANCE))


def is_sorted_in_runs(values: Numbers) -> bool:
    """Also where each of several files was sorted. By luck, half the steps would go up."""
    up, down = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return is_sorted(values) or bool(up + down >= FEWEST_ROWS and max(up, down) > 6 * min(up, down))


def lag_of_likeness(values: Floats, scales: int) -> str | None:
    """In words, how far apart the rows of (n, k) values are that are more alike than others.

    Random waves measure likeness, at `scales` octaves from the usual distance down. It is summed
    at each lag, and over bands of lags for devices that take no fixed turns.
    """
    n, generator = len(values), np.random.default_rng(0)
    distances = np.linalg.norm(values - generator.permutation(values), axis=1)
    if not distances.any():
        return None
    values = (values - np.median(values, axis=0)) / np.median(distances[distances > 0])
    after, last = _bands(n)
    pairs = (last - after) * (n - (after + 1 + last) / 2)
    surprise, ratio = np.log(scales * len(pairs) / CHANCE), np.zeros(len(pairs))
    for scale in 2.0 ** np.arange(scales):
        phase = values @ generator.normal(0, scale, (values.shape[1], WAVES))
        waves = np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(WAVES)
        waves -= waves.mean(axis=0)
        spectrum = np.abs(fft.rfft(waves.T, length := fft.next_fast_len(2 * n))) ** 2
        up_to = fft.irfft(spectrum.sum(axis=0), length).cumsum()
        # Laurent and Massart's bound on a quadratic form, were the waves normal.
        spread = np.linalg.eigvalsh(waves.T @ waves / n)
        by_luck = np.sqrt(2 * surprise * pairs * (spread**2).sum())
        by_luck += surprise * spread[-1] * (last - after)
        # Rows that keep clear of each other are those of devices in turn, too.
        likeness = np.abs(up_to[last] - up_to[after] + pairs * spread.sum() / (n - 1))
        ratio = np.maximum(ratio, likeness / np.maximum(by_luck, LEAST_LIKENESS * n))
    if ratio.max() <= 1:
        return None
    at = np.argmax(ratio > max(1, 0.9 * ratio.max()))
    return f"{after[at] + 1:,} to " * int(last[at] > after[at] + 1) + f"{last[at]:,}"


def _bands(n: int) -> tuple[Indices, Indices]:
    """The lag before each, and its last."""
    lags, ends = np.arange(n // 2), np.unique(np.geomspace(2, n / 4, 16).astype(np.intp))
    return np.concatenate([lags, 0 * ends, ends // 2]), np.concatenate([lags + 1, ends, ends])
