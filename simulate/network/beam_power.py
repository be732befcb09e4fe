"""Each beam's power as a local mean, in which the powers of the paths add."""

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers, Singles, slices
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import Row, opaque, put, row, uints
from riskbeam.simulate.network.antennas import Sent, angles_deg
from riskbeam.stations import Station

BLOCK = 8  # the most lags that one lane sums
MOST_VALUES = 1 << 20  # that a step holds


class BeamPower:
    """On a regular array, the mean product of two antennas' signals depends on their lag alone.
    So a path is visited once for each lag, and not once for each antenna and beam."""

    def __init__(self, station: Station, weights: Numbers) -> None:
        """`weights` is (beams, antennas), unless the station has measured beams."""
        self._measured, self._rows = station.beams, station.rows
        self._width = min(station.columns, BLOCK)
        self._blocks = -(-station.columns // self._width)
        self.beams = len(station.beams or weights)
        if not station.beams:
            self._of_lags = self._matrix(weights.reshape(-1, station.columns, station.rows))

    def __call__(self, sent: Sent, starts: Indices) -> Singles:
        """(positions, beams) of received over sent power."""
        power = np.zeros((len(starts) - 1, self.beams), np.float32)
        if self._measured:
            owner, paths = np.repeat(np.arange(len(power)), np.diff(starts)), sent.rows
            for some in _whole_positions(starts, MOST_VALUES // (8 * self.beams)):
                gain = self._measured.toward(*angles_deg(paths[some])) * paths[some, 3:]
                reached, first = np.unique(owner[some], return_index=True)
                power[reached] = np.add.reduceat(gain, first)
        else:
            for rows in slices(len(power), MOST_VALUES // max(self._of_lags.shape)):
                lags = self._lags(sent, starts[rows.start : rows.stop + 1])
                power[rows] = np.maximum(lags @ self._of_lags, 0)  # by rounding, it can be less
        return power

    def _matrix(self, weights: Numbers) -> Floats:
        """From the real and imaginary parts of the lags, in the kernel's order, to the beams."""
        _, columns, rows = weights.shape
        spectrum = np.fft.fft2(weights.astype(complex), (2 * columns, 2 * rows))
        lags = np.fft.ifft2(np.abs(spectrum) ** 2)[:, :columns, np.arange(1 - rows, rows)]
        lags[:, 1:] *= 2  # for the negative lags across, which mirror these
        lags = np.pad(lags, ((0, 0), (0, self._blocks * self._width - columns), (0, 0)))
        return np.stack([lags.real, lags.imag], -1).transpose(2, 1, 3, 0).reshape(-1, len(weights))

    def _lags(self, sent: Sent, starts: Indices) -> Singles:
        n, across = len(starts) - 1, opaque(mi.UInt32, self._blocks)
        each = opaque(mi.UInt32, (2 * self._rows - 1) * self._blocks)
        lane = dr.arange(mi.UInt32, max(n, 2) * each[0])
        position = lane // each
        own = lane - position * each
        down = mi.Float(own // across) - opaque(mi.Float, self._rows - 1)
        first, table = mi.Float(own % across * self._width), uints(starts)
        stop = dr.gather(mi.UInt32, table, position + 1)

        def add(path: DeviceArray, sums: list[DeviceArray]) -> tuple[DeviceArray, ...]:
            _, left, up, power = row(sent.table, path)
            term, step = _phasor(first * left - down * up) * power, _phasor(left)
            added = []
            for total in sums:
                added.append(total + term)
                term = term * step
            return path + 1, added

        state = (
            dr.gather(mi.UInt32, table, position),
            [mi.Complex2f(0) for _ in range(self._width)],
        )
        _, sums = dr.while_loop(state, lambda path, _: path < stop, add)
        flat = dr.empty(mi.Float, 2 * self._width * dr.width(lane))
        put(flat, Row([part for total in sums for part in total]), lane)
        return flat.numpy().reshape(max(n, 2), -1)[:n]


def _phasor(half_turns: DeviceArray) -> DeviceArray:
    sine, cosine = dr.sincos(dr.pi * half_turns)
    return mi.Complex2f(cosine, sine)


def _whole_positions(starts: Indices, paths: int) -> list[slice]:
    """Stretches of about so many paths."""
    edges = np.unique([*starts[np.searchsorted(starts, range(0, starts[-1], paths))], starts[-1]])
    return list(map(slice, edges[:-1], edges[1:]))
