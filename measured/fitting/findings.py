"""Fitted unknowns as an engineer's values, each with its interval."""

from collections.abc import Callable
from functools import partial
from operator import add

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.measured.fitting.beams.pose import COLUMN, OF_PATHS, SHIFT, PoseFit
from riskbeam.measured.fitting.levels.estimating import LevelFit
from riskbeam.measured.fitting.levels.unknowns import DEVICE, OWN, SHARED
from riskbeam.measured.fitting.solving import NARROWED, REACH, STEP, Posterior, Priors, nudged
from riskbeam.stations import RadioCell, Station
from riskbeam.twins.corrections import sector_of
from riskbeam.twins.summary import FittedValue

Meaning = tuple[str, Callable[[float], float]]  # a name, and its value for an unknown's


def _meanings(station: Station) -> dict[str, Meaning]:
    """The bearing is not wrapped, so that it stays between its limits."""
    found: dict[str, Meaning] = {
        "turn_deg": ("bearing_deg", lambda turn: station.bearing_deg - turn),
        "tilt_deg": ("tilt_deg", lambda tilt: station.downtilt_deg + tilt),
    }
    if (sector := sector_of(station)) and sector.widths_deg:
        (across, down), floor = sector.widths_deg, sector.limits[1]
        found["wider"] = ("horizontal_beamwidth_deg", lambda k: min(across * np.exp(k), 359))
        found["taller"] = ("vertical_beamwidth_deg", lambda k: min(down * np.exp(k), 180))
        found["front_to_back_db"] = ("front_to_back_db", lambda more: min(max(floor + more, 3), 80))
    return found


def _values(
    posterior: Posterior, priors: Priors, columns: dict[str, int], meanings: dict[str, Meaning]
) -> dict[str, FittedValue]:
    found = {}
    for unknown, (name, meaning) in meanings.items():
        if unknown in columns and priors.spread[columns[unknown]]:
            value, *ends, pinned = posterior.interval(priors, columns[unknown])
            low, high = sorted(float(meaning(each)) for each in ends)
            found[name] = FittedValue(
                float(meaning(value)), low, high, float(meaning(0)), bool(pinned)
            )
    if (bearing := found.get("bearing_deg")) and (turns := 360 * (bearing.value // 360)):
        value, low, high = (each - turns for each in (bearing.value, bearing.low, bearing.high))
        stated = bearing.stated - turns * (low <= bearing.stated - turns <= high)
        found["bearing_deg"] = FittedValue(value, low, high, stated, bearing.pinned)
    return found


def _linear(
    posterior: Posterior, value: Callable[[Floats], float], stated: float, prior: float
) -> FittedValue:
    """Of several unknowns together."""
    z, best = posterior.z, value(posterior.z)
    slope = np.array([value(nudged(z, k)) - best for k in range(len(z))]) / STEP
    error = float(np.sqrt(slope @ posterior.covariance @ slope))
    best += stated
    return FittedValue(
        best, best - REACH * error, best + REACH * error, stated, error < NARROWED * prior
    )


def cell_values(fit: LevelFit, k: int, cell: RadioCell) -> dict[str, FittedValue]:
    unknowns = fit.unknowns
    columns = {name: unknowns.column(name, k) for name in OWN}
    power = _linear(
        fit.posterior, lambda z: unknowns.adjustment(z, k).level_db, cell.reference_dbm,
        OWN["level_db"].spread,
    )  # fmt: skip
    antenna = _values(fit.posterior, unknowns.priors, columns, _meanings(cell.station))
    return {"rs_power_dbm": power} | antenna


def propagation_values(fit: LevelFit) -> dict[str, FittedValue]:
    columns = {name: fit.unknowns.column(name) for name in SHARED if name != "level_db"}
    return _values(fit.posterior, fit.unknowns.priors, columns, {k: (k, float) for k in columns})


def device_values(fit: LevelFit, names: list[str]) -> dict[str, FittedValue]:
    def offset(k: int) -> FittedValue:
        return _linear(fit.posterior, lambda z: fit.unknowns.devices_db(z)[k], 0, DEVICE.spread)

    count = len(fit.unknowns.devices_db(fit.posterior.z))
    names = names if len(names) == count else [*names[: count - 1], "all others"]
    return {name or "unnamed": offset(k) for k, name in enumerate(names)} if count > 1 else {}


def pose_values(fit: PoseFit) -> tuple[dict[str, FittedValue], ...]:
    """Of the cell, of the paths, and of the beams."""
    station, weak = fit.pose.order.station, fit.pose.weak_db
    place = zip(SHIFT, station.position, strict=True)
    meanings: list[dict[str, Meaning]] = [
        _meanings(station) | {name: (name, partial(add, at)) for name, at in place},
        {name: (name, float) for name in OF_PATHS},
        {"spacing": ("spacing", np.exp), "floor_db": ("floor_db", partial(add, weak))},
    ]
    return tuple(_values(fit.posterior, fit.problem.priors, COLUMN, each) for each in meanings)
