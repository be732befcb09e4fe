"""What SCENE means: a bundled experiment, a TOML file, or a bare XML file or map."""

import copy
import importlib.util
import os
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from riskbeam.antennas.beam_patterns import BeamPatterns, read_beam_patterns
from riskbeam.antennas.cuts import Cuts
from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook, codebook
from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.geodesy import LOCAL, Frame
from riskbeam.scenes.areas import with_area
from riskbeam.scenes.building.kinds import FLAT, map_suffix, scene_name
from riskbeam.scenes.network import Network, has_real_antennas, network_of, places, station_cuts
from riskbeam.scenes.reading.files import find_file
from riskbeam.scenes.reading.xml_scene import SceneFile, read_scene
from riskbeam.settings import TRACED, SceneSettings, Settings
from riskbeam.settings.site import FOR_MAPS
from riskbeam.settings.toml_files import Tree, overridden, read_tree, validated
from riskbeam.settings.value_kinds import is_file_name
from riskbeam.store.staleness import CODEBOOK, FILE, Recipe
from riskbeam.tables.cell_table import CellTable, read_cell_table

if TYPE_CHECKING:
    from riskbeam.scenes.building.map_scene import MapScene

FOLDER = Path(__file__).parent / "experiments"
FILES = ("beams.file", "beams.patterns", "scene.terrain", "network.cells", "users.area")


