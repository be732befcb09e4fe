"""Step 4: the sum of a position's paths at each port. No atomic sums: they vary."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Complexes, Indices, Mask, Numbers
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.simulate.engine.device import (
    NONE,
    Row,
    bits,
    floats,
    opaque,
    put,
    row,
    uints,
    vectors,
    xyz,
)
from riskbeam.simulate.engine.fields.evaluation import Fields
from riskbeam.simulate.engine.fields.link import Link, Tones
from riskbeam.simulate.engine.specular.solving import Found

BLOCK = 8  # the most element pairs, and the most tones, that one lane sums
LAYERS_A_LANE = 6  # material sets and polarizations, which share their phases
PIECE_BYTES = 1 << 25  # of channels at a time


def _blocking(size: int) -> tuple[int, int]:
    """The width of a block, and how many cover the size."""
    width = min(1 << (size - 1).bit_length(), BLOCK)
    return width, -(-size // width)


class _Blocks:
    """The element pairs of a link, in blocks of equal width."""

    def __init__(self, link: Link) -> None:
        self.width, self.count = _blocking(link.elements)
        element = np.minimum(np.arange(self.count * self.width), link.elements - 1)
        rx, tx = np.divmod(element, len(link.tx_offsets))
        self._tx = vectors(link.tx_offsets[tx])
        self._rx = vectors(link.rx_offsets[rx]) if link.rx_offsets.any() else None

    def offsets(self, block: DeviceArray) -> list[list[DeviceArray]]:
        """For each pair of the block: the sending element's, and the receiving one's if any."""
        tables = [self._tx] if self._rx is None else [self._tx, self._rx]
        return [[xyz(row(t, block * self.width + k)) for t in tables] for k in range(self.width)]


def _steering(
    fields: Fields, path: DeviceArray, offsets: list[list[DeviceArray]]
) -> tuple[list[DeviceArray], DeviceArray]:
    """A path's phase at each pair of a block, and the path before it."""
    departure, facing = row(fields.departure, path), row(fields.facing, path)
    phasors = []
    for tx_offset, *rx_offset in offsets:
        phase = dr.dot(tx_offset, xyz(departure))
        if rx_offset:
            phase += dr.dot(rx_offset[0], xyz(facing))
        sine, cosine = dr.sincos(phase)
        phasors.append(mi.Complex2f(cosine, sine))
    return phasors, bits(departure.w)


def _gain(fields: Fields, index: DeviceArray) -> DeviceArray:
    return mi.Complex2f(*dr.gather(mi.Vector2f, fields.gain, index))


