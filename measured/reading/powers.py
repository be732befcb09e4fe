"""Readings in any unit, with their gaps and markers, as linear powers."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.measured.reading.markers import MOST_MARKERS, as_written, find_markers, is_typical
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.headers import DECIBELS, LINEAR, unit_words

NOTHING_DB = -1000.0
_AMPLITUDES = {"v", "mv", "uv", "μv", "volt", "volts", "amplitude", "magnitude"}


class Readings(NamedTuple):
    path: Path
    headers: Sequence[str]  # of the columns of power
    values: Floats  # (sweeps, beams); NaN where blank
    declared: Mask  # the cells that measured.not_heard names
    error: Callable[[int, int, str], InputError]  # for a sweep, a beam and a cause


class Powers(NamedTuple):
    power: Floats  # (sweeps, beams), linear, relative to the best of each sweep
    levels: Floats  # the readings that those were made of; NaN where nothing was heard
    decibels: bool
    unit: str | None  # as the headers or the settings state it
    warnings: list[str]

    @property
    def best_db(self) -> Floats:
        """Of each sweep, in the table's own scale; NOTHING_DB where no beam was heard."""
        best = np.fmax.reduce(self.levels, axis=1)
        with np.errstate(divide="ignore"):
            return np.fmax(best if self.decibels else 10 * np.log10(best), NOTHING_DB)


def linear_powers(readings: Readings, options: MeasuredSettings) -> Powers:
    values = np.where(readings.declared, np.nan, readings.values)
    stated = _stated_unit(readings, options.unit)
    decibels = _inferred_unit(readings.path, values) if stated is None else stated in DECIBELS
    _refuse(
        readings,
        values < (-np.inf if decibels else 0),
        "is no linear power; if it is in dB, set measured.unit=dB, and if it stands for a beam "
        "that was not heard, set measured.not_heard={}",
    )
    if not options.blank_is_silent:
        cure = "mend it, or set measured.blank_is_silent=true if that beam was not heard"
        _refuse(readings, np.isnan(values) & ~readings.declared, f"is no received power; {cure}")
    floors, doubtful = find_markers(values, decibels, options.heard)
    if not options.blank_is_silent or len(doubtful) > 2 * MOST_MARKERS:
        _refuse(
            readings,
            np.isin(values, doubtful),
            "is no received power, to judge by the others. If it stands for a beam that was not "
            "heard, set measured.not_heard={0}; if it is a power, set measured.heard={0}",
        )
    warnings = [
        f"The value {as_written(marker)} ({(values == marker).sum():,} times) is taken for a beam "
        f"that was not heard. Confirm it with measured.not_heard={as_written(marker)}, or set "
        f"measured.heard={as_written(marker)} if it is a power"
        for marker in floors + doubtful
    ]
    values[np.isin(values, floors + doubtful)] = np.nan
    inferred = stated is None and not np.isnan(values).all()
    if inferred and _inferred_unit(readings.path, values) != decibels:
        raise _unit_in_doubt(readings.path)
    if options.least_power is not None:
        values[np.fmax.reduce(values, axis=1) < options.least_power] = np.nan
    power = relative_powers(values, decibels)
    flat = int((power == 1).all(axis=1).sum())
    if flat > len(power) / 100 and power.shape[1] > 2:
        warnings.append(
            f"Rows with the same power on every beam, and so loss 0: {flat:,}. If nothing was "
            "heard there, declare that value with measured.not_heard"
        )
    return Powers(power, values, decibels, stated, warnings)


def _refuse(readings: Readings, bad: Mask, cause: str) -> None:
    if bad.any():
        sweep, beam = np.unravel_index(bad.argmax(), bad.shape)
        value = as_written(readings.values[sweep, beam])
        raise readings.error(int(sweep), int(beam), cause.format(value))


def relative_powers(values: Floats, decibels: bool) -> Floats:
    values = np.where(np.isnan(values), -np.inf if decibels else 0, values)
    best = values.max(axis=1, keepdims=True)
    if decibels:
        with np.errstate(over="ignore"):
            return 10 ** ((values - np.where(np.isfinite(best), best, 0)) / 10)
    return values / np.where(best > 0, best, 1)


def _stated_unit(readings: Readings, unit: str | None) -> str | None:
    """What the headers or the settings say, if anything."""
    words = {word for header in readings.headers for word in unit_words(header)}
    if amplitudes := words & _AMPLITUDES:
        raise InputError(
            f"{readings.path}: its headers say {min(amplitudes)}, but the readings must be powers; "
            "square them, or convert them to dB"
        )
    stated = words & {*DECIBELS, *LINEAR}
    if len(stated) > 1:
        raise InputError(f"{readings.path} mixes {' and '.join(sorted(stated))}; use one unit")
    if unit and stated and (unit in DECIBELS) != (min(stated) in DECIBELS):
        raise InputError(
            f"{readings.path}: its headers say {min(stated)}, but measured.unit is {unit}"
        )
    return min(stated) if stated else unit


def _inferred_unit(path: Path, values: Floats) -> bool:
    values = values[~np.isnan(values)]
    ordinary = values[~is_typical(values)]
    if not len(values):  # nothing was heard, in any unit
        return True
    if len(ordinary) and np.median(ordinary) < 0:
        return True
    if not len(ordinary) and values.any() and np.median(values[values != 0]) < 0:
        return True
    # No receiver reports 300 dB, nor a whole drive between 0 and 0.1 dB.
    values = ordinary if len(ordinary) else values
    if len(values) and values.min() >= 0 and not 0.1 < values.max() < 300:
        return False
    raise _unit_in_doubt(path)


def _unit_in_doubt(path: Path) -> InputError:
    return InputError(
        f"{path}: its powers could be linear or in dB; "
        "say which with --set measured.unit=dB or --set measured.unit=linear"
    )
