"""From a table's rows and the settings to radio cells with their antennas. Needs no scene."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from riskbeam.antennas.beam_patterns import BeamPatterns
from riskbeam.antennas.cuts import Cuts, sector
from riskbeam.antennas.msi import SUFFIXES, read_msi
from riskbeam.arrays import Floats
from riskbeam.errors import InputError, require_file
from riskbeam.geodesy import LOCAL, Frame, frame_for_degrees
from riskbeam.scenes.reading.files import find_file
from riskbeam.settings import Settings
from riskbeam.settings.site import StationSettings
from riskbeam.stations import BUILT_IN, RadioCell, Station, in_one_element
from riskbeam.store.staleness import digest_of_texts
from riskbeam.tables.cell_table import CellTable

CELL_REACH = 1000.0  # metres around a cell that are mapped, and that it may stand off the map
USUAL_POWER_DBM, USUAL_BANDWIDTH_HZ = 43.0, 20e6  # where nothing says what a cell sends

SECTOR = ("horizontal_beamwidth", "vertical_beamwidth", "gain", "front_to_back")


@dataclass(frozen=True)
class Network:
    cells: tuple[RadioCell, ...]
    above_ground: tuple[bool, ...]  # whether each one's z still counts from the ground
    digests: dict[str, str]
    warnings: list[str]


def station_cuts(given: StationSettings) -> Cuts | None:
    if given.horizontal_beamwidth_deg and given.vertical_beamwidth_deg:
        widths = (given.horizontal_beamwidth_deg, given.vertical_beamwidth_deg)
        return sector(*widths, given.gain_dbi, given.front_to_back_db)
    if not given.pattern_file:
        return None
    require_file("base_station.pattern", path := Path(given.pattern))
    return read_msi(path)


def equipped(station: Station, cuts: Cuts | None, beams: BeamPatterns | None) -> Station:
    if beams:
        return replace(station, columns=1, rows=1, pattern="iso", cuts=None, beams=beams)
    return replace(station, cuts=cuts)


def has_real_antennas(table: CellTable) -> bool:
    return any(
        _built_in(name) is None if name else bool(row.keys() & SECTOR)
        for name, row in zip(table.antennas, table.rows, strict=True)
    )


def metres_outside(box: Floats, xy: Floats) -> Floats:
    return np.linalg.norm(xy - xy.clip(*box), axis=1)


def places(table: CellTable, settings: Settings, frame: Frame | None) -> Floats:
    """(n, 2) in the scene's metres."""
    path, position = table.table.path, settings.base_station.position
    if table.places is None:
        if not position:
            raise InputError(
                f"{path} does not say where its cells stand; add the columns x and y, or latitude "
                "and longitude"
            )
        return np.tile(position[:2], (len(table.names), 1))
    if table.degrees:
        return frame_for_degrees(frame, path).to_metres(table.places)
    if frame and frame.look_like_degrees(table.places):
        slip = frame.mistaken_for_metres(str(path), table.places)
        raise InputError(f"{slip}; name the columns latitude and longitude")
    close = 0 < np.ptp(table.places, axis=0).max() < 0.3 and np.abs(table.places).max() <= 180
    if close and (table.places.round(3) != table.places).any():
        raise InputError(
            f"{path}: its x and y look like degrees, since as metres all its sites would be one; "
            "name the columns latitude and longitude"
        )
    return table.places


def radio_cell(station: Station, row: Mapping[str, float], settings: Settings) -> RadioCell:
    link = settings.link
    band = row.get("bandwidth") or link.bandwidth_hz or USUAL_BANDWIDTH_HZ
    power = row.get("power", USUAL_POWER_DBM if link.power_dbm is None else link.power_dbm)
    reference = row.get("reference", in_one_element(power, link.subcarrier_spacing_hz, band))
    return RadioCell(station, row.get("frequency", settings.scene.frequency_hz), band, reference)