def sum_paths(
    link: Link, found: Found, fields: Fields, sets: int, tones: Tones, doppler: DeviceArray | None
) -> Iterator[tuple[slice, Numbers]]:
    """Channels (n, sets, rx, tx, *tones) of the positions, a stretch at a time."""
    blocks, layers = _Blocks(link), sets * link.pairs
    count, n = math.prod(tones.shape), dr.width(found.last)
    padded = math.prod(_blocking(count))
    step = max(1, PIECE_BYTES // (8 * layers * blocks.count * blocks.width * padded))
    gains = _port_gains(found, fields, blocks, layers) if tones.shape else None

    def launch(start: int) -> DeviceArray:
        rows = range(start, min(start + step, n))
        if gains is None:
            return _at_carrier(found, fields, blocks, layers, rows)
        flat = dr.empty(mi.Float, 2 * len(rows) * layers * blocks.count * blocks.width * padded)
        places = np.arange(len(rows))
        _at_tones(found, fields, blocks, layers, rows, gains, tones, doppler, flat, places)
        return flat

    flat = launch(0)
    for start in range(0, n, step):
        values = flat.numpy().view(np.complex64)
        if start + step < n:  # the next piece is summed while the caller copies this one
            flat = launch(start + step)
        values = values.reshape(-1, sets, link.pairs, blocks.count * blocks.width, padded)
        values = values[:, :, :, : link.elements, :count]
        values = values.reshape(*values.shape[:4], *tones.shape)
        yield slice(start, start + step), link.antennas_last(values)


def sum_in_place(
    link: Link, found: Found, fields: Fields, tones: Tones, doppler: DeviceArray | None,
    out: Numbers, batch: Indices,
) -> bool:  # fmt: skip
    """Writes a band's sums straight into `out[batch]`, where the kernel's order is that of `out`
    and Dr.Jit shares its memory. That spares a copy of the largest array. False if it did not."""
    blocks, count, layers = _Blocks(link), math.prod(tones.shape), out.shape[1] * link.pairs
    padded = link.elements % blocks.width or count % _blocking(count)[0]
    reordered = len(link.tx_patterns) > 1 and len(link.rx_offsets) > 1
    on_cpu = dr.backend_v(mi.Float) == dr.JitBackend.LLVM
    fits = 1 << 10 < out.size < 1 << 30 and out.flags.c_contiguous and not out.ctypes.data % 64
    if not (tones.shape and on_cpu and fits) or padded or reordered:
        return False
    flat = mi.Float(out.reshape(-1).view(np.float32))
    gains = _port_gains(found, fields, blocks, layers)
    _at_tones(found, fields, blocks, layers, range(len(batch)), gains, tones, doppler, flat, batch)
    return bool(flat.numpy().ctypes.data == out.ctypes.data)


def count_paths(found: Found, fields: Fields, pairs: int) -> tuple[NDArray[np.int32], Mask]:
    """For each position: its paths under the first material set, and whether one is direct."""
    paths = opaque(mi.UInt32, found.count)

    def add(path: DeviceArray, count: DeviceArray, direct: DeviceArray) -> tuple[DeviceArray, ...]:
        _, previous, interactions, _ = dr.gather(mi.Vector4u, found.links, path)
        carries = mi.Bool(False)  # metal passes nothing
        for pair in range(pairs):
            carries |= dr.any(dr.gather(mi.Vector2f, fields.gain, pair * paths + path) != 0)
        return previous, dr.select(carries, count + 1, count), direct | (interactions == 0)

    state = (mi.UInt32(found.last), mi.Int32(0), mi.Bool(False))
    _, count, direct = dr.while_loop(state, lambda path, *_: path != NONE, add)
    dr.eval(count, direct)
    return count.numpy(), direct.numpy()


def steering_vectors(link: Link, departure: Numbers) -> Complexes:
    """(paths, tx elements) from the directions in which the paths leave."""
    width, blocks = _blocking(len(link.tx_offsets))
    lane = dr.arange(mi.UInt32, max(len(departure), 2) * blocks)
    block, path = _split(lane, blocks)
    offsets = vectors(np.resize(link.tx_offsets, (width * blocks, 3)))
    direction = xyz(row(vectors(departure), path))
    phases = [dr.dot(xyz(row(offsets, block * width + k)), direction) for k in range(width)]
    flat = dr.empty(mi.Float, 2 * width * dr.width(lane))
    put(flat, _row([_phasor(phase * dr.inv_two_pi) for phase in phases]), lane)
    values = flat.numpy().view(np.complex64).reshape(-1, width * blocks)
    return values[: len(departure), : len(link.tx_offsets)]


def _split(lane: DeviceArray, *sizes: int) -> list[DeviceArray]:
    """A lane's place along each axis, the fastest first, and along the one that is left."""
    places = []
    for size in (opaque(mi.UInt32, each) for each in sizes):
        rest = lane // size
        places.append(lane - rest * size)
        lane = rest
    return [*places, lane]


def _at_carrier(
    found: Found, fields: Fields, blocks: _Blocks, layers: int, rows: range
) -> DeviceArray:
    together = min(layers, LAYERS_A_LANE)
    lane = dr.arange(mi.UInt32, len(rows) * -(-layers // together) * blocks.count)
    block, group, position = _split(lane, blocks.count, -(-layers // together))
    n_paths, n_layers = opaque(mi.UInt32, found.count), opaque(mi.UInt32, layers)
    own = [group * together + k for k in range(together)]
    firsts = [dr.minimum(layer, n_layers - 1) * n_paths for layer in own]
    offsets = blocks.offsets(block)

    def add(path: DeviceArray, sums: list[list[DeviceArray]]) -> tuple[DeviceArray, ...]:
        phasors, previous = _steering(fields, path, offsets)
        gains = [_gain(fields, first + path) for first in firsts]
        return previous, [
            [total + gain * phasor for total, phasor in zip(layer, phasors, strict=True)]
            for gain, layer in zip(gains, sums, strict=True)
        ]

    last = dr.gather(mi.UInt32, found.last, position + opaque(mi.UInt32, rows.start))
    state = (last, [[mi.Complex2f(0) for _ in offsets] for _ in own])
    _, sums = dr.while_loop(state, lambda path, _: path != NONE, add)
    flat = dr.empty(mi.Float, 2 * blocks.width * len(rows) * layers * blocks.count)
    for layer, totals in zip(own, sums, strict=True):
        at = (position * n_layers + layer) * opaque(mi.UInt32, blocks.count) + block
        put(flat, _row(totals), at, layer < n_layers)
    dr.eval(flat)
    return flat


def _port_gains(found: Found, fields: Fields, blocks: _Blocks, layers: int) -> DeviceArray:
    """A table with a row of gains for each path, layer and block, since tones share them."""
    lane = dr.arange(mi.UInt32, found.count * layers * blocks.count)
    block, layer, path = _split(lane, blocks.count, layers)
    gain = _gain(fields, layer * opaque(mi.UInt32, found.count) + path)
    phasors, _ = _steering(fields, path, blocks.offsets(block))
    flat = dr.empty(mi.Float, 2 * blocks.width * dr.width(lane))
    put(flat, _row([gain * phasor for phasor in phasors]), lane)
    dr.eval(flat)
    return flat


def _at_tones(
    found: Found, fields: Fields, blocks: _Blocks, layers: int, rows: range,
    gains: DeviceArray, tones: Tones, doppler: DeviceArray | None, flat: DeviceArray,
    places: Indices,
) -> None:  # fmt: skip
    """Writes the sums of `rows` at their `places` in `flat`."""
    width, count = _blocking(math.prod(tones.shape))
    table, groups = floats(np.resize(tones.pairs(), (width * count, 2))), layers * blocks.count
    lane = dr.arange(mi.UInt32, len(rows) * groups * count)
    stretch, group, position = _split(lane, count, groups)
    own = [dr.gather(mi.Vector2f, table, stretch * width + k) for k in range(width)]
    n_groups, n_stretches = opaque(mi.UInt32, groups), opaque(mi.UInt32, count)

    def add(path: DeviceArray, sums: list[list[DeviceArray]]) -> tuple[DeviceArray, ...]:
        delay = dr.gather(mi.Float, fields.delay, path)
        shift = 0 if doppler is None else dr.gather(mi.Float, doppler, path)
        phasors = [_phasor(time * shift - frequency * delay) for time, frequency in own]
        shape = (2 * blocks.width, dr.width(path))
        parts = dr.gather(Row, gains, path * n_groups + group, shape=shape)
        added = [
            [
                dr.fma(mi.Complex2f(parts[2 * k], parts[2 * k + 1]), phasor, total)
                for phasor, total in zip(phasors, port, strict=True)
            ]
            for k, port in enumerate(sums)
        ]
        return dr.gather(mi.UInt32, found.links, 4 * path + 1), added

    last = dr.gather(mi.UInt32, found.last, position + opaque(mi.UInt32, rows.start))
    state = (last, [[mi.Complex2f(0) for _ in own] for _ in range(blocks.width)])
    _, sums = dr.while_loop(state, lambda path, _: path != NONE, add)
    first = (dr.gather(mi.UInt32, uints(places), position) * n_groups + group) * blocks.width
    for k, port in enumerate(sums):
        put(flat, _row(port), (first + k) * n_stretches + stretch)
    dr.eval(flat)


def _phasor(turns: DeviceArray) -> DeviceArray:
    """exp(2j pi turns), to 1e-6: a short series for a quarter of the angle, doubled twice."""
    angle = (turns - dr.round(turns)) * (dr.pi / 2)
    square, sine, cosine = angle * angle, mi.Float(1), mi.Float(1)
    for k in (8, 6, 4, 2):
        sine = dr.fma(sine, square * (-1 / (k * (k + 1))), 1)
        cosine = dr.fma(cosine, square * (-1 / (k * (k - 1))), 1)
    return dr.square(dr.square(mi.Complex2f(cosine, sine * angle)))


def _row(values: list[DeviceArray]) -> DeviceArray:
    return Row([part for value in values for part in value])
