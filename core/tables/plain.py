"""Tables as programs write them, whose lines can be passed on without taking them apart."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices

BLOCK_BYTES = 1 << 18  # its arrays stay in the processor's cache
_COMMA, _END, _MINUS, _POINT, _ZERO = b",\n-.0"
_HARMLESS = bytes(set(range(32, 127)) - set(b'"=+@%')) + b"\n"
_RISKY = re.compile(rb"[,\n](?: |-(?![\d.]+(?:[eE]-?\d+)?[,\n]))")  # cells that we would rewrite
_MOST_DIGITS = 15  # doubles hold these exactly, so one division rounds as `float` does


@dataclass(frozen=True)
class Plain:
    header: str
    blocks: list[bytes]  # of whole lines
    values: list[Floats]  # of each block: (lines, chosen columns)


def plain_header(data: bytes) -> list[str] | None:
    found = re.match(rb"(?:\xef\xbb\xbf)?(\w+(?:,\w+)+)\r?\n", data[:100_000])
    return found[1].decode().split(",") if found else None


def read_plain(data: bytes, headers: list[str], columns: Sequence[int]) -> Plain | None:
    """None unless every line is ASCII, has all its cells, and needs no quoting or guarding."""
    blocks, values = [], []
    for block in _blocks(data):
        found = _numbers(block, len(headers), columns)
        if found is None:
            return None
        blocks.append(block)
        values.append(found)
    return Plain(",".join(headers), blocks, values)


def with_endings(block: bytes, endings: Sequence[bytes]) -> bytes:
    """Each line with its ending, which holds the line break."""
    return block.replace(b"\n", b"%b") % tuple(endings)


def _blocks(data: bytes) -> Iterator[bytes]:
    start = data.index(b"\n") + 1
    while start < len(data):
        stop = data.find(b"\n", start + BLOCK_BYTES) + 1 or len(data)
        block = data[start:stop]
        block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
        if block := block.rstrip(b"\n"):
            yield block + b"\n"
        start = stop


def _numbers(block: bytes, width: int, columns: Sequence[int]) -> Floats | None:
    if block.translate(None, _HARMLESS):
        return None
    if width > len(columns) and _RISKY.search(b"\n" + block):
        return None
    text = np.frombuffer(block, np.uint8)
    breaks = text == _END
    ends = np.flatnonzero(breaks | (text == _COMMA))
    if len(ends) != width * np.count_nonzero(breaks) or not breaks[ends[width - 1 :: width]].all():
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    found = [_short_decimals(text, starts[k::width], ends[k::width]) for k in columns]
    if all(each is not None for each in found):
        return np.array(found).T
    if b" " in block and _RISKY.search(b"\n" + block):
        return None
    try:
        values = np.loadtxt(
            io.BytesIO(block), delimiter=",", comments=None, usecols=columns, ndmin=2
        )
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _short_decimals(text: np.ndarray, starts: Indices, ends: Indices) -> Floats | None:
    """Cells such as -12.50, all at once, a character at a time. None if any is another."""
    negative = text[starts] == _MINUS
    length = ends - starts - negative
    longest = int(length.max())
    if longest > _MOST_DIGITS or length.min() < 1:
        return None
    length = length.astype(np.uint8)
    whole = np.zeros(len(starts))
    decimals, points = np.zeros((2, len(starts)), np.uint8)
    for back in range(longest, 0, -1):
        digit = text.take(ends - back, mode="clip") - np.uint8(_ZERO)
        digit *= length >= back
        point = digit == (_POINT - _ZERO) % 256
        digit *= ~point
        if digit.max() > 9:
            return None
        whole *= np.uint8(10) - np.uint8(9) * point
        whole += digit
        points += point
        decimals += point * np.uint8(back - 1)
    if points.max() > 1 or (points == length).any():
        return None
    whole /= (10.0 ** np.arange(_MOST_DIGITS)).take(decimals)
    return np.negative(whole, out=whole, where=negative)
