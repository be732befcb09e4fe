"""The arrays of a dataset, and how they must fit each other."""

import difflib
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from riskbeam.errors import InputError
from riskbeam.formats.records import Format

FORMAT = Format("riskbeam-dataset", 3)  # version 2 adds the radio map, and 3 the network
SPLITS = ("calibration", "test", "training")
RADIO_MAP = "radio_map"
NETWORK = "network"
LEVELS = "levels"  # an attribute: a drive test's absolute levels against its scene
SURVEY = "survey"  # the attribute of sweeps that were taken at drawn spots

Group: TypeAlias = Any  # of arrays by name: an h5py group, or a dict


class Column(NamedTuple):
    axes: tuple[str | int, ...]  # after the first, which counts the rows
    dtype: str
    units: str


SAMPLE_COLUMNS = {
    "estimated_position": Column((3,), "<f8", "m"),
    "true_position": Column((3,), "<f8", "m"),
    "true_channel": Column(("antennas",), "<c8", "1 (linear amplitude)"),
    "model_channel": Column(("samples", "antennas"), "<c8", "1 (linear amplitude)"),
    "true_power": Column(("beams",), "<f4", "1 (linear power)"),
    "model_power": Column(("samples", "beams"), "<f4", "1 (linear power)"),
    "model_weight": Column(("samples",), "<f8", "1 (probability)"),
    "path_count": Column((), "<i4", "1 (count)"),
    "line_of_sight": Column((), "?", "1 (boolean)"),
    "group": Column((), "<i8", "1 (label)"),
}
MAP_COLUMNS = {
    "position": Column((3,), "<f8", "m"),
    "power": Column(("beams",), "<f4", "1 (linear power)"),
}
COLUMNS = SAMPLE_COLUMNS | MAP_COLUMNS


class DatasetKind(Enum):
    """By the arrays from which a sample's true losses and its model come."""

    CHANNELS = ("true_channel", "model_channel")
    POWERS = ("true_power", "model_power")
    RADIO_MAP = ("true_power", "estimated_position")

    def __init__(self, truth: str, model: str) -> None:
        self.truth, self.model = truth, model


def columns_of(title: str) -> dict[str, Column]:
    return MAP_COLUMNS if title == RADIO_MAP else SAMPLE_COLUMNS


def complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a compound that stands for complex numbers, as MATLAB and Octave write."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary")):
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def check_layout(groups: Mapping[str, Group], place: object) -> DatasetKind:
    """The kind of these splits. Refuses arrays that are missing or do not fit each other."""
    for title in ("calibration", "test"):
        if not hasattr(groups.get(title), "keys"):
            raise InputError(f"{place} has no group /{title}; a dataset needs calibration and test")
    kind = DatasetKind.POWERS if "true_power" in groups["calibration"] else DatasetKind.CHANNELS
    kind = DatasetKind.RADIO_MAP if RADIO_MAP in groups else kind
    needs = {"training": ("estimated_position", kind.model), RADIO_MAP: tuple(MAP_COLUMNS)}
    sizes: dict[object, int] = {}
    for title, group in groups.items():
        columns = columns_of(title)
        for name in needs.get(title, kind.value):
            if not hasattr(group, "keys") or name not in group:
                raise InputError(f"{place}: /{title} lacks the array {name}")
        for name in columns.keys() - group.keys():
            if meant := difflib.get_close_matches(name, group.keys() - columns.keys(), 1, 0.9):
                raise InputError(f"{place}: /{title}/{meant[0]} is unknown; did you mean {name}?")
        for name in (name for name in columns if name in group):
            _check_array(group[name], title, name, sizes, f"{place}: /{title}/{name}")
    return kind


def _check_array(array: Any, title: str, name: str, sizes: dict[object, int], place: str) -> None:
    shape, axes = getattr(array, "shape", None) or (), ("n", *COLUMNS[name].axes)
    keys = [(title, axis) if axis in ("n", "samples") else axis for axis in axes]
    wanted = [
        key if isinstance(key, int) else sizes.setdefault(key, length)
        for key, length in zip(keys, shape, strict=False)
    ]
    if len(shape) != len(axes) or list(shape) != wanted or 0 in shape:
        known = ", ".join(
            f"{axis} = {sizes[key]}" if sizes.get(key) else str(axis)
            for axis, key in zip(axes, keys, strict=True)
        )
        raise InputError(f"{place} has shape {shape}, not ({known})")
    kind = "c" if complex_parts(array.dtype) else array.dtype.kind
    if kind not in ("biufc" if "channel" in name else "biuf"):
        raise InputError(
            f"{place} holds {array.dtype}, but should hold {np.dtype(COLUMNS[name].dtype)}"
        )
