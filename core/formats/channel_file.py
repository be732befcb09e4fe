"""`channels.h5`: the channels at a list of positions, and opening it."""

import os
from pathlib import Path

import h5py

from riskbeam.formats.hdf5_reading import opening
from riskbeam.formats.hdf5_writing import Array
from riskbeam.formats.records import Format

CHANNELS = "channels.h5"
FORMAT = Format("riskbeam-channels", 1)
ANGLES = ("theta_t", "phi_t", "theta_r", "phi_r")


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


def open_channels(path: str | os.PathLike[str]) -> h5py.File:
    """Opens a file of `riskbeam channels`, or the one in a folder of results, for reading."""
    path = Path(path, CHANNELS) if Path(path).is_dir() else Path(path)
    with opening(path, FORMAT, "channels", "none of `riskbeam channels`") as file:
        return file
