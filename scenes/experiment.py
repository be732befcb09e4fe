"""An experiment with the files that it names, each read once, and the recipes made of them."""

import copy
import importlib.util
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
from riskbeam.geodesy import Frame
from riskbeam.scenes.building.kinds import FLAT, map_suffix
from riskbeam.scenes.network import Network, network_of, places, station_cuts
from riskbeam.scenes.reading.files import find_file
from riskbeam.scenes.reading.xml_scene import SceneFile, read_scene
from riskbeam.settings import TRACED, Settings
from riskbeam.store.staleness import CODEBOOK, FILE, Recipe
from riskbeam.tables.cell_table import CellTable, read_cell_table

if TYPE_CHECKING:
    from riskbeam.scenes.building.map_scene import MapScene
    from riskbeam.twins.twin import Twin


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
        placed = bool(flat or self.settings.scene.frame or on_earth)
        return read_cell_table(Path(path), placed, bool(self.settings.scene.twin))

    @cached_property
    def twin(self) -> "Twin | None":
        if not (path := self.settings.scene.twin):
            return None
        from riskbeam.formats.twin import read_twin  # slow to import

        return read_twin(Path(path))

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
        for key in ("scene.terrain", "scene.twin", "network.cells", "network.load"):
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
        if self.twin:
            digests["the twin"] = self.twin.digest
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


def shipped_scenes() -> dict[str, Path]:
    """The scenes that come with Sionna RT, found without importing it."""
    spec = importlib.util.find_spec("sionna")
    folders = (spec.submodule_search_locations or []) if spec else []
    return {
        path.stem: path for folder in folders for path in Path(folder).glob("rt/scenes/*/*.xml")
    }
