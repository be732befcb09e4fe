"""A drive test as a dataset: split, and modelled by its own training rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.beams.nearest_rows import NearestRows
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import SURVEY
from riskbeam.formats.dataset_writing import store
from riskbeam.formats.records import Json
from riskbeam.geodesy import EQUIRECTANGULAR, Frame, median_place
from riskbeam.measured.independence import doubts
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.settings import Settings
from riskbeam.streams import stream

MOST_MODEL_BYTES = 4_000_000_000
TITLES = ("training", "calibration", "test")  # in the order of measured.split
_KEPT = {"seed", "measured", "risk", "beams", "beam_map"}  # a target means nothing without its loss


def write_drive_dataset(path: Path, drive_test: DriveTest, settings: Settings) -> None:
    """Splits the rows, and models each position by its nearest training rows."""
    rows = split_rows(drive_test, settings.measured.split, settings.seed)
    position, origin = _local_positions(drive_test, rows["training"])
    known = drive_test.power[rows["training"]].astype(np.float32)
    nearest, splits = NearestRows(position[rows["training"]], settings.measured.neighbours), {}
    if 4 * drive_test.power.size * nearest.count > MOST_MODEL_BYTES:
        raise InputError(
            f"{drive_test.path}: rows x beams x measured.neighbours passes the limit of "
            f"{MOST_MODEL_BYTES // 4:,}; lower measured.neighbours, or thin the rows"
        )
    for title, chosen in rows.items():
        model = known[:, None] if title == "training" else known[nearest(position[chosen])]
        splits[title] = measured_split(drive_test, chosen)
        splits[title].update(estimated_position=position[chosen], model_power=model)
    attributes = {
        "settings": settings.model_dump(mode="json", include=_KEPT),
        "recipes": [drive_test.recipe(settings)],
        "source": drive_test.path.name,
        "origin": origin,
        "beam_numbers": drive_test.beam_numbers,
        "warnings": warnings_for(drive_test, settings),
    }
    store(path, splits, attributes | survey_attribute(drive_test, rows))


def warnings_for(drive_test: DriveTest, settings: Settings) -> list[str]:
    """About the table alone. Spots that were drawn are independent, however they were walked."""
    if drive_test.spots:
        return drive_test.warnings
    position = drive_test.position
    if drive_test.degrees and settings.scene.frame:
        position = settings.scene.frame.to_metres(position)
    elif drive_test.degrees:
        training = split_rows(drive_test, settings.measured.split, settings.seed)["training"]
        position = _local_positions(drive_test, training)[0]
    return drive_test.warnings + doubts(
        position, drive_test.power, drive_test.drive, drive_test.level
    )


def survey_attribute(drive_test: DriveTest, rows: Mapping[str, Indices]) -> Json:
    if not (spots := drive_test.spots):
        return {}
    missed = {k: np.flatnonzero(spots.missed[rows[k]]).tolist() for k in ("calibration", "test")}
    about = {"spots": len(spots.missed), "area": spots.area, "radius": spots.radius}
    return {SURVEY: about | {"missed": missed}}


def measured_split(drive_test: DriveTest, rows: Indices) -> dict[str, Numbers]:
    groups = {} if drive_test.drive is None else {"group": drive_test.drive[rows]}
    return {"true_power": drive_test.power[rows], **groups}


def split_rows(drive_test: DriveTest, shares: Sequence[float], seed: int) -> dict[str, Indices]:
    """At random, with drives kept whole. Two shares leave out the training split."""
    grouped, titles = drive_test.drive is not None, TITLES[-len(shares) :]
    unit = np.arange(len(drive_test.power)) if drive_test.drive is None else drive_test.drive
    count = int(unit.max()) + 1
    edges = np.rint(np.cumsum([0, *shares]) * count).astype(int)
    if (np.diff(edges) < 1).any():
        raise InputError(
            f"{drive_test.path} has {count} {'drives' if grouped else 'rows'}: too few to give "
            f"{', '.join(titles[:-1])} and test one each. Measure more, or change measured.split"
        )
    rank = stream(seed, "split").permutation(count)[unit]
    return {
        title: np.flatnonzero((rank >= edges[k]) & (rank < edges[k + 1]))
        for k, title in enumerate(titles)
    }


def _local_positions(
    drive_test: DriveTest, training: Indices
) -> tuple[Floats, tuple[float, float] | None]:
    if not drive_test.degrees:
        return drive_test.position, None
    origin = median_place(drive_test.position[training])
    frame = Frame(origin, EQUIRECTANGULAR)  # with no scene, it only numbers pixels
    return frame.to_metres(drive_test.position), origin
