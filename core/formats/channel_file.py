"""`channels.h5`: the channels at a list of positions, and opening it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError, require_readable_version

CHANNELS = "channels.h5"
FORMAT = "riskbeam-channels"
FORMAT_VERSION = 1
ANGLES = ("theta_t", "phi_t", "theta_r", "phi_r")


@dataclass(frozen=True)
class Array:
    shape: tuple[int, ...]
    dtype: str
    units: str


def channel_arrays(
    n: int, antennas: int, subcarriers: int, paths: int, depth: int
) -> dict[str, Array]:
    """By their names in the file. 0 subcarriers is the carrier alone; 0 paths lists none."""
    band = (subcarriers,) if subcarriers else ()
    arrays = {
        "position": Array((n, 3), "<f8", "m"),
        "blocked": Array((n,), "?", "1 (boolean)"),
        "channel": Array((n, 1, antennas, *band), "<c8", "1 (linear amplitude)"),
        "path_gain": Array((n,), "<f4", "1 (linear power)"),
        "delay_spread": Array((n,), "<f4", "s"),
        "path_count": Array((n,), "<i4", "1 (count)"),
        "line_of_sight": Array((n,), "?", "1 (boolean)"),
    }
    listed = {
        "paths/gain": Array((n, paths), "<c8", "1 (linear amplitude)"),
        "paths/delay": Array((n, paths), "<f4", "s"),
        **{f"paths/{name}": Array((n, paths), "<f4", "rad") for name in ANGLES},
        "paths/kinds": Array((n, paths, max(depth, 1)), "u1", "1 (Sionna's InteractionType)"),
        "paths/vertices": Array((n, paths, max(depth, 1), 3), "<f8", "m"),
        "paths/dropped": Array((n,), "<f4", "1 (share of the power)"),
    }
    return arrays | listed if paths else arrays


def create_channel_frame(
    file: h5py.File,
    arrays: Mapping[str, Array],
    attributes: Mapping[str, object],
    frequencies: Numbers | None,
) -> None:
    """Everything but the rows' values. Their room is contiguous, and set aside at once."""
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    file.attrs.update({name: json.dumps(value) for name, value in attributes.items()})
    if frequencies is not None:
        file.create_dataset("frequencies", data=frequencies).attrs["units"] = "Hz"
    for name, array in arrays.items():
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        made = file.create_dataset(name, array.shape, array.dtype, dcpl=early, fill_time="never")
        made.attrs["units"] = array.units


def open_channels(path: str | os.PathLike[str]) -> h5py.File:
    """Opens a file of `riskbeam channels`, or the one in a folder of results, for reading."""
    path = Path(path, CHANNELS) if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path, or run `riskbeam channels`")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        cause = "is open for writing; close it" if error.errno == 11 else "is damaged; restore it"
        raise InputError(f"{path} {cause} ({error})") from None
    try:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(f"{path} is an HDF5 file, but none of `riskbeam channels`")
        version = file.attrs.get("format_version")
        version = version.item() if isinstance(version, np.generic) else version
        require_readable_version(version, FORMAT_VERSION, path)
    except BaseException:
        file.close()
        raise
    return file
