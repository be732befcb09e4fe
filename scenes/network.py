"""From a table's rows and the settings to radio cells with their antennas. Needs no scene."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from riskbeam.antennas.beam_patterns import BeamPatterns
from riskbeam.antennas.cuts import Cuts, sector
from riskbeam.antennas.msi import SUFFIXES, read_msi
from riskbeam.arrays import Floats
from riskbeam.errors import InputError, first_few
from riskbeam.geodesy import Frame
from riskbeam.scenes.reading.files import find_file
from riskbeam.settings import Settings
from riskbeam.settings.site import StationSettings
from riskbeam.stations import BUILT_IN, RadioCell, Station, in_one_element
from riskbeam.store.staleness import digest_of_texts
from riskbeam.tables.cell_table import CellTable

CELL_REACH = 1000.0  # metres around a cell that are mapped, and that it may stand off the map
USUAL_POWER_DBM, USUAL_BANDWIDTH_HZ = 43.0, 20e6  # where nothing says what a cell sends
OTHER_BAND = 1.25  # the ratio of two frequencies, from which one pattern cannot serve both

_SECTOR = ("horizontal_beamwidth", "vertical_beamwidth", "gain")


@dataclass(frozen=True)
class Network:
    cells: tuple[RadioCell, ...]
    above_ground: tuple[bool, ...]  # whether each one's z still counts from the ground
    digests: dict[str, str]
    warnings: list[str]


def station_cuts(given: StationSettings) -> Cuts | None:
    if given.horizontal_beamwidth_deg and given.vertical_beamwidth_deg:
        return sector(given.horizontal_beamwidth_deg, given.vertical_beamwidth_deg, given.gain_dbi)
    if given.pattern_file and not Path(given.pattern).is_file():
        raise InputError(
            f"base_station.pattern {given.pattern} does not exist; paths count from the "
            "experiment file"
        )
    return read_msi(Path(given.pattern)) if given.pattern_file else None


def equipped(station: Station, cuts: Cuts | None, beams: BeamPatterns | None) -> Station:
    if beams:
        return replace(station, columns=1, rows=1, pattern="iso", cuts=None, beams=beams)
    return replace(station, cuts=cuts)


def has_real_antennas(table: CellTable) -> bool:
    return any(
        _built_in(name) is None if name else bool(row.keys() & _SECTOR)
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
    if table.degrees and not frame:
        raise InputError(
            f"{path} gives latitude and longitude; set scene.origin = [lat, lon] to say where the "
            "scene's x = y = 0 lies"
        )
    if frame and not table.degrees and frame.look_like_degrees(table.places):
        slip = frame.mistaken_for_metres(str(path), table.places)
        raise InputError(f"{slip}; name the columns latitude and longitude")
    return frame.to_metres(table.places) if frame and table.degrees else table.places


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
    read, made = cache(read_msi), cache(sector)
    for k, (x, y) in enumerate(places(table, settings, settings.scene.frame).tolist()):
        row, name = table.rows[k], table.antennas[k]
        z = row.get("height", row.get("z", mast[2] if mast else None))
        if z is None:
            raise table.error(k, "has no height; give its metres above the ground as `height`")
        if row.get("reference", -np.inf) > row.get("power", np.inf):
            raise table.error(k, "sends more in one resource element than in all; check both")
        usual, own = settings.station_at((x, y, z)), None if name else cuts
        if path := name and not _built_in(name) and _pattern_file(table, k):
            own = read(path)
        elif row.keys() & _SECTOR and not _built_in(name):
            if not row.keys() >= {*_SECTOR[:2]}:
                raise table.error(k, "needs both beamwidths, horizontal and vertical; add them")
            own = made(*map(row.get, _SECTOR))
        if beams and own:
            raise table.error(
                k, "has an antenna, but beams.patterns holds the whole gain; keep one"
            )
        station = replace(
            usual,
            name=table.names[k],
            azimuth_deg=90 - row["bearing"] if "bearing" in row else usual.azimuth_deg,
            downtilt_deg=row.get("tilt", usual.downtilt_deg),
            electrical_tilt_deg=row.get("electrical_tilt", usual.electrical_tilt_deg),
            pattern=_built_in(name) or usual.pattern,
        )
        cells.append(radio_cell(equipped(station, own, beams), row, settings))
        above_ground.append("height" in row)
    files = [each.station.cuts.digest or "" for each in cells if each.station.cuts]
    digests = {"the table of cells": table.digest, "a cell's antenna": digest_of_texts(files)}
    doubts = [*table.warnings, *_assumed(table, cells, settings)]
    return Network(tuple(cells), tuple(above_ground), digests, doubts)


def _built_in(name: str) -> str | None:
    key = name.lower().replace(" ", "_").replace("-", "_")
    return {"isotropic": "iso"}.get(key) or (key if key in BUILT_IN else None)


def _pattern_file(table: CellTable, row: int) -> Path | None:
    """None for the name of a model, where the row also describes it."""
    name, folder = table.antennas[row], table.table.path.parent
    found = next(filter(None, (find_file(folder, name + k) for k in ("", *SUFFIXES))), None)
    described = table.rows[row].keys() >= {*_SECTOR[:2]} and not name.lower().endswith(SUFFIXES)
    if not (found or described):
        raise table.error(
            row,
            f"has the antenna {name[:200]!r}, which is no file in {folder.resolve()} and none of "
            f"{', '.join(BUILT_IN)}; put its MSI file there, or give its beamwidths in its place",
        )
    return found


def _assumed(table: CellTable, cells: Sequence[RadioCell], settings: Settings) -> Iterator[str]:
    """What the table leaves open, and the settings do too."""

    def without(*keys: str) -> list[RadioCell]:
        return [k for k, row in zip(cells, table.rows, strict=True) if not row.keys() & keys]

    def named(some: list[RadioCell]) -> str:
        return first_few([each.name for each in some])

    yield from assumed_link(settings, *(without(k, "reference") for k in ("power", "bandwidth")))
    aimless = [each for each in without("bearing") if each.station.beamwidth_deg < 180]
    if aimless and settings.base_station.facing_deg is None:
        bearing = aimless[0].station.bearing_deg
        yield f"No azimuth is given for {named(aimless)}, so a bearing of {bearing:g} is assumed"
    if 0 < len(blank := without("frequency")) < len(cells):
        yield f"No frequency is given for {named(blank)}, so scene.frequency_hz is assumed"
    for name in dict.fromkeys(
        name
        for name, cell in zip(table.antennas, cells, strict=True)
        if name and cell.station.cuts and not cell.station.cuts.digest
    ):
        yield f"The antenna {name} has no MSI file beside the table, so its beamwidths stand for it"


def assumed_link(
    settings: Settings, no_power: Sequence[RadioCell], no_band: Sequence[RadioCell]
) -> Iterator[str]:
    if no_power and settings.link.power_dbm is None:
        yield (
            f"No power is given for {first_few([k.name for k in no_power])}, so "
            f"{USUAL_POWER_DBM:g} dBm is assumed, and RSRP is off by as much as that is. Give it "
            "in a table of cells, or as link.power_dbm"
        )
    if no_band and not settings.link.bandwidth_hz:
        yield (
            f"No bandwidth is given for {first_few([k.name for k in no_band])}, so the power is "
            f"spread over {USUAL_BANDWIDTH_HZ / 1e6:g} MHz. Set link.bandwidth_hz"
        )


def antenna_warnings(cells: Sequence[RadioCell]) -> list[str]:
    found: list[str] = []
    for cell in cells:
        cuts, carrier = cell.station.cuts, cell.frequency_hz
        found += cuts.warnings if cuts else ()
        measured = (cuts and cuts.frequency_hz) or carrier
        if cuts and max(measured / carrier, carrier / measured) > OTHER_BAND:
            found.append(
                f"{cuts.name} was measured at {measured / 1e6:g} MHz, but is used at "
                f"{carrier / 1e6:g} MHz; check that it is the right file"
            )
    return list(dict.fromkeys(found))
