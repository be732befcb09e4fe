"""What a user is told of a site: the cells as understood, and a proposal as a file."""

import os
from pathlib import Path

from riskbeam.errors import InputError
from riskbeam.formats.network import cell_rows
from riskbeam.progress import Reporter, counted
from riskbeam.scenes import checks
from riskbeam.scenes.building.kinds import FLAT
from riskbeam.scenes.catalog import FILES
from riskbeam.scenes.experiment import Experiment, shipped_scenes
from riskbeam.scenes.reading.files import readable
from riskbeam.scenes.site import Site
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import as_toml, toml_value
from riskbeam.store.folder import ResultFolder

_COMMENTS = {
    "scene.file": "relative to this file",
    "scene.frequency_hz": 'or, for instance, "28 GHz"',
    "scene.origin": "latitude and longitude of x = y = 0",
    "scene.building_height": "on a map, of a building that states none",
    "base_station.position": "it faces the users unless azimuth_deg is set",
    "base_station.antennas": "in a row, half a wavelength apart",
    "users.x": "estimated positions are uniform here",
    "users.height": "above the ground or floor",
    "location_error.offsets": "true position = estimate + one of these",
    "tracing.refraction": "true lets rays through walls",
    "tracing.diffraction": "unless it is set, `coverage` and `fit` have it on",
    "tracing.over_roofs": "likewise",
    "model.relative_std": "error of the model's materials",
    "risk.alpha": "the worst share of outcomes",
    "risk.target": "the risk to certify",
}
# Their defaults depend on the command or the antenna, so a file must not fix them unasked.
_OPEN = ("tracing.diffraction", "tracing.over_roofs", "base_station.antennas", "beams.count")


def say_cells(experiment: Experiment, site: Site, reporter: Reporter) -> None:
    """What was understood of a table of cells, or of the base station's antenna."""
    if table := experiment.cell_table:
        masts = len({each.position for each in site.stations})
        unread = f" These columns are not read: {', '.join(table.unread)}." * bool(table.unread)
        reporter.say(
            f"{table.table.path.name} has {counted(len(table.names), 'cell')} on "
            f"{counted(masts, 'mast')}, each with {counted(len(experiment.codebook), 'beam')}. "
            f"Bearings run clockwise from north, and tilts down. An RE is one resource element."
            f"{unread}"
        )
        reporter.table(cell_rows(site.records))
    elif site.stations and (site.cuts or site.beams):
        reporter.say(f"The station's antenna: {site.stations[0].antenna_in_words}")


def save_proposal(
    folder: ResultFolder, experiment: Experiment, settings: Settings, reporter: Reporter
) -> None:
    """As an experiment file that gives the same run. One that the user has edited is kept."""
    assert settings.region
    parts = {
        "base_station.position": "".join(f"a base station at {k.place}" for k in settings.stations),
        "users.x": checks.area_name(settings.region),
        "location_error.offsets": "location errors of "
        + toml_value(settings.location_error.offsets),
    }
    given, now = experiment.settings.flat(), settings.flat()
    proposed = ", ".join(text for key, text in parts.items() if given[key] != now[key])
    reporter.say(f"Proposed from the scene {settings.scene.file}: {proposed}")
    name = f"{experiment.name}{'_proposed' * bool(settings.scene.twin)}.toml"  # never over a twin
    try:
        folder.require_free(name)
    except InputError:
        reporter.say(f"{folder.path / name} is yours and stays as it is; this run does not read it")
        return
    if settings.scene.file not in (FLAT, *shipped_scenes()):
        settings = settings.changed(scene={"file": _seen_from(folder, experiment.source.path)})
    files = {key: now[key] for key in FILES if isinstance(now[key], str)}
    for key, path in (files | {"base_station.pattern": settings.base_station.pattern_file}).items():
        if path:
            section, field = key.split(".")
            settings = settings.changed(**{section: {field: _seen_from(folder, Path(path))}})
    heading = (
        "# A site and a user area proposed from the scene's geometry. Lengths in metres, z up.\n"
        "# Edit what you know better, and give this file as SCENE.\n"
    )
    sections = [*TRACED, "link", "beams", "risk", "analysis", "beam_map"]
    stated = experiment.settings.model_dump(exclude_unset=True)
    unset = [key for key in _OPEN if key.split(".")[1] not in stated.get(key.split(".")[0], ())]
    saved = folder.write(name, heading + as_toml(settings, sections, _COMMENTS, unset))
    reporter.say(f"To change the proposal, edit {saved} and give it as SCENE")


def _seen_from(folder: ResultFolder, file: Path) -> str:
    path = os.path.relpath(file.parent.resolve(), folder.path.resolve())
    return readable(Path(path, file.name).as_posix())
