"""Tables as programs write them, whose lines can be passed on without taking them apart."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from riskbeam.arrays import Floats

BLOCK_BYTES = 1 << 19  # its arrays stay in the processor's cache
# The cells that we would rewrite: those that start with a space, or as a formula does.
_RISKY = {
    **{mark: re.compile(re.escape(mark) + rb"(?<![^,\n].)") for mark in (b" ", b"=", b"+", b"@")},
    b"-": re.compile(rb"-(?<![^,\n].)(?![\d.]+(?:[eE][+-]?\d+)?[,\n])"),
}


def with_commas(data: bytes) -> bytes:
    """A table with tabs or semicolons between its cells, and no comma in them, as plain CSV."""
    marks = [mark for mark in (b"\t", b";") if mark in data[: data.find(b"\n")]]
    return data.replace(marks[0], b",") if marks and b"," not in data else data


def plain_header(data: bytes) -> list[str] | None:
    name = rb"\w(?:[\w ()\[\]]*[\w)\]])?"
    found = re.match(rb"(?:\xef\xbb\xbf)?(%b(?:,%b)+)\r?\n" % (name, name), data[:100_000])
    return found[1].decode().split(",") if found else None


def blocks(data: bytes) -> Iterator[bytes]:
    """The lines under the header, some thousands at a time."""
    start = data.index(b"\n") + 1
    while start < len(data):
        stop = data.find(b"\n", start + BLOCK_BYTES) + 1 or len(data)
        block = data[start:stop]
        block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
        if block := block.rstrip(b"\n"):
            yield block + b"\n"
        start = stop


def plain_numbers(block: bytes, width: int, columns: Sequence[int]) -> Floats | None:
    """(lines, columns). None unless every line is UTF-8, has all its cells, holds finite numbers
    in those columns, and needs no quoting or guarding."""
    import pyarrow as pa
    from pyarrow import csv

    if any(mark in block for mark in b'"\r\t\0\x1a'):
        return None
    for mark, risky in _RISKY.items():
        if (mark != b"-" or width > len(columns)) and mark in block and risky.search(block):
            return None
    names, every = list(map(str, columns)), list(map(str, range(width)))
    try:
        block.decode()
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=every),
            csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.float64()),
                null_values=[],
                include_columns=names,
            ),
        )
    except ValueError:
        return None
    # Arrow's own conversion to NumPy would import pandas.
    values = np.array(
        [
            np.concatenate([np.frombuffer(c.buffers()[1], float, len(c)) for c in column.chunks])
            for column in table.columns
        ]
    )
    return values.T if np.isfinite(values).all() else None


def with_endings(block: bytes, endings: Sequence[bytes]) -> bytes:
    """Each line with its ending, which holds the line break."""
    return block.replace(b"%", b"%%").replace(b"\n", b"%b") % tuple(endings)
