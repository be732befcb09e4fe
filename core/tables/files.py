"""A table from a file of any kind. Its first bytes tell the kind, whatever its name."""

from pathlib import Path

from riskbeam.errors import InputError
from riskbeam.tables.csv_tables import parse_csv
from riskbeam.tables.packed import unpacked
from riskbeam.tables.table import MOST_BYTES, Header, Table, no_collections
from riskbeam.tables.text import read_bytes

_WORKBOOK, _PARQUET = b"PK\x03\x04", b"PAR1"
_OTHER_KINDS = {
    b"MATLAB 5.0 MAT": "a MATLAB file (writetable saves CSV)",
    b"MATLAB 7.3 MAT": "a MATLAB file (writetable saves CSV)",
    b"\x93NUMPY": "a NumPy array, which has no column names",
    b"\x89HDF": "an HDF5 file",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_OTHER_NAMES = {".mat": "a MATLAB file", ".npz": "a NumPy archive", ".pkl": "a Python pickle"}


def table_bytes(path: Path, growing: bool = False) -> bytes:
    """The file, unpacked if it is gzip."""
    return unpacked(path, read_bytes(path, MOST_BYTES), growing)


def is_text(data: bytes) -> bool:
    return not data.startswith((_WORKBOOK, _PARQUET, *_OTHER_KINDS))


def parse_table(path: Path, data: bytes, header: Header) -> Table:
    kinds = [kind for mark, kind in _OTHER_KINDS.items() if data.startswith(mark)]
    if b"\0" in data[:400] and path.suffix.lower() in _OTHER_NAMES:
        kinds.append(_OTHER_NAMES[path.suffix.lower()])
    if kinds:
        raise InputError(
            f"{path} is {kinds[0]}; save the table as CSV, .csv.gz, .xlsx or Parquet, with "
            f"{header.wanted}"
        )
    with no_collections():
        if data.startswith(_WORKBOOK):
            from riskbeam.tables.workbooks import parse_workbook

            return parse_workbook(path, data, header)
        if data.startswith(_PARQUET):
            from riskbeam.tables.parquet import parse_parquet

            return parse_parquet(path, data, header)
        return parse_csv(path, data, header)
