"""Warnings of what was assumed for a cell, or may not be meant."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from riskbeam.errors import first_few
from riskbeam.scenes.network import SECTOR, USUAL_BANDWIDTH_HZ, USUAL_POWER_DBM, has_real_antennas
from riskbeam.settings import Settings
from riskbeam.stations import RadioCell
from riskbeam.store.staleness import Recipe, changes
from riskbeam.tables.cell_table import CellTable

if TYPE_CHECKING:
    from riskbeam.twins.twin import Twin

OTHER_BAND = 1.25  # the ratio of two frequencies, from which one pattern cannot serve both


def table_doubts(table: CellTable, cells: Sequence[RadioCell], settings: Settings) -> Iterator[str]:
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
    for key in ("height", "tilt", "power", "frequency", "bandwidth"):  # as under merged cells
        blank = without(key, *{"power": ["reference"], "height": ["z"]}.get(key, ()))
        if blank and any(key in row for row in table.rows):
            yield f"The {key} of {named(blank)} is blank, and is taken from the settings"
    bands = [header for header in table.unread if re.search("band|arfcn", header.lower())]
    if bands and len(without("frequency")) == len(cells):
        yield f"{bands[0]} is not read, so all cells are at scene.frequency_hz; add their frequency"
    rows = list(zip(cells, table.rows, strict=True))
    if unused := [k for k, row in rows if row.keys() & SECTOR and not k.station.cuts]:
        yield f"{named(unused)} have a built-in antenna, so their beamwidths and gain are not used"
    single = [k for k in cells if not k.station.cuts and k.station.pattern == "tr38901"]
    if single and has_real_antennas(table) and single[0].station.antennas == 1:
        yield f"Beside real antennas, {named(single)} have one element of tr38901, and no array"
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
            "in a table of cells, or as link.power_dbm with link.bandwidth_hz"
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


def under_a_twin(settings: Settings) -> Recipe:
    """The settings on which its corrections rest, and that are no cell's own."""
    given = settings.flat()
    keys = [
        "scene.scattering",
        "users.height",
        "base_station.antennas",
        "base_station.rows",
        "beams.count",
        "beams.rows",
    ]
    keys += [key for key in given if key.startswith(("materials", "tracing"))]
    if not settings.network.cells:  # a twin's table of cells states each one's power
        keys += ["link.power_dbm", "link.bandwidth_hz", "link.subcarrier_spacing_hz"]
    idle = ("tracing.engine", "tracing.rays", "tracing.chunk", "tracing.prune")
    return {key: given[key] for key in keys if key not in idle}


def twin_doubts(twin: "Twin", cells: Sequence[RadioCell], settings: Settings) -> Iterator[str]:
    yield from twin.doubts(cells)
    then, now = twin.values.settings, under_a_twin(settings)
    now = {key: now[key] for key in now if key in then or key.startswith("materials")}
    if changed := changes(dict(then), now):
        yield f"Since the twin was fitted, {changed}. Its corrections may no longer hold; fit again"


def twin_problems(twin: "Twin", beams: int) -> Iterator[str]:
    if twin.beams and (fitted := twin.beams.residual_db.shape[1]) != beams:
        yield (
            f"the twin corrects each of {fitted} measured beams, but the codebook has {beams}; "
            "keep its codebook, or leave the corrections out with --set scene.twin=unset"
        )