@dataclass(frozen=True)
class Experiment:
    name: str
    place: str  # how errors name it
    settings: Settings
    folder: Path  # that `scene.file` is relative to
    bare: bool  # only a scene or a map was given

    @cached_property
    def path(self) -> Path | None:
        """Of `scene.file`, if there is such a file."""
        name = self.settings.scene.file
        return None if name == FLAT else shipped_scenes().get(name) or find_file(self.folder, name)

    @cached_property
    def is_map(self) -> bool:
        return self.settings.scene.file == FLAT or bool(self.path and map_suffix(self.path))

    @cached_property
    def source(self) -> "SceneFile | MapScene":
        name = self.settings.scene.file
        if self.is_map:
            from riskbeam.scenes.building.map_scene import open_map  # slow to import

            return open_map(self.path, self.settings, self.masts)
        if self.path:
            return read_scene(self.path)
        known = [*shipped_scenes(), FLAT]
        cure = f"paths count from {self.folder}" if "." in name else nearest_hint(name, known)
        raise InputError(
            f"{self.place}: scene.file {name!r} is neither a file nor a scene of Sionna RT; {cure}"
        )

    @property
    def scene_file(self) -> SceneFile:
        return self.source if isinstance(self.source, SceneFile) else self.source.scene_file

    @cached_property
    def codebook(self) -> Codebook:
        if found := self.beam_patterns:
            return Codebook((np.eye(len(found)),), found.digest, found.warnings, measured=True)
        return codebook(self.settings)

    @cached_property
    def beam_patterns(self) -> BeamPatterns | None:
        path = self.settings.beams.patterns
        return read_beam_patterns(Path(path)) if path else None

    @cached_property
    def cuts(self) -> Cuts | None:
        """Of the antenna under `base_station`, if it is none of Sionna's."""
        return station_cuts(self.settings.base_station)

    @cached_property
    def cell_table(self) -> CellTable | None:
        if not (path := self.settings.network.cells):
            return None
        on_earth = self.path and (self.is_map or self.source.frame)
        flat = self.settings.scene.file == FLAT
        return read_cell_table(Path(path), bool(flat or self.settings.scene.frame or on_earth))

    def masts(self, frame: Frame | None) -> Floats:
        """(n, 2): where the table's cells stand."""
        table = self.cell_table
        return places(table, self.settings, frame) if table else np.zeros((0, 2))

    @cached_property
    def network(self) -> Network | None:
        if not (table := self.cell_table):
            return None
        return network_of(table, self.settings, self.cuts, self.beam_patterns)

    def refuse_network(self, command: str) -> None:
        if self.cell_table:
            raise InputError(
                f"{self.place}: `riskbeam {command}` is for one station, not for network.cells; "
                "describe one cell under [base_station], with --set network.cells=unset"
            )

    @property
    def traced_codebook(self) -> Codebook | None:
        """The one whose powers the dataset holds; channels serve any codebook."""
        return None if self.settings.dataset_kind is DatasetKind.CHANNELS else self.codebook

    def with_settings(self, settings: Settings) -> "Experiment":
        """For settings that name the same files, which are then not read again."""
        other = copy.copy(self)
        vars(other)["settings"] = settings
        return other

    def refuse_any(self, problems: list[str]) -> None:
        if problems:
            raise InputError(f"{self.place}: " + "\n  ".join(problems + self.slips))

    @property
    def slips(self) -> list[str]:
        """Warnings that need no look at the scene."""
        frame, area = self.settings.scene.frame, self.settings.area
        places = {f"{k.name}.position": np.array([k.position]) for k in self.settings.stations}
        places |= {"users.x and users.y": np.transpose(area)} if area else {}
        stretched = frame and frame.stretched()
        return [f"{stretched}; check that the scene was made with it"] * bool(stretched) + [
            frame.mistaken_for_metres(name, given)
            for name, given in places.items()
            if frame and frame.look_like_degrees(given)
        ]

    def site_recipe(self, settings: Settings | None = None) -> Recipe:
        """All that shapes the channels. The scene counts by its content, not by where it lies."""
        chosen = (settings or self.settings).shaping(*TRACED)
        del chosen["scene.file"], chosen["tracing.chunk"]
        for key in ("scene.terrain", "network.cells", "network.load"):
            chosen.pop(key, None)
        in_degrees = self.cell_table and self.cell_table.degrees
        if not ((self.is_map and self.path) or self.settings.scene.terrain or in_degrees):
            for key in self.settings.scene.placing:  # which then moves nothing
                chosen.pop(f"scene.{key}", None)
        digests = self.source.digests | (self.network.digests if self.network else {})
        if self.cuts and self.cuts.digest:
            del chosen["base_station.pattern"]
            digests["the antenna's pattern"] = self.cuts.digest
        if self.beam_patterns:
            digests["the table of the beams' patterns"] = self.beam_patterns.digest
        return chosen | {FILE + name: digest for name, digest in digests.items()}

    def recipe(self, settings: Settings | None = None) -> Recipe:
        """All that shapes the dataset. With a radio map, it holds the powers of one codebook."""
        if not (book := self.traced_codebook):
            return self.site_recipe(settings)
        beams = {CODEBOOK: book.digest} if book.digest else self.steering
        link = self.settings.flat("link")
        keys = ("bandwidth_hz", *("power_dbm", "subcarrier_spacing_hz") * bool(self.network))
        return self.site_recipe(settings) | {f"link.{k}": link[f"link.{k}"] for k in keys} | beams

    @property
    def steering(self) -> Recipe:
        """The settings that make a codebook where no file gives one."""
        return {
            f"beams.{k}": getattr(self.settings.beams, k) for k in ("count", "rows", "downward")
        }


def bundled() -> dict[str, str]:
    """Each experiment's name, and the first line of its file."""
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text("utf-8").split("\n")[0].lstrip("# ") for path in paths}


def shipped_scenes() -> dict[str, Path]:
    """The scenes that come with Sionna RT, found without importing it."""
    spec = importlib.util.find_spec("sionna")
    folders = (spec.submodule_search_locations or []) if spec else []
    return {
        path.stem: path for folder in folders for path in Path(folder).glob("rt/scenes/*/*.xml")
    }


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
    if settings.beams.patterns and experiment.cuts:
        yield "beams.patterns holds the whole gain, so leave out the antenna under base_station"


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
