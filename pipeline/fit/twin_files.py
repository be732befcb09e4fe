"""A twin as a folder that can be moved: `twin.toml`, and a copy of all that it names."""

import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskbeam.beams.codebooks import points_downward
from riskbeam.formats.twin import twin_bytes
from riskbeam.measured.fitting.fit import Fit
from riskbeam.scenes.building.kinds import FLAT
from riskbeam.scenes.experiment import Experiment, shipped_scenes
from riskbeam.scenes.network import SECTOR, pattern_file, true_north_deg
from riskbeam.scenes.reading.files import readable
from riskbeam.scenes.site import Site
from riskbeam.settings.site import FOR_MAPS
from riskbeam.settings.toml_files import Tree, tree_as_toml
from riskbeam.stations import Station
from riskbeam.store.folder import ResultFolder
from riskbeam.tables.text import read_bytes

TWIN = "twin.toml"
HERE = "\0"  # stands for the folder of the data, whose name their digest gives
_DATA = re.compile(r"fitted-[0-9a-f]{8}/")
_OF_SECTOR = ("horizontal_beamwidth_deg", "vertical_beamwidth_deg", "gain_dbi", "front_to_back_db")
_HEADING = (
    "# A scene that `riskbeam fit` fitted to measurements; fit.json says what it found. Give this\n"
    "# file as SCENE. To fit again into this folder, keep it as it is, and edit a copy beside it.\n"
)
_COMMENTS = {
    "scene.twin": "levels, path weights and residuals",
    "network.cells": "with the fitted directions and patterns",
    "model.relative_std": "the twin's own uncertainty stands for this",
}


def named_files(experiment: Experiment) -> dict[Path, bytes]:
    """The antennas, the codebook and the zones, before the long work."""
    settings, table = experiment.settings, experiment.cell_table
    paths = [pattern_file(table, k) for k in range(len(table.names))] if table else []
    named = (settings.base_station.pattern_file, settings.beams.file, settings.risk.zones)
    paths += [Path(k) for k in named if k and isinstance(k, str)]
    return {path: read_bytes(path) for path in paths if path}


def twin_files(fit: Fit, stated: Site, named: dict[Path, bytes]) -> dict[str, bytes]:
    """By their paths, `twin.toml` last. It states only what was stated or fitted, so that each
    command keeps its own defaults."""
    experiment, settings = fit.experiment, fit.experiment.settings
    tree: Tree = {name: {} for name in ("scene", "base_station", "beams", "model")}
    tree |= settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    files = {"twin.h5": twin_bytes(fit.twin)}
    copies = {path: f"{k}-{readable(path.name)}" for k, path in enumerate(named)}
    files |= {name: named[path] for path, name in copies.items()}
    tree["model"].setdefault("relative_std", 0.0)
    tree["scene"]["twin"] = HERE + "twin.h5"
    files |= _scene(experiment, tree["scene"])
    files |= _beams(fit, tree["beams"], copies)
    station = tree["base_station"]
    station |= {"antennas": settings.base_station.antennas}
    if given := settings.base_station.pattern_file:
        station["pattern"] = HERE + copies[Path(given)]
    if isinstance(zones := settings.risk.zones, str):
        tree["risk"]["zones"] = HERE + copies[Path(zones)]
    if experiment.cell_table:
        files["cells.csv"] = _cells(fit, stated, copies).encode()
        tree["network"]["cells"] = HERE + "cells.csv"
    else:
        _station(fit.site.stations[0], station)
    digest = hashlib.sha256(b"".join(hashlib.sha256(each).digest() for each in files.values()))
    data = f"fitted-{digest.hexdigest()[:8]}/"
    for table in (each for each in tree.values() if isinstance(each, dict)):
        table |= {k: v.replace(HERE, data) for k, v in table.items() if isinstance(v, str)}
    text = _HEADING + tree_as_toml(tree, _COMMENTS)
    return {data + name: each for name, each in files.items()} | {
        TWIN: text.encode("utf-8", "replace")
    }


def replace_twin(folder: ResultFolder, files: dict[str, bytes], stale: Sequence[str]) -> None:
    """The new data go beside the old, and one rename of `twin.toml` then changes the twin."""
    *data, _ = files
    folder.require_free(*data)
    folder.write_all({name: files[name] for name in data})
    folder.write(TWIN, files[TWIN])
    folder.remove(*stale)
    folder.forget(*(name for name in folder.listed() if _DATA.match(name) and name not in files))


def _scene(experiment: Experiment, table: Tree) -> dict[str, bytes]:
    scene = experiment.settings.scene
    if scene.file in shipped_scenes() or (scene.file == FLAT and not scene.terrain):
        table["file"] = scene.file
        return {}
    for key in FOR_MAPS:  # the meshes hold them
        table.pop(key, None)
    files = {f"scene/{name}": data for name, data in experiment.scene_file.copied().items()}
    table["file"] = HERE + list(files)[-1]
    return files


def _beams(fit: Fit, table: Tree, copies: dict[Path, str]) -> dict[str, bytes]:
    """In the order of the measured ones. Built-in beams must not follow a fitted tilt."""
    settings = fit.experiment.settings
    table["count"] = settings.beams.count
    if patterns := fit.site.stations[0].beams:
        table["patterns"] = HERE + "beams.csv"
        return {"beams.csv": patterns.as_csv().encode()}
    if np.allclose(fit.weights, fit.experiment.codebook.weights, atol=1e-6):
        if settings.beams.file:
            table["file"] = HERE + copies[Path(settings.beams.file)]
        if settings.beams.file or not points_downward(settings):
            return {}
    np.save(data := io.BytesIO(), fit.weights.astype(np.complex64))
    table["file"] = HERE + "beams.npy"
    return {"beams.npy": data.getvalue()}


def _sector(station: Station) -> tuple[float, ...]:
    cuts = station.cuts
    if not (cuts and cuts.widths_deg):
        return ()
    return tuple(round(k, 3) for k in (*cuts.widths_deg, cuts.gain_dbi, cuts.limits[1]))


def _station(station: Station, table: Tree) -> None:
    table.pop("bearing_deg", None)
    table["position"] = station.position
    table["azimuth_deg"] = round(station.azimuth_deg, 3)
    table["downtilt_deg"] = round(station.downtilt_deg, 3)
    table |= dict(zip(_OF_SECTOR, _sector(station), strict=False))


def _cells(fit: Fit, stated: Site, copies: dict[Path, str]) -> str:
    """A mast that has moved gets its z, since the ground may be at another height there."""
    table, frame = fit.experiment.cell_table, fit.experiment.settings.scene.frame
    assert table
    xy = np.array([each.position[:2] for each in fit.site.stations])
    table = replace(table, places=frame.to_degrees(xy) if frame and table.degrees else xy)
    rows, antennas, norths = [], [], true_north_deg(table, frame)
    for k, (cell, old) in enumerate(zip(fit.site.cells, stated.stations, strict=True)):
        new, row, path = cell.station, dict(table.rows[k]), pattern_file(table, k)
        if new.position != old.position or "height" not in row:
            row.pop("height", None)
            row["z"] = new.position[2]
        row |= {"bearing": (norths[k] - new.azimuth_deg) % 360, "tilt": new.downtilt_deg}
        row |= {"reference": cell.reference_dbm, "frequency": cell.frequency_hz}
        rows.append(row | dict(zip(SECTOR, _sector(new), strict=False)))
        antennas.append(copies[path] if path else "" if _sector(new) else table.antennas[k])
    return replace(table, rows=rows, antennas=antennas).as_csv()
