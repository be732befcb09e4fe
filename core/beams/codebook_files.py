"""A user's own codebook, (beams, antennas), from `.npy`, `.mat` or any kind of table."""

import hashlib
import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.beams.codebook_tables import weights_in_table
from riskbeam.errors import InputError, first_few, require_file
from riskbeam.tables.packed import unpacked
from riskbeam.tables.text import read_bytes

MOST_VALUES = 1 << 20
MOST_BYTES = 64 * MOST_VALUES
_NUMERIC = (b"double", b"single", b"int", b"uint")  # MATLAB's classes


def read_codebook(path: Path, columns: int, rows: int) -> tuple[Numbers, str]:
    """Beams of unit norm for `columns` x `rows` antennas, and the digest of the file as read."""
    require_file("beams.file", path)
    data, moved = read_bytes(path, MOST_BYTES), False
    try:
        if data.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
            beams = np.lib.format.read_array(io.BytesIO(data))
        elif data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or path.suffix.lower() == ".mat":
            beams = _from_mat(data, path, columns * rows)
        else:
            beams, moved = weights_in_table(path, unpacked(path, data), columns * rows)
    except InputError as error:
        raise InputError(f"beams.file {error}") from None
    except Exception as error:  # each library fails in ways of its own on a damaged file
        raise InputError(
            f"beams.file {path} cannot be read ({error}); save one matrix as .npy, .mat or CSV"
        ) from None
    # Earlier releases kept the file's order, so their results from such a file are stale.
    digest = hashlib.sha256(data + b"in the order of its numbers" * moved).hexdigest()
    return _checked(beams, f"beams.file {path}", columns, rows), digest


def equal_beams(beams: Numbers, path: Path) -> tuple[str, ...]:
    """A warning, if some differ in a common phase at most."""
    lead = beams[np.arange(len(beams)), (np.abs(beams) > 0.5 / np.sqrt(beams.shape[1])).argmax(1)]
    alike = (beams * (np.abs(lead) / lead)[:, None]).view(float).round(6) + 0.0
    _, first, same = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    pairs = [f"{k} equals {own}" for k, own in enumerate(first[same.ravel()].tolist()) if k != own]
    if not pairs:
        return ()
    return (f"beams.file {path} holds equal beams: {first_few(pairs)}. Check its signs and rows",)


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
    beams = np.array(beams, complex, order="C")
    peak = np.abs(beams).max(axis=1, keepdims=True)
    if (bad := ~np.isfinite(peak) | (peak == 0)).any():
        raise InputError(f"{place}: beam {bad.argmax()} is all zero, NaN or infinite; mend it")
    beams /= peak
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def _from_mat(data: bytes, path: Path, antennas: int) -> Numbers:
    """The one matrix of numbers; among several, the one with a column for each antenna."""
    import h5py
    from scipy.io import loadmat

    if b"\x89HDF" in (data[:4], data[512:516]):  # saved with -v7.3
        with h5py.File(io.BytesIO(data), "r") as file:
            found = dict(_in_hdf5(file))
    else:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", DeprecationWarning)
            found = dict(_in_variables(loadmat(io.BytesIO(data))))
    matrices = {name: each for name, each in found.items() if each.size > 1}
    for fits in (lambda shape: min(shape) > 1, lambda shape: shape[1:] == (antennas,)):
        matrices = {name: each for name, each in matrices.items() if fits(each.shape)} or matrices
    if len(matrices) != 1:
        raise InputError(
            f"{path} holds {len(matrices)} matrices of numbers ({', '.join(matrices)}); "
            "save the codebook alone"
        )
    return matrices.popitem()[1]


def _in_variables(variables: dict[str, Any]) -> Iterator[tuple[str, Numbers]]:
    for name, value in variables.items():
        if hasattr(value, "toarray") and math.prod(value.shape) <= MOST_VALUES:
            yield name, value.toarray()
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct
            yield from _in_variables({f"{name}.{k}": value[k].item() for k in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and name[:2] != "__":
            yield name, value


def _in_hdf5(group: Any) -> Iterator[tuple[str, Numbers]]:
    """MATLAB stores by columns, and text as numbers."""
    from scipy.sparse import csc_array

    def numbers(array: Any) -> Numbers:
        values = array[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    for each in group.values():
        kind, name = np.bytes_(each.attrs.get("MATLAB_class", "double")), each.name[1:]
        if kind == b"struct":
            yield from _in_hdf5(each)
        elif not kind.startswith(_NUMERIC):
            continue
        elif "MATLAB_sparse" in each.attrs and "data" in each:
            shape = (int(each.attrs["MATLAB_sparse"]), len(each["jc"]) - 1)
            if math.prod(shape) <= MOST_VALUES:
                places = (each[k][()].astype(np.int64) for k in ("ir", "jc"))
                matrix = csc_array((numbers(each["data"]), *places), shape)
                matrix.check_format()
                yield name, matrix.toarray()
        elif 0 < getattr(each, "size", 0) <= MOST_VALUES:
            yield name, numbers(each).T
