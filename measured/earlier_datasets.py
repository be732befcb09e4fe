"""Datasets whose digest is of computed powers, which another processor rounds otherwise."""

import numpy as np

from riskbeam.formats.dataset import Dataset
from riskbeam.measured.drive_dataset import split_rows
from riskbeam.measured.reading.drive_test import TABLE, DriveTest
from riskbeam.store.staleness import AS_READ, Recipe


def table_as_read(dataset: Dataset, drive_test: DriveTest) -> Recipe:
    """Today's digest of the table, if such a dataset holds its rows."""
    stored = dataset.attribute("recipes")[0].get(TABLE, AS_READ)
    if stored.startswith(AS_READ) or not _holds_rows(dataset, drive_test):
        return {}
    return {TABLE: drive_test.digest}


def _holds_rows(dataset: Dataset, drive_test: DriveTest) -> bool:
    frame, numbers = dataset._frame, dataset.attribute("beam_numbers")
    if bool(frame) != drive_test.degrees or numbers != drive_test.beam_numbers:
        return False
    xy = frame.to_metres(drive_test.position) if frame else drive_test.position
    shares = [share for share in dataset.settings["measured"]["split"] if share]
    for title, rows in split_rows(drive_test, shares, dataset.settings["seed"]).items():
        split, drive = dataset[title], drive_test.drive
        groups = None if drive is None else np.unique(drive[rows], return_inverse=True)[1]
        if not (
            len(split) == len(rows)
            and np.allclose(split["true_power"], drive_test.power[rows], 2e-7, 1e-44)
            and np.allclose(split["estimated_position"][:, :2], xy[rows], 0, 1e-6)
            and (groups is None or ("group" in split and (split["group"] == groups).all()))
        ):
            return False
    return True
