"""A table from a Parquet file."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from riskbeam.errors import InputError
from riskbeam.tables.packed import damaged, too_large, unpacking_limit
from riskbeam.tables.table import Header, Stored, Table, from_bare_rows

_CELL_BYTES = 8


def parse_parquet(path: Path, data: bytes, header: Header) -> Table:
    try:
        return _parse(path, data, header)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise damaged(path, "Parquet file", error) from None


def _parse(path: Path, data: bytes, header: Header) -> Table:
    limit, layout = unpacking_limit(len(data)), pq.read_metadata(pa.BufferReader(data))
    stated = sum(
        max(chunk.total_uncompressed_size, _CELL_BYTES * chunk.num_values)
        for group in map(layout.row_group, range(layout.num_row_groups))
        for chunk in map(group.column, range(group.num_columns))
    )
    if max(stated, _CELL_BYTES * layout.num_rows * layout.num_columns) > limit:
        raise too_large(path, limit)
    # As dictionaries, a long text that many rows share is held once.
    file = pq.ParquetFile(
        pa.BufferReader(data),
        read_dictionary=range(layout.num_columns),
        page_checksum_verification=True,
    )
    stored = file.read(use_threads=False)
    stored.validate(full=True)
    headers, columns = [], []
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        if not name.startswith("__index_level_"):  # pandas' row labels
            headers.append(name.strip())
            columns.append([cell for chunk in column.chunks for cell in _texts(chunk)])
    if sum(sum(map(len, column)) for column in columns) > 4 * limit:
        raise too_large(path, limit)
    if header.bare:
        return from_bare_rows(path, [headers, *map(list, zip(*columns, strict=True))])
    if not header.is_row(headers):
        raise InputError(f"{path} lacks {header.wanted}; name its columns so")
    return Table(path, headers, list(columns), np.arange(stored.num_rows) + 2)


def _texts(cells: pa.Array) -> Sequence[str]:
    kind = cells.type
    if pa.types.is_dictionary(kind):
        texts = _texts(cells.dictionary)
        return ["" if k is None else texts[k] for k in cells.indices.to_pylist()]
    number = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    text = Stored if number else str
    with suppress(pa.ArrowException, UnicodeError):  # lists, identifiers and other bytes
        if not isinstance(kind, pa.BaseExtensionType):
            return ["" if k is None else text(k) for k in cells.cast(pa.string()).to_pylist()]
    try:
        return ["" if cell is None else _plain(cell) for cell in cells.to_pylist()]
    except (pa.ArrowException, ValueError, OverflowError):  # such as a date past Python's last
        return [""] * len(cells)


def _plain(cell: object) -> str:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
