"""A scene as plain arrays: it can be pickled to a worker, and made into a Sionna scene there."""

import tempfile
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats, Singles
from riskbeam.errors import InputError, first_few, nearest_hint
from riskbeam.scenes.backend import mi, rt
from riskbeam.scenes.geometry import Geometry, make_mesh
from riskbeam.scenes.reading.files import loose
from riskbeam.scenes.reading.materials import Material, material_warnings, resolve_materials
from riskbeam.scenes.reading.meshes import read_mesh
from riskbeam.scenes.reading.polygons import Faces
from riskbeam.scenes.reading.shapes import Shape, quiet_mitsuba, read_shapes
from riskbeam.scenes.reading.xml_scene import GROUND, SceneFile
from riskbeam.settings import Settings
from riskbeam.settings.toml_files import toml_value
from riskbeam.stations import Station

MOST_TRIANGLES = 50_000_000
FARTHEST = 1e5  # metres from the scene's middle; float32 resolves 8 mm there
NEAR = 256.0  # metres from the origin, within which a scene is left where it is
COARSE = 0.005  # metres between neighbouring float32 values, from which a mesh is spoilt
_NO_TRIANGLES = np.zeros((0, 3, 3), np.float32)

Mesh = tuple[Singles, NDArray[np.uint32]]  # vertices (v, 3) and faces (f, 3)


@dataclass(frozen=True)
class SceneModel:
    frequency: float
    materials: list[Material]  # by name
    meshes: list[Mesh]  # one for each material, counted from `origin`
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    ground: Mesh | None = None  # what `users.ground` names, or a map's
    warnings: list[str] = field(default_factory=list)
    about: str = ""  # of a scene from a map, with whose data those are
    credit: str = ""

    def geometry(self) -> Geometry:
        triangles = [vertices[faces] for vertices, faces in self.meshes]
        material = np.repeat(np.arange(len(triangles)), [len(each) for each in triangles])
        return Geometry(np.concatenate([_NO_TRIANGLES, *triangles]), material, self.origin)

    def sionna_scene(self, shift: Floats | float = 0.0) -> "rt.Scene":
        """Counted from `origin`, and moved by `shift`. It has one object for each material."""
        shapes = {}
        for k, (material, mesh) in enumerate(zip(self.materials, self.meshes, strict=True)):
            name, (vertices, faces) = f"mesh-{k}", mesh
            shapes[name] = make_mesh(name, vertices + shift, faces, material.for_sionna())
        scene = rt.Scene(mi.load_dict({"type": "scene", **shapes}, optimize=False))
        scene.frequency = self.frequency
        for material in self.materials:  # only now: a new scene's carrier may be outside the band
            if material.itu and not np.isnan(material.permittivity):
                follow = partial(rt.radio_materials.itu.itu_material, material.itu)
                scene.radio_materials[material.name].frequency_update_callback = follow
        return scene


class _Part(NamedTuple):
    shape: Shape
    vertices: Floats  # in the world
    faces: Faces


def load_model(scene: SceneFile, settings: Settings, place: str) -> SceneModel:
    shapes, found = read_shapes(scene)
    frequency, y_up = settings.scene.frequency_hz, settings.scene.up == "y"
    resolved = resolve_materials(
        found, settings.materials, frequency, place, settings.scene.scattering
    )
    parts, warnings = _placed(scene, shapes, y_up, far=False)
    if shapes and not parts:
        raise InputError(f"{scene.path}: its meshes have no faces; export them again")
    origin = _local_origin(scene, parts, settings.stations)
    if origin.any():
        parts, warnings = _placed(scene, shapes, y_up, far=True)
    by_material: dict[str, list[_Part]] = {}
    for part in parts:
        by_material.setdefault(part.shape.material, []).append(part)
    keys = sorted(by_material, key=lambda key: resolved[key].name)
    materials = [resolved[key] for key in keys]
    about, credit = (scene.stated.get(key, "") for key in ("about", "credit"))
    usual = (GROUND,) if about and settings.users.floor is None else ()
    named = _named(parts, settings.users.ground or usual, resolved, place)
    meshes = [_joined(by_material[key], origin) for key in keys]
    warnings += material_warnings([(found[key], resolved[key]) for key in keys])
    ground = _joined(named, origin) if named else None
    if (made := scene.frame) and made != settings.scene.frame:
        warnings.append(
            f"{scene.path.name} was made with scene.origin = {toml_value(made.origin)} and "
            f'scene.projection = "{made.projection}". Others misplace whatever is given in '
            "degrees; leave them out"
        )
    return SceneModel(
        frequency, materials, meshes, origin, ground, scene.warnings + warnings, about, credit
    )


