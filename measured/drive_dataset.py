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
        "warnings": _warnings(drive_test, position),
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


def _warnings(drive_test: DriveTest, position: NDArray[np.float64]) -> list[str]:
    found, rows = [], np.hstack([position, drive_test.power])
    if 0 < np.ptp(position, axis=0).max() < 0.5:
        found.append(
            "All rows lie within half a metre. If x and y are degrees, name the columns "
            "latitude and longitude"
        )
    if drive_test.drive is not None:
        return found
    if (repeats := len(rows) - len(np.unique(rows, axis=0))) > 0.01 * len(rows):
        found.append(
            f"Rows that repeat another exactly: {repeats:,}. Copies are not independent, so the "
            "certificate may be too hopeful; remove them"
        )
    shuffled = np.random.default_rng(0).permutation(position)
    step, apart = (
        np.median(np.linalg.norm(np.diff(each, axis=0), axis=1)) for each in (position, shuffled)
    )
    if step < 0.25 * apart:
        found.append(
            f"Consecutive rows are neighbours ({step:.2g} m apart, against {apart:.3g} m for rows "
            "at random), so they are not independent and the certificate may be too hopeful. Name "
            "the column that tells the drives apart: --set measured.group=COLUMN"
        )
    return found
