"""Whether the monitor's rows are independent, judged alike however often their file is read."""

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.formats.certificate import TOO_HOPEFUL
from riskbeam.measured.independence import copies, dependence
from riskbeam.measured.monitor.new_sweeps import sweep_keys
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.measured.serial_tests import FEWEST_ROWS, STRETCH, is_sorted_in_runs

_FALSE_ALARM = "an alarm may be false"


def judged(
    latest: Floats, sweeps: DriveTest, position: Floats, new: Mask
) -> tuple[list[str], Floats]:
    """Warnings on the `new` sweeps and those before them, and the next `MonitorState.latest`."""
    unit = np.arange(len(new)) if sweeps.drive is None else sweeps.drive
    unit = np.unique(unit[new], return_inverse=True)[1]
    added = [position[new], sweeps.level[new], unit + latest[:, 3].max(initial=-1) + 1]
    checksum = sweep_keys(np.zeros((new.sum(), 2)), sweeps.readings[new], sweeps.beam_numbers) >> 11
    rows = np.vstack([latest, np.column_stack([*added, checksum.astype(float)])])
    if len(rows) < FEWEST_ROWS:
        return [], rows
    drive = None if sweeps.drive is None else np.unique(rows[:, 3], return_inverse=True)[1]
    found = dependence(rows[:, :2], drive, rows[:, 2]) or _sorting(rows, sweeps)
    found += copies(rows[:, :2], rows[:, 4:], drive)
    return [each.replace(TOO_HOPEFUL, _FALSE_ALARM) for each in found], rows[-STRETCH:]


def _sorting(rows: Floats, sweeps: DriveTest) -> list[str]:
    """Sorting does a certificate no harm, but here it brings all the bad rows at once."""
    first = np.unique(rows[:, 3], return_index=True)[1]
    keys = dict(zip(("x", "y", "power"), rows[first, :3].T, strict=True))
    if sweeps.drive is None:
        heard = np.where(sweeps.power > 0, sweeps.readings, np.fmin.reduce(sweeps.readings, None))
        keys |= {"mean power": heard.mean(axis=1), "their best beam": sweeps.power.argmax(axis=1)}
        keys |= {f"beam {k}": each for k, each in zip(sweeps.beam_numbers, heard.T, strict=True)}
    return [
        f"The rows are sorted by {name}, so they are not independent and {_FALSE_ALARM}. Give them "
        "in the order in which they were measured"
        for name, values in keys.items()
        if is_sorted_in_runs(values)
    ][:1]
