"""A drive test as a dataset whose model is ray-traced, so that no row goes to training."""

from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.beams.nearest_rows import NearestRows
from riskbeam.beams.radio_map import Lattice, RadioMapModel
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import LEVELS, RADIO_MAP, DatasetKind
from riskbeam.formats.dataset_writing import codebook_tables, store
from riskbeam.geodesy import EQUIRECTANGULAR, Frame
from riskbeam.measured.absolute_levels import level_gaps
from riskbeam.measured.drive_dataset import (
    MOST_MODEL_BYTES,
    measured_split,
    split_rows,
    survey_attribute,
    warnings_for,
)
from riskbeam.measured.orientation import misfit, steered
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.progress import Reporter
from riskbeam.scenes.checks import ground_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.placing.mapped import MappedGround
from riskbeam.scenes.site import Site, load_site
from riskbeam.settings import Settings
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.radio_map import MapSampler
from riskbeam.simulate.site_model import models_at, radio_map_of
from riskbeam.simulate.stage import sampler_for
from riskbeam.store.staleness import Recipe

TRAINING_ROWS = 4000
MARGIN = 0.1  # around the test rows, where they must stand for the users' area
CHECKED_ROWS = 2000


def write_scene_dataset(
    path: Path,
    drive_test: DriveTest,
    experiment: Experiment,
    frame: Frame | None,
    recipe: Recipe,
    reporter: Reporter,
) -> None:
    """The model, its training rows and the map's area never depend on a calibration row.

    `frame` is for a table in degrees.
    """
    xy = frame.to_metres(drive_test.position) if frame else drive_test.position
    rows = split_rows(drive_test, experiment.settings.measured.split[1:], experiment.settings.seed)
    site = _site(experiment, xy, rows["test"], drive_test)
    settings, book = site.settings, experiment.codebook
    count = settings.samples.training or TRAINING_ROWS
    _require_room(settings, len(xy) + count, len(book))

    sampler = sampler_for(settings)(site, experiment.traced_codebook)
    position = np.vstack([site.stand(xy)[0], sampler.users(Chunk("training", 0, count)).estimate])
    rows["training"] = np.arange(len(xy), len(position))
    if isinstance(sampler, MapSampler):
        traced, shared = Arrays(), {RADIO_MAP: radio_map_of(sampler, reporter)}
        if site.twin:  # as the receiver would read it
            shared[RADIO_MAP]["power"] += np.float32(site.twin.values.floor_gain)
        dark, checked = np.zeros(len(xy), bool), rows["test"][:CHECKED_ROWS]
        best = _best_on_map(shared[RADIO_MAP], sampler.lattice, xy[checked])
    else:
        traced, shared = models_at(sampler, position, book.weights, reporter), {}
        dark = _lend_models(traced, position, rows["training"])
        checked = rows["test"][~dark[rows["test"]]][:CHECKED_ROWS]
        best = _best(traced["model_power"][checked], traced["model_weight"][checked])
    splits: dict[str, Arrays] = {
        title: (measured_split(drive_test, chosen) if title != "training" else {})
        | {"estimated_position": position[chosen]}
        | {name: values[chosen] for name, values in traced.items()}
        for title, chosen in rows.items()
    }
    found = [
        *_area_warnings(settings, xy, dark[: len(xy)]),
        misfit(
            best, drive_test.power[checked], xy[checked], *steered(site.stations[0], book.weights)
        ),
    ]
    attributes = sampler.attributes() | {
        "settings": settings.as_stored(),
        "recipes": [recipe],
        "source": drive_test.path.name,
        "origin": frame and frame.origin,
        "beam_numbers": drive_test.beam_numbers,
        "warnings": [*warnings_for(drive_test, settings), *site.warnings, *filter(None, found)],
    }
    heard = rows["test"][drive_test.power[rows["test"]].any(axis=1)][:CHECKED_ROWS]
    if (dbm := drive_test.level_dbm) is not None and len(heard):
        attributes[LEVELS] = level_gaps(sampler, book, position[heard], dbm[heard])
    if frame and frame.projection != EQUIRECTANGULAR:
        attributes["projection"] = frame.projection
    # The codebook's rows are the beams' numbers only if those count from 0.
    plan = site.plan(around=np.vstack([xy, site.area.box if site.area else xy]))
    tables = plan.tables | codebook_tables(None if drive_test.beam_numbers[0] else book)
    store(path, splits | shared, attributes | survey_attribute(drive_test, rows), tables)


