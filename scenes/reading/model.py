"""A scene as plain arrays: it can be pickled to a worker, and made into a Sionna scene there."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.errors import InputError
from riskbeam.scenes.backend import mi, rt
from riskbeam.scenes.geometry import Geometry, make_mesh, mesh_arrays
from riskbeam.scenes.reading.materials import Material, resolve_materials
from riskbeam.scenes.reading.xml_scene import SceneFile, Shape
from riskbeam.settings import Settings
from riskbeam.tables.text import decode

MOST_TRIANGLES = 50_000_000
FARTHEST = 1e5  # metres from the origin; float32 resolves 8 mm there
_CUBE = "0 1 3 0 3 2 4 6 7 4 7 5 0 4 5 0 5 1 2 3 7 2 7 6 0 2 6 0 6 4 1 5 7 1 7 3"

Mesh = tuple[NDArray[np.float32], NDArray[np.uint32]]  # vertices (v, 3) and faces (f, 3)


@dataclass(frozen=True)
class SceneModel:
    frequency: float
    materials: list[Material]  # by name
    meshes: list[Mesh]  # one for each material

    def geometry(self) -> Geometry:
        triangles = [vertices[faces] for vertices, faces in self.meshes]
        material = np.repeat(np.arange(len(triangles)), [len(each) for each in triangles])
        return Geometry(np.concatenate(triangles), material)

    def sionna_scene(self) -> "rt.Scene":
        """With plain radio materials, which no change of frequency resets."""
        shapes = {}
        for k, (material, mesh) in enumerate(zip(self.materials, self.meshes, strict=True)):
            radio = rt.RadioMaterial(
                f"material-{k:07}",
                material.thickness,
                material.permittivity,
                material.conductivity,
                material.scattering,
                material.xpd,
                color=(0.5, 0.5, 0.5),
            )
            shapes[f"mesh-{k}"] = make_mesh(f"mesh-{k}", *mesh, radio)
        scene = rt.Scene(mi.load_dict({"type": "scene", **shapes}, optimize=False))
        scene.frequency = self.frequency
        return scene


def load_model(scene: SceneFile, settings: Settings, place: str) -> SceneModel:
    frequency = settings.scene.frequency_hz
    resolved = resolve_materials(scene.materials, settings.materials, frequency, place)
    parts: dict[str, list[Mesh]] = {}
    triangles = 0
    for shape, (vertices, faces) in zip(scene.shapes, _meshes(scene), strict=True):
        triangles += len(faces)
        if triangles > MOST_TRIANGLES:
            raise InputError(
                f"{scene.path} passes the limit of {MOST_TRIANGLES:,} triangles; crop it"
            )
        if shape.to_world is not None:
            vertices = (vertices @ shape.to_world[:3, :3].T + shape.to_world[:3, 3]).astype("f4")
            faces = faces if np.linalg.det(shape.to_world[:3, :3]) > 0 else faces[:, ::-1]
        if len(faces):
            parts.setdefault(shape.material, []).append((vertices, faces))
    if not parts:
        raise InputError(f"{scene.path}: its meshes have no faces; export them again")
    keys = sorted(parts, key=lambda key: resolved[key].name)
    meshes = [_joined(parts[key], settings.scene.up == "y") for key in keys]
    if not all(np.abs(vertices).max() <= FARTHEST for vertices, _ in meshes):
        raise InputError(
            f"{scene.path} reaches beyond {FARTHEST / 1000:g} km from the origin, where rays lose "
            "their precision; export it in metres, centred near the origin"
        )
    return SceneModel(frequency, [resolved[key] for key in keys], meshes)


def _joined(parts: list[Mesh], y_up: bool) -> Mesh:
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in parts])
    vertices = np.concatenate([vertices for vertices, _ in parts])
    faces = np.concatenate([faces + at for (_, faces), at in zip(parts, starts, strict=False)])
    if y_up:
        vertices = vertices[:, [0, 2, 1]] * [1, -1, 1]
    return vertices.astype(np.float32), faces.astype(np.uint32)


def _meshes(scene: SceneFile) -> Iterator[Mesh]:
    known: dict[tuple[Any, ...], Mesh] = {}
    with _quiet_mitsuba():
        for shape in scene.shapes:
            key = (shape.kind, shape.path, shape.index)
            if key not in known:
                known[key] = _read(shape, shape.path) if shape.path else _built_in(shape.kind)
            yield known[key]


def _built_in(kind: str) -> Mesh:
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1).astype(np.float32)
    if kind == "cube":
        return corners, np.array(_CUBE.split(), np.uint32).reshape(-1, 3)
    return corners[::2] * np.array([1, 1, 0], np.float32), np.array(
        [[0, 2, 3], [0, 3, 1]], np.uint32
    )


def _read(shape: Shape, path: Path) -> Mesh:
    extra = {"shape_index": shape.index} if shape.kind == "serialized" else {}
    try:
        with _plain_copy(path, shape.kind) as name:
            plugin = {"type": shape.kind, "filename": name, "face_normals": True, **extra}
            vertices, faces = mesh_arrays(mi.load_dict(plugin, parallel=False, optimize=False))
    except (RuntimeError, MemoryError, UnicodeError) as error:
        cause = re.sub(r".*\": ", "", str(error).splitlines()[-1]).rstrip("!. ")
        raise InputError(
            f"{path} cannot be read as {shape.kind.upper()} ({cause}); "
            "export it again, with triangles for faces"
        ) from None
    if faces.size and faces.max() >= len(vertices):
        raise InputError(f"{path} has faces whose corners do not exist; export it again")
    return vertices, faces


@contextmanager
def _plain_copy(path: Path, kind: str) -> Iterator[str]:
    """Mitsuba does not find every name in every locale, and reads text only as plain bytes."""
    with path.open("rb") as file:
        head = file.read(3)
    marked = kind != "serialized" and (not head.isascii() or b"\0" in head)
    if str(path).isascii() and "\\" not in str(path) and not marked:
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        Path(folder, "mesh").write_bytes(decode(data, path).text.encode() if marked else data)
        yield str(Path(folder, "mesh"))


@contextmanager
def _quiet_mitsuba() -> Iterator[None]:
    """It warns of attributes, such as colours, that radio does not use."""
    level = mi.log_level()
    mi.set_log_level(mi.LogLevel.Error)
    try:
        yield
    finally:
        mi.set_log_level(level)
