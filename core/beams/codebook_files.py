"""A user's own codebook, (beams, antennas), from `.npy`, `.mat` or a table of text."""

import csv
import hashlib
import io
import re
import warnings
from pathlib import Path

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError
from riskbeam.tables.text import decode, read_bytes

MOST_VALUES = 1 << 20
MOST_BYTES = 64 * MOST_VALUES


def read_codebook(path: Path, columns: int, rows: int) -> tuple[Numbers, str]:
    """Beams of unit norm for `columns` x `rows` antennas, and the digest of the file as read."""
    if not path.is_file():
        raise InputError(f"beams.file {path} does not exist; paths count from the experiment file")
    read = {".npy": _from_npy, ".mat": _from_mat}.get(path.suffix.lower(), _from_text)
    data = read_bytes(path, MOST_BYTES)
    try:
        beams = read(data, path)
    except InputError:
        raise
    except Exception as error:  # each library fails in ways of its own on a damaged file
        raise InputError(
            f"beams.file {path} cannot be read ({error}); save one matrix as .npy, .mat or CSV"
        ) from None
    return _checked(beams, f"beams.file {path}", columns, rows), hashlib.sha256(data).hexdigest()


def _checked(beams: Numbers, place: str, columns: int, rows: int) -> Numbers:
    antennas = columns * rows
    if beams.dtype.kind not in "iufc":
        raise InputError(f"{place} holds {beams.dtype}, but should hold complex weights")
    if beams.ndim != 2 or beams.shape[1] != antennas or not len(beams):
        turned = beams.ndim == 2 and len(beams) == antennas
        raise InputError(
            f"{place} has shape {beams.shape}, but should be (beams, {antennas}) for "
            f"{columns} x {rows} antennas; "
            + ("transpose it" if turned else "mend it, or base_station.antennas and rows")
        )
    if beams.size > MOST_VALUES:
        raise InputError(f"{place} has {beams.size:,} weights, past the limit of {MOST_VALUES:,}")
    beams = np.array(beams, complex)
    peak = np.abs(beams).max(axis=1, keepdims=True)
    if (bad := ~np.isfinite(peak) | (peak == 0)).any():
        raise InputError(f"{place}: beam {bad.argmax()} is all zero, NaN or infinite; mend it")
    beams /= peak
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def _from_npy(data: bytes, _: Path) -> Numbers:
    return np.lib.format.read_array(io.BytesIO(data))


def _from_mat(data: bytes, path: Path) -> Numbers:
    import h5py
    from scipy.io import loadmat

    if b"\x89HDF" in (data[:4], data[512:516]):  # saved with -v7.3, which stores by columns
        with h5py.File(io.BytesIO(data), "r") as file:
            stored = {k: v for k, v in file.items() if 0 < getattr(v, "size", 0) <= MOST_VALUES}
            found = {name: array[()].T for name, array in stored.items()}
        found = {k: v["real"] + 1j * v["imag"] if v.dtype.names else v for k, v in found.items()}
    else:
        with warnings.catch_warnings(action="error"):
            found = loadmat(io.BytesIO(data))
    matrices = {k: v for k, v in found.items() if k[:2] != "__" and np.size(v) > 1}
    if len(matrices) != 1:
        raise InputError(
            f"beams.file {path} holds {len(matrices)} matrices ({', '.join(matrices)}); "
            "save the codebook alone"
        )
    return np.asarray(*matrices.values())


def _from_text(data: bytes, path: Path) -> Numbers:
    """One beam a line, as NumPy, pandas, MATLAB and spreadsheets write complex numbers."""
    text = decode(data, path).text.replace("\u2212", "-")
    lines = [
        line
        for line in text.splitlines()
        if line.strip(" \t,;\xa0") and not re.match(r"\s*(#|%|sep=)", line)
    ]
    mark = next((each for each in ";\t," if lines and each in lines[-1]), " ")
    table = [
        [cell.strip() for cell in row]
        for row in csv.reader(lines, delimiter=mark, skipinitialspace=True)
    ]
    table = _without_labels(table, path) if table else table
    beams = []
    for k, row in enumerate(table):
        while not row[-1]:
            row.pop()
        values = [_number(cell) for cell in row]
        if None in values or len(row) != len(table[0]):
            cause = f"{len(row)} weights, not {len(table[0])}"
            cause = repr(row[values.index(None)][:30]) if None in values else cause
            raise InputError(
                f"beams.file {path}: beam {k} has {cause}; write one beam a line, with each "
                "weight as 0.5-0.5j"
            )
        beams.append(values)
    return np.array(beams, complex)


def _without_labels(table: list[list[str]], path: Path) -> list[list[str]]:
    first = table[0]
    if not first[0] and _counts(first[1:]):  # a header and an index, as pandas writes them
        return [row[1:] for row in table[1:]]
    numbered = _counts(first) and len(first) > 1 and len(table) > 1
    if numbered and len(first) == 2:
        raise InputError(
            f"beams.file {path}: its first line may be a header or a beam; delete it, or write "
            "its weights as 1+0j"
        )
    return table[1:] if numbered or all(_number(cell) is None for cell in first) else table


def _counts(cells: list[str]) -> bool:
    """Whether they number the antennas, from 0 or from 1."""
    numbers = [_number(cell) for cell in cells if cell]
    if any(re.search("[ijIJ]", cell) for cell in cells):
        return False
    return any(numbers == [*range(start, start + len(numbers))] for start in (0, 1))


def _number(cell: str) -> complex | None:
    plain = re.sub(r"\s", "", cell).replace(",", ".").replace("+-", "-")
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", plain))
    except ValueError:
        return None
