"""What SCENE means: a bundled experiment, a TOML file or a bare XML file."""

import importlib.util
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from riskbeam.errors import InputError, nearest_hint
from riskbeam.scenes.reading.files import find_file
from riskbeam.scenes.reading.xml_scene import SceneFile, read_scene
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import Tree, overridden, read_tree, validated
from riskbeam.store.staleness import FILE, Recipe, file_digest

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
        return read_scene(self._scene_path())

    def _scene_path(self) -> Path:
        name, shipped = self.settings.scene.file, shipped_scenes()
        path = shipped.get(name) or find_file(self.folder, name)
        if path:
            return path
        cure = f"paths count from {self.folder}" if "." in name else nearest_hint(name, shipped)
        raise InputError(
            f"{self.place}: scene.file {name!r} is neither a file nor a scene of Sionna RT; {cure}"
        )

    def refuse_any(self, problems: list[str]) -> None:
        if problems:
            raise InputError(f"{self.place}: " + "\n  ".join(problems))

    def recipe(self, settings: Settings | None = None) -> Recipe:
        """All that shapes the dataset. The scene counts by its content, not by where it lies."""
        chosen = (settings or self.settings).shaping(*TRACED)
        del chosen["scene.file"], chosen["tracing.chunk"]
        chosen.pop("scene.origin", None)
        chosen |= _powers_recipe(settings or self.settings)
        return chosen | {FILE + name: digest for name, digest in self.scene_file.digests.items()}


def _powers_recipe(settings: Settings) -> Recipe:
    """Over a band, a dataset holds the powers of one codebook."""
    beams, band = settings.beams, {"link.bandwidth_hz": settings.link.bandwidth_hz}
    if not settings.link.bandwidth_hz:
        return {}
    if beams.file:
        return band | file_digest("the codebook", beams.file)
    return band | {f"beams.{key}": getattr(beams, key) for key in ("count", "rows", "downward")}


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


def open_experiment(scene: str, overrides: Sequence[str] = ()) -> Experiment:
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
