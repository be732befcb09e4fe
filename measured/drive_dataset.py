"""A drive test as a dataset: split, and modelled by its own training rows."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from riskbeam.beams.degrees import to_metres
from riskbeam.errors import InputError
from riskbeam.formats.dataset_writing import store
from riskbeam.measured.drive_test import DriveTest
from riskbeam.measured.independence import doubts
from riskbeam.settings import Settings
from riskbeam.streams import stream

MOST_MODEL_BYTES = 4_000_000_000


def write_drive_dataset(path: Path, drive_test: DriveTest, settings: Settings) -> None:
    """Splits the rows, and models each position by its nearest training rows."""
    rows = _split(drive_test, settings)
    position, origin = _local_positions(drive_test, rows["training"])
    known = drive_test.power[rows["training"]].astype(np.float32)
    neighbours = min(settings.measured.neighbours, len(known))
    if 4 * drive_test.power.size * neighbours > MOST_MODEL_BYTES:
        raise InputError(
            f"{drive_test.path}: rows x beams x measured.neighbours passes the limit of "
            f"{MOST_MODEL_BYTES // 4:,}; lower measured.neighbours, or thin the rows"
        )
    tree = KDTree(position[rows["training"]])
    splits: dict[str, dict[str, Any]] = {}
    for title, chosen in rows.items():
        power = drive_test.power[chosen]
        if title == "training":
            model = known[:, None]
        else:
            model = known[tree.query(position[chosen], k=range(1, neighbours + 1))[1]]
        splits[title] = {
            "estimated_position": position[chosen],
            "true_power": power,
            "model_power": model,
        }
        if drive_test.drive is not None:
            splits[title]["group"] = drive_test.drive[chosen]
    attributes = {
        "settings": settings.model_dump(mode="json", include={"seed", "measured", "risk"}),
        "recipes": [drive_test.recipe(settings)],
        "source": drive_test.path.name,
        "origin": origin,
        "beam_numbers": drive_test.beam_numbers,
        "warnings": drive_test.warnings + doubts(position, drive_test.power, drive_test.drive),
    }
    store(path, splits, attributes)


def _split(drive_test: DriveTest, settings: Settings) -> dict[str, NDArray[np.intp]]:
    grouped = drive_test.drive is not None
    unit = np.arange(len(drive_test.power)) if drive_test.drive is None else drive_test.drive
    count = int(unit.max()) + 1
    edges = np.rint(np.cumsum([0, *settings.measured.split]) * count).astype(int)
    if (np.diff(edges) < 1).any():
        raise InputError(
            f"{drive_test.path} has {count} {'drives' if grouped else 'rows'}: too few to give "
            "training, calibration and test one each. Measure more, or change measured.split"
        )
    rank = stream(settings.seed, "split").permutation(count)[unit]
    return {
        title: np.flatnonzero((rank >= edges[k]) & (rank < edges[k + 1]))
        for k, title in enumerate(("training", "calibration", "test"))
    }


def _local_positions(
    drive_test: DriveTest, training: NDArray[np.intp]
) -> tuple[NDArray[np.float64], tuple[float, float] | None]:
    if not drive_test.degrees:
        return drive_test.position, None
    known = drive_test.position[training]
    latitude, longitude = known[np.argsort(known[:, 0])[len(known) // 2]].tolist()
    return to_metres(drive_test.position, (latitude, longitude)), (latitude, longitude)
