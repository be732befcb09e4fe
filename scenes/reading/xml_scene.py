"""What radio needs from a Mitsuba scene: meshes, where they stand, and their materials' names.

Textures, cameras, emitters and ids of shapes are passed over. Needs no Mitsuba.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from riskbeam.errors import InputError
from riskbeam.progress import size
from riskbeam.scenes.reading.files import find_file, readable
from riskbeam.scenes.reading.transforms import Matrix, matrix_of
from riskbeam.scenes.reading.xml_tree import FOLDER, MOST_NESTING, XmlReader

MOST_MESH_BYTES = 4_000_000_000
MOST_SHAPES = 1_000_000
MESH_FILES = ("ply", "obj", "serialized")
BUILT_IN = ("rectangle", "cube")
UNNAMED = "unnamed"


@dataclass(frozen=True)
class Shape:
    kind: str
    path: Path | None
    index: int  # within a serialized file
    to_world: Matrix | None
    material: str


@dataclass(frozen=True)
class XmlMaterial:
    kind: str
    properties: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SceneFile:
    path: Path
    shapes: list[Shape]
    materials: dict[str, XmlMaterial]  # those in use, by id
    digests: dict[str, str]  # of every file read, by its name in the scene


def read_scene(path: Path) -> SceneFile:
    reader = XmlReader()
    root = reader.read(path, readable(path.name))
    if root.tag != "scene":
        raise InputError(f"{path} starts with <{root.tag}>, not <scene>; export it for Mitsuba")
    walk = _Walk(path, root)
    shapes = list(walk.shapes(root, None, 0))
    if walk.missing:
        more = f" and {len(walk.missing) - 3} more" if len(walk.missing) > 3 else ""
        raise InputError(
            f"{path} names meshes that are missing: {', '.join(list(walk.missing)[:3])}{more}. "
            f"Copy them into {path.parent}, or mend the names"
        )
    if not shapes:
        raise InputError(f"{path} has no shapes; export it again with its meshes")
    return SceneFile(path, shapes, walk.materials, reader.digests | _digests(walk.meshes, path))


def _digests(meshes: dict[str, Path], place: Path) -> dict[str, str]:
    if sum(path.stat().st_size for path in meshes.values()) > MOST_MESH_BYTES:
        raise InputError(f"{place}: its meshes pass the limit of {size(MOST_MESH_BYTES)}; crop it")
    try:
        return {k: hashlib.sha256(path.read_bytes()).hexdigest() for k, path in meshes.items()}
    except OSError as error:
        raise InputError(f"{place}: cannot read {error.filename}: {error.strerror}") from None


def _properties(element: Element) -> dict[str, str]:
    return {
        each.get("name", ""): each.attrib["value"] for each in element if "value" in each.attrib
    }


class _Walk:
    def __init__(self, path: Path, root: Element) -> None:
        self._path, self._visited = path, 0
        self._bsdfs = {each.get("id"): each for each in reversed(list(root.iter("bsdf")))}
        self._groups = {e.get("id"): e for e in root.iter("shape") if e.get("type") == "shapegroup"}
        for alias in root.iter("alias"):
            if alias.get("id") in self._bsdfs:
                self._bsdfs[alias.get("as")] = self._bsdfs[alias.get("id")]
        self._folders = [path.parent]
        self._folders += [Path(e.get(FOLDER, ""), e.get("value", "")) for e in root.iter("path")]
        self.materials: dict[str, XmlMaterial] = {}
        self.meshes: dict[str, Path] = {}
        self.missing: dict[str, None] = {}

    def shapes(self, parent: Element, outer: Matrix | None, depth: int) -> Iterator[Shape]:
        for element in parent.findall("shape"):
            self._visited += 1
            if self._visited > MOST_SHAPES or depth > MOST_NESTING:
                raise InputError(
                    f"{self._path} passes the limit of {MOST_SHAPES:,} shapes, or instances "
                    f"{MOST_NESTING} deep; join its meshes"
                )
            kind, to_world = element.get("type", "").lower(), self._to_world(element, outer)
            if kind == "merge":
                yield from self.shapes(element, to_world, depth + 1)
            elif kind == "instance":
                yield from self.shapes(self._group(element), to_world, depth + 1)
            elif kind == "shapegroup" or (kind not in MESH_FILES and element.findall("emitter")):
                continue  # a pattern for instances, or a lamp
            elif kind in MESH_FILES + BUILT_IN:
                given = _properties(element)
                path = self._mesh(element, given) if kind in MESH_FILES else None
                index = given.get("shape_index", "0")
                number = int(index) if index.isdecimal() else 0
                yield Shape(kind, path, number, to_world, self._material(element))
            else:
                raise self._error(element, f"is of type {kind!r}; export it as a PLY or OBJ mesh")

    def _error(self, element: Element, cause: str) -> InputError:
        name = element.get("id") or _properties(element).get("filename", "without an id")
        return InputError(f"{self._path}: the shape {name} {cause}")

    def _to_world(self, element: Element, outer: Matrix | None) -> Matrix | None:
        transform = element.find("transform")
        if transform is None:
            return outer
        try:
            return matrix_of(transform) if outer is None else outer @ matrix_of(transform)
        except ValueError as error:
            raise self._error(element, f"has a bad transform ({error}); mend it") from None

    def _group(self, element: Element) -> Element:
        for reference in element.findall("ref"):
            if reference.get("id") in self._groups:
                return self._groups[reference.get("id")]
        raise self._error(element, "is an instance of no shapegroup; mend its <ref>")

    def _mesh(self, element: Element, given: dict[str, str]) -> Path | None:
        name = given.get("filename")
        if not name:
            raise self._error(element, "has no filename; name its mesh")
        for folder in (Path(element.attrib[FOLDER]), *self._folders):
            if path := find_file(folder, name):
                known = self.meshes.setdefault(name, path)
                if known != path:  # the same name in an included file's folder
                    self.meshes[f"{name} ({readable(folder.name)})"] = path
                return path
        self.missing[name] = None
        return None

    def _material(self, element: Element) -> str:
        bsdf = element.find("bsdf")
        for reference in element.findall("ref"):
            if reference.get("id") in self._bsdfs:
                bsdf = self._bsdfs[reference.get("id")]
            elif bsdf is None and reference.get("name", "bsdf") == "bsdf":
                bsdf = Element("bsdf", id=reference.get("id", UNNAMED))  # named, never declared
        if bsdf is None:
            bsdf = Element("bsdf")
        radio = next((each for each in bsdf.iter("bsdf") if "radio" in each.get("type", "")), bsdf)
        material = XmlMaterial(radio.get("type", "").lower(), _properties(radio))
        own = bsdf.get("name", "bsdf").removeprefix("bsdf")
        name = stem = bsdf.get("id") or own or UNNAMED
        copies = 0
        while self.materials.setdefault(name, material) != material:  # one id, two materials
            copies += 1
            name = f"{stem}.{copies:03}"
        return name
