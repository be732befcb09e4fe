"""What SCENE means: a bundled experiment, a TOML file or a bare XML file."""

import copy
import importlib.util
import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from riskbeam.beams.codebooks import Codebook, codebook
from riskbeam.beams.degrees import look_like_degrees, mistaken_for_metres
from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.scenes.reading.files import find_file
from riskbeam.scenes.reading.xml_scene import SceneFile, read_scene
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import Tree, overridden, read_tree, validated
from riskbeam.store.staleness import CODEBOOK, FILE, Recipe

FOLDER = Path(__file__).parent / "experiments"


@dataclass(frozen=True)
class Experiment:
    name: str
    place: str  # how errors name it
    settings: Settings
    folder: Path  # that `scene.file` is relative to
    bare: bool  # only an XML file was given

    @cached_property
    def scene_file(self) -> SceneFile:
        name, shipped = self.settings.scene.file, shipped_scenes()
        if path := shipped.get(name) or find_file(self.folder, name):
            return read_scene(path)
        cure = f"paths count from {self.folder}" if "." in name else nearest_hint(name, shipped)
        raise InputError(
            f"{self.place}: scene.file {name!r} is neither a file nor a scene of Sionna RT; {cure}"
        )

    @cached_property
    def codebook(self) -> Codebook:
        return codebook(self.settings)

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
        origin, area = self.settings.scene.origin, self.settings.area
        places = {f"{k.name}.position": np.array([k.position]) for k in self.settings.stations}
        places |= {"users.x and users.y": np.transpose(area)} if area else {}
        return [
            mistaken_for_metres(name, given, origin)
            for name, given in places.items()
            if origin and look_like_degrees(given, origin)
        ]

    def site_recipe(self, settings: Settings | None = None) -> Recipe:
        """All that shapes the channels. The scene counts by its content, not by where it lies."""
        chosen = (settings or self.settings).shaping(*TRACED)
        del chosen["scene.file"], chosen["tracing.chunk"]
        chosen.pop("scene.origin", None)
        return chosen | {FILE + name: digest for name, digest in self.scene_file.digests.items()}

    def recipe(self, settings: Settings | None = None) -> Recipe:
        """All that shapes the dataset. With a radio map, it holds the powers of one codebook."""
        if not (book := self.traced_codebook):
            return self.site_recipe(settings)
        beams = {CODEBOOK: book.digest} if book.digest else self.steering
        band = {"link.bandwidth_hz": self.settings.link.bandwidth_hz}
        return self.site_recipe(settings) | band | beams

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


def open_experiment(scene: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Experiment:
    scene = os.fspath(scene)
    path, names = Path(scene).expanduser(), bundled()
    bare = path.suffix.lower() == ".xml"
    if scene in names:
        tree: Tree = tomllib.loads((FOLDER / f"{scene}.toml").read_text("utf-8"))
    elif path.is_file() and path.suffix.lower() in (".toml", ".xml"):
        tree = {"scene": {"file": path.name}} if bare else read_tree(path)
    elif scene in shipped_scenes():
        tree, bare = {"scene": {"file": scene}}, True
    elif path.suffix.lower() in (".toml", ".xml"):
        raise InputError(f"{scene} does not exist; check the path")
    else:
        raise InputError(
            f"{scene!r} is no bundled experiment, .toml file or .xml file; "
            f"{nearest_hint(scene, names)} `riskbeam scene` lists the experiments"
        )
    place = f"{scene} (or --set)" if overrides else scene
    if isinstance(beams := tree.get("beams"), dict) and isinstance(beams.get("file"), str):
        beams["file"] = str(find_file(path.parent, beams["file"]) or path.parent / beams["file"])
    settings = validated(overridden(tree, overrides), place)
    folder = Path() if "file" in overridden({}, overrides).get("scene", {}) else path.parent
    return Experiment(path.stem, place, settings, folder, bare)