def network_of(
    table: CellTable, settings: Settings, cuts: Cuts | None, beams: BeamPatterns | None
) -> Network:
    """`cuts` are for the rows that name no antenna."""
    cells, above_ground, mast = [], [], settings.base_station.position
    read, made, given = cache(read_msi), cache(sector), settings.base_station
    widths = (given.horizontal_beamwidth_deg, given.vertical_beamwidth_deg)
    of_station = (*widths, given.gain_dbi, given.front_to_back_db)
    turns = true_north_deg(table, settings.scene.frame)
    for k, (x, y) in enumerate(places(table, settings, settings.scene.frame).tolist()):
        row, name = table.rows[k], table.antennas[k]
        z = row.get("height", row.get("z", mast[2] if mast else None))
        if z is None:
            raise table.error(k, "has no height; give its metres above the ground as `height`")
        if row.get("reference", -np.inf) > row.get("power", np.inf):
            raise table.error(k, "sends more in one resource element than in all; check both")
        usual, own = settings.station_at((x, y, z)), None if name else cuts
        if path := pattern_file(table, k):
            own = read(path)
        elif row.keys() & SECTOR and not _built_in(name):
            shape = [row.get(key, other) for key, other in zip(SECTOR, of_station, strict=True)]
            if not all(shape[:2]):
                raise table.error(k, "needs both beamwidths, horizontal and vertical; add them")
            own = made(*shape)
        if beams and (own or row.get("electrical_tilt")):
            raise table.error(
                k,
                "has an antenna or an electrical tilt, but beams.patterns holds the whole gain",
            )
        station = replace(
            usual,
            name=table.names[k],
            azimuth_deg=turns[k] - row["bearing"] if "bearing" in row else usual.azimuth_deg,
            downtilt_deg=row.get("tilt", usual.downtilt_deg),
            electrical_tilt_deg=row.get("electrical_tilt", usual.electrical_tilt_deg),
            pattern=_built_in(name) or usual.pattern,
        )
        cells.append(radio_cell(equipped(station, own, beams), row, settings))
        above_ground.append("height" in row)
    files = [each.station.cuts.digest or "" for each in cells if each.station.cuts]
    digests = {"the table of cells": table.digest, "a cell's antenna": digest_of_texts(files)}
    doubts = list(table.warnings)
    if (most := max(abs(each - 90) for each in turns)) > 0.5:
        doubts.append(
            f"True north is {most:.1f} degrees from the +y of scene.projection. The azimuths are "
            "taken as true, and shown as bearings from +y"
        )
    return Network(tuple(cells), tuple(above_ground), digests, doubts)


def true_north_deg(table: CellTable, frame: Frame | None) -> list[float]:
    """At each cell, as an azimuth. A table in degrees knows nothing of a grid that is turned."""
    if not (frame and table.degrees and table.places is not None) or frame.projection == LOCAL:
        return [90.0] * len(table.names)
    east, north = (
        frame.to_metres(np.add(table.places, (1e-5, 0))) - frame.to_metres(table.places)
    ).T
    return list((90 - np.degrees(np.arctan2(east, north))).round(3).tolist())


def _built_in(name: str) -> str | None:
    key = name.lower().replace(" ", "_").replace("-", "_")
    return {"isotropic": "iso"}.get(key) or (key if key in BUILT_IN else None)


def pattern_file(table: CellTable, row: int) -> Path | None:
    """None for a built-in antenna, and for the name of a model that the row also describes."""
    name, folder = table.antennas[row], table.table.path.parent
    if not name or _built_in(name):
        return None
    found = next(filter(None, (find_file(folder, name + k) for k in ("", *SUFFIXES))), None)
    described = table.rows[row].keys() >= {*SECTOR[:2]} and not name.lower().endswith(SUFFIXES)
    if not (found or described):
        raise table.error(
            row,
            f"has the antenna {name[:200]!r}, which is no file in {folder.resolve()} and none of "
            f"{', '.join(BUILT_IN)}; put its MSI file there, or give its beamwidths in its place",
        )
    return found