def _placed(
    scene: SceneFile, shapes: list[Shape], y_up: bool, far: bool
) -> tuple[list[_Part], list[str]]:
    """The shapes that have faces, and warnings of the files that lost something."""
    parts, triangles = [], 0
    empty, coarse = dict[str, None](), dict[str, float]()
    with quiet_mitsuba(), tempfile.TemporaryDirectory() as scratch:
        read = cache(partial(read_mesh, Path(scratch)))
        for shape in shapes:
            mesh, matrix = read(shape.kind, shape.file, shape.index), shape.to_world
            if not len(mesh.faces):
                empty[shape.file.path.name if shape.file else ""] = None
                continue
            if far or (matrix is not None and np.abs(matrix[:3, 3]).max() > 4 * NEAR):
                single = mesh.vertices.astype(np.float32)
                step = np.spacing(np.abs(single).max())
                if mesh.rounded:
                    mesh = read(shape.kind, shape.file, shape.index, True)
                elif shape.file and step > COARSE and (single == mesh.vertices).all():
                    coarse[shape.file.path.name] = step
            if (triangles := triangles + len(mesh.faces)) > MOST_TRIANGLES:
                raise InputError(
                    f"{scene.path} passes the limit of {MOST_TRIANGLES:,} triangles; crop it"
                )
            vertices, faces = mesh.vertices, mesh.faces
            if matrix is not None:
                with np.errstate(all="ignore"):  # the extent is checked later
                    vertices = vertices @ matrix[:3, :3].T + matrix[:3, 3]
                    faces = faces if np.linalg.det(matrix[:3, :3]) > 0 else faces[:, ::-1]
            vertices = vertices[:, [0, 2, 1]] * [1, -1, 1] if y_up else vertices
            parts.append(_Part(shape, vertices, faces))
    warnings = []
    if empty:
        warnings.append(f"These meshes have no faces, and may be cut short: {first_few(empty)}")
    if coarse:
        warnings.append(
            f"These meshes hold map coordinates as float32, in steps of {max(coarse.values()):.2g} "
            f"m: {first_few(coarse)}. Export them as doubles or text, or near the origin"
        )
    return parts, warnings


def _local_origin(scene: SceneFile, parts: list[_Part], stations: tuple[Station, ...]) -> Floats:
    """A round point near the middle, where float32 is precise; 0 along an axis where 0 is near."""
    in_free_space = np.array([each.position for each in stations] or [(0, 0, 0)])
    vertices = np.concatenate([part.vertices for part in parts] or [in_free_space])
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    if not (np.abs([low, high]).max() < 1e9 and (high - low).max() <= 2 * FARTHEST):
        raise InputError(
            f"{scene.path} passes the limit of {2 * FARTHEST / 1000:g} km across, beyond which "
            "rays lose their precision, or has a vertex that is no number; export it in metres, "
            "with all its parts in the same coordinates"
        )
    middle, extent = (low + high) / 2, max((high - low).max(), 1.0)
    origin = np.round(middle)
    for digits in range(1, 9):  # the roundest, so that a move by kilometres changes no bit
        rounder = np.round(middle, -digits)
        origin = np.where(np.abs(rounder - middle) <= max(extent / 8, 20), rounder, origin)
    return np.where(np.abs(middle) > max(extent, NEAR), origin + 0.0, 0.0)


def _named(
    parts: list[_Part], names: tuple[str, ...], materials: dict[str, Material], place: str
) -> list[_Part]:
    """Those with one of the names as their id, their mesh's file name or their material."""
    if not names:
        return []

    def labels(shape: Shape) -> set[str]:
        files = [shape.file.path.name, shape.file.path.stem] if shape.file else []
        material = [shape.material, materials[shape.material].name]
        return {shape.name, shape.name.removeprefix("mesh-"), *files, *material} - {""}

    known = [{loose(label) for label in labels(part.shape)} for part in parts]
    for name in names:
        if not any(loose(name) in each for each in known):
            hint = nearest_hint(name, set().union(*known)) if known else "the scene is empty"
            raise InputError(
                f"{place}: users.ground {name!r} is no shape's id, mesh or material; {hint}"
            )
    wanted = {loose(name) for name in names}
    return [part for part, each in zip(parts, known, strict=True) if each & wanted]


def _joined(parts: list[_Part], origin: Floats) -> Mesh:
    starts = np.cumsum([0] + [len(part.vertices) for part in parts])
    vertices = np.concatenate([part.vertices for part in parts]) - origin
    faces = np.concatenate([part.faces + at for part, at in zip(parts, starts, strict=False)])
    return vertices.astype(np.float32), faces.astype(np.uint32)
