"""What SCENE means: a bundled experiment, a TOML file, or a bare XML file or map."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from riskbeam.errors import InputError, nearest_hint
from riskbeam.geodesy import LOCAL, Frame
from riskbeam.scenes.areas import with_area
from riskbeam.scenes.building.kinds import FLAT, map_suffix, scene_name
from riskbeam.scenes.experiment import Experiment, shipped_scenes
from riskbeam.scenes.network import has_real_antennas
from riskbeam.scenes.reading.files import find_file
from riskbeam.settings import SceneSettings
from riskbeam.settings.site import FOR_MAPS
from riskbeam.settings.toml_files import Tree, overridden, read_tree, validated
from riskbeam.settings.value_kinds import is_file_name

FOLDER = Path(__file__).parent / "experiments"
FILES = (
    "beams.file",
    "beams.patterns",
    "scene.terrain",
    "scene.twin",
    "network.cells",
    "users.area",
    "risk.zones",
)


def bundled() -> dict[str, str]:
    """Each experiment's name, and the first line of its file."""
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text("utf-8").split("\n")[0].lstrip("# ") for path in paths}


def open_experiment(
    scene: str | os.PathLike[str], overrides: Sequence[str] = (), tracing: Tree | None = None
) -> Experiment:
    """`tracing` has a command's own defaults for that section."""
    scene = os.fspath(scene)
    path, names = Path(scene).expanduser(), bundled()
    bare = path.suffix.lower() != ".toml" and scene not in names
    if scene in names:
        path = FOLDER / f"{scene}.toml"
        tree: Tree = tomllib.loads(path.read_text("utf-8"))
    elif scene == FLAT or scene in shipped_scenes():
        tree = {"scene": {"file": scene}}
    elif not (map_suffix(path) or path.suffix.lower() in (".toml", ".xml")):
        raise InputError(
            f"{scene!r} is no bundled experiment, .toml file, .xml file or map; "
            f"{nearest_hint(scene, names)} `riskbeam scene` lists the experiments"
        )
    elif not path.is_file():
        raise InputError(f"{scene} does not exist; check the path")
    else:
        tree = {"scene": {"file": path.name}} if bare else read_tree(path)
    place = f"{scene} (or --set)" if overrides else scene
    tree = overridden(_with_paths(tree, path.parent), overrides)
    if tracing and isinstance(own := tree.get("tracing", {}), dict):
        tree["tracing"] = tracing | own
    settings = validated(tree, place)
    folder = Path() if "file" in overridden({}, overrides).get("scene", {}) else path.parent
    experiment = Experiment(scene_name(path) if bare else path.stem, place, settings, folder, bare)
    experiment.refuse_any(list(_misfits(experiment)))
    experiment = _with_whole_antennas(_located(experiment))
    return experiment.with_settings(with_area(experiment.settings))


def _with_paths(tree: Tree, folder: Path) -> Tree:
    """Those in a file count from its folder."""
    for section, key in (each.split(".") for each in (*FILES, "base_station.pattern")):
        name = table.get(key) if isinstance(table := tree.get(section), dict) else None
        if table and isinstance(name, str) and (key != "pattern" or is_file_name(name)):
            table[key] = str(find_file(folder, name) or folder / name)
    return tree


def _misfits(experiment: Experiment) -> Iterator[str]:
    """Settings that this kind of scene could only ignore."""
    scene, usual = experiment.settings.scene, SceneSettings()
    if experiment.is_map and scene.up == "y":
        yield 'scene.up = "y" would turn a map on its side; leave it out'
    for key in FOR_MAPS if experiment.path and not experiment.is_map else ():
        if getattr(scene, key) != getattr(usual, key):
            yield f"scene.{key} is for a map, and would do nothing to {scene.file}; leave it out"
    settings = experiment.settings
    if settings.network.cells and settings.users.distance and not settings.base_station.position:
        yield "users.distance counts from one station; for a network, set users.x or users.area"
    if settings.beams.patterns and (experiment.cuts or settings.base_station.electrical_tilt_deg):
        yield "beams.patterns holds the whole gain; leave out any antenna and electrical tilt"


def _located(experiment: Experiment) -> Experiment:
    """With the origin of its map or its cells, where it was given none."""
    scene, frame = experiment.settings.scene, None
    if scene.file == FLAT:
        table = None if scene.frame else experiment.cell_table
        if table and table.degrees and table.places is not None:
            from riskbeam.scenes.building.maps.locating import centre  # slow to import

            frame = Frame(centre(table.places))
    elif not scene.origin and experiment.is_map:
        frame = experiment.source.frame
    elif not scene.frame and scene.file not in shipped_scenes():
        with suppress(InputError):  # whatever needs the scene will say so
            frame = experiment.source.frame
    if frame and frame.origin:
        projection = frame.projection if scene.projection == LOCAL else scene.projection
        changed = {
            "scene": scene.model_copy(update={"origin": frame.origin, "projection": projection})
        }
        return experiment.with_settings(experiment.settings.model_copy(update=changed))
    if scene.projection != LOCAL and not scene.frame:
        experiment.refuse_any([f'scene.projection "{scene.projection}" needs scene.origin; set it'])
    return experiment


def _with_whole_antennas(experiment: Experiment) -> Experiment:
    """A vendor's pattern or a pair of beamwidths is one antenna with one beam, and the element of
    an array only where the settings ask for one."""
    settings, table = experiment.settings, experiment.cell_table
    station, beams = settings.base_station, settings.beams
    real = experiment.cuts or (table and has_real_antennas(table))
    if real and "antennas" not in station.model_fields_set:
        station = station.model_copy(update={"antennas": 1})
    if (real or table) and station.antennas == 1 and "count" not in beams.model_fields_set:
        beams = beams.model_copy(update={"count": 1})
    changed = {"base_station": station, "beams": beams}
    return (
        experiment.with_settings(settings.model_copy(update=changed))
        if real or table
        else experiment
    )