def _site(experiment: Experiment, xy: Floats, test: Indices, drive_test: DriveTest) -> Site:
    if not experiment.settings.region:
        low, high = xy[test].min(axis=0), xy[test].max(axis=0)
        margin = max(MARGIN * (high - low).max(), 1)
        x, y = np.transpose([np.floor(low - margin), np.ceil(high + margin)]).tolist()
        if max(map(abs, x + y)) < 1e8:
            area = experiment.settings.changed(users={"x": x, "y": y})
            experiment = experiment.with_settings(area)
    site = load_site(experiment)
    experiment.refuse_any(ground_problems(site.ground))
    outside = np.flatnonzero(np.isnan(site.stand(xy)[0][:, 2]))
    if len(outside):
        cure = "scene.origin, as [latitude, longitude]" if drive_test.degrees else "their x and y"
        cure += ", and scene.radius" * isinstance(site.ground, MappedGround)
        raise InputError(
            f"{drive_test.path}: {len(outside):,} of {len(xy):,} rows lie outside the scene, whose "
            f"ground spans {site.ground.geometry.span}. The first is "
            f"row {drive_test.row_numbers[outside[0]]}, at x = {xy[outside[0], 0]:,.1f} m, "
            f"y = {xy[outside[0], 1]:,.1f} m. Check {cure}, or delete those rows"
        )
    experiment.refuse_any(site.problems)
    return site


def _require_room(settings: Settings, rows: int, beams: int) -> None:
    samples = len(settings.location_error.offsets) * settings.model.draws
    each_has_a_model = settings.dataset_kind is DatasetKind.CHANNELS
    if each_has_a_model and 8 * rows * samples * beams > MOST_MODEL_BYTES:
        raise InputError(
            f"{rows:,} measured and training rows x {samples:,} model samples x {beams:,} beams "
            f"pass the limit of {MOST_MODEL_BYTES // 8:,}; lower model.draws or samples.training, "
            "or set link.bandwidth_hz, which makes the model a radio map"
        )


def _lend_models(traced: Arrays, position: Floats, training: Indices) -> Mask:
    """Measured rows at which the model has no signal get the nearest training row's model."""
    dark = traced["model_power"].max(axis=(1, 2)) == 0
    lenders, rows = training[~dark[training]], np.flatnonzero(dark[: training[0]])
    if not len(lenders):
        raise InputError(
            "the scene has no path to any user, so it is no model; check base_station.position "
            "and the users' area with `riskbeam scene`"
        )
    nearest = lenders[NearestRows(position[lenders], 1)(position[rows])[:, 0]]
    for values in traced.values():
        values[rows] = values[nearest]
    return dark


def _best(power: Floats, weight: Floats) -> Indices:
    """The beam with the highest mean share of the best power."""
    best = power.max(axis=2)
    return np.einsum("ns,nsb->nb", weight / np.where(best > 0, best, 1), power).argmax(axis=1)


def _best_on_map(radio_map: Arrays, lattice: Lattice, xy: Floats) -> Indices:
    power = radio_map["power"]
    model = RadioMapModel(lattice, radio_map["position"], power.max(axis=1) > 0)
    parts = map(model, np.array_split(xy, len(xy) // 32 + 1))
    return np.concatenate([_best(power[points], weight) for points, weight in parts])


def _area_warnings(settings: Settings, xy: Floats, dark: Mask) -> list[str]:
    assert settings.region
    found = []
    if (beyond := int((~settings.region.contains(xy)).sum())) > 0.05 * len(xy):
        found.append(
            f"{beyond:,} of {len(xy):,} rows lie outside the site's users' area "
            f"({settings.region}), which the beam map covers; widen it with users.x and users.y, "
            "or users.distance"
        )
    if dark.any():
        found.append(
            f"At {dark.sum():,} of {len(xy):,} rows the scene has no path, or no room to stand. "
            "They count all the same, with the model of the nearest place that has a signal"
        )
    return found
