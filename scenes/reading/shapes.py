"""What radio needs of a scene, read by Mitsuba's parser: shapes, their places and materials."""

import copy
import difflib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.scenes.backend import mi
from riskbeam.scenes.reading.files import MeshFile
from riskbeam.scenes.reading.materials import XmlMaterial, as_sionna_reads
from riskbeam.scenes.reading.xml_scene import EMITS, MESH_FILES, REPEAT, SceneFile
from riskbeam.scenes.reading.xml_tree import LINE, MOST_NESTING, as_text

MOST_SHAPES = 1_000_000
BUILT_IN = ("rectangle", "cube")
UNNAMED = "unnamed"
_PLACING = ("to_world", "shape_index", "filename")
_KNOWN = {*_PLACING, "face_normals", "flip_normals", EMITS}


@dataclass(frozen=True)
class Shape:
    name: str  # its id, or empty
    kind: str
    file: MeshFile | None
    index: int  # within a serialized file
    to_world: Floats | None  # 4 x 4
    material: str


@dataclass(frozen=True)
class _Node:
    tag: "mi.ObjectType"
    kind: str
    name: str
    included: bool
    values: dict[str, object] = field(default_factory=dict)
    children: list[int] = field(default_factory=list)  # inline, or by a reference
    undeclared: list[str] = field(default_factory=list)  # ids that might name a material


@contextmanager
def quiet_mitsuba() -> Iterator[None]:
    """It warns of attributes, such as colours, that radio does not use."""
    level = mi.log_level()
    mi.set_log_level(mi.LogLevel.Error)
    try:
        yield
    finally:
        mi.set_log_level(level)


def read_shapes(scene: SceneFile) -> tuple[list[Shape], dict[str, XmlMaterial]]:
    """The shapes, and the materials in use by their ids."""
    walk = _Walk(scene, _nodes(_parsed(scene)))
    return list(walk.shapes(walk.nodes[0], None, 0)), walk.materials


def _parsed(scene: SceneFile) -> "mi.parser.ParserState":
    config = mi.parser.ParserConfig(mi.variant())
    config.max_include_depth = MOST_NESTING + 2
    with quiet_mitsuba(), tempfile.TemporaryDirectory() as folder:
        roots = [root for _, root in scene.documents]
        if len(roots) > 1:  # each file keeps its own version, so includes stay files
            roots = [_including_from(folder, root) for root in roots]
            for k, root in enumerate(roots[1:], 1):
                Path(folder, f"part{k}.xml").write_text(as_text(root), "utf-8")
        try:
            state = mi.parser.parse_string(config, as_text(roots[0]))
            mi.parser.transform_upgrade(config, state)
        except (RuntimeError, ValueError) as error:
            raise _explained(scene, str(error)) from None
    return state


def _including_from(folder: str, root: Element) -> Element:
    root = copy.deepcopy(root)
    for include in root.iter("include"):
        include.set("filename", f"{folder}/part{include.get('filename')}.xml")
    return root


def _explained(scene: SceneFile, message: str) -> InputError:
    """Mitsuba's innermost complaint, at its line of the user's own file."""
    message = message.strip().splitlines()[-1]
    place = re.search(r"(?:part(\d+)\.xml|string) \(line (\d+), col \d+\): (.*)", message)
    if not place:
        cause = re.sub(r".*\[parser.cpp:\d+\] ", "", message)
        return InputError(f"{scene.path}: {cause}; mend it or export it again")
    path, root = scene.documents[int(place[1] or 0)]
    lines = [element.get(LINE) for element in root.iter()]
    line = lines[min(int(place[2]), len(lines)) - 1]
    return InputError(f"{path}, line {line}: {place[3].rstrip('.')}; mend it or export it again")


def _nodes(state: "mi.parser.ParserState") -> list[_Node]:
    ids, nodes, labels = state.id_to_index, [], dict[int, str]()
    inline, referred = mi.Properties.ResolvedReference, mi.Properties.Reference
    for k, each in enumerate(state.nodes):
        given = each.props
        name = given.id() or labels.get(k, "")
        node = _Node(each.type, given.plugin_name(), name, each.file_index > 0)
        for key, value in given.items():
            if isinstance(value, inline):
                node.children.append(value.index())
                labels[value.index()] = "" if key.startswith("_arg_") else key.removeprefix("bsdf")
            elif not isinstance(value, referred):
                node.values[key] = value
            elif value.id() in ids:
                node.children.append(ids[value.id()])
            elif key == "bsdf" or key.startswith("_arg_"):
                node.undeclared.append(value.id())
        nodes.append(node)
    return nodes


def _id(node: _Node) -> str:
    return node.name.partition(REPEAT)[0]


class _Walk:
    def __init__(self, scene: SceneFile, nodes: list[_Node]) -> None:
        self.nodes, self._scene, self._visited = nodes, scene, 0
        self.materials: dict[str, XmlMaterial] = {}
        self._read: dict[int, XmlMaterial] = {}

    def shapes(self, parent: _Node, outer: Floats | None, depth: int) -> Iterator[Shape]:
        for node in (self.nodes[k] for k in self._children(parent, mi.ObjectType.Shape)):
            self._visited += 1
            if self._visited > MOST_SHAPES or depth > MOST_NESTING:
                raise InputError(
                    f"{self._scene.path} passes the limit of {MOST_SHAPES:,} shapes, or instances "
                    f"{MOST_NESTING} deep; join its meshes"
                )
            given = self._values(node)
            to_world = self._to_world(node, given.get("to_world"), outer)
            if node.kind == "instance" and not self._children(node, mi.ObjectType.Shape):
                raise self._error(node, "is an instance of no shapegroup; mend its <ref>")
            if node.kind == "shapegroup" and parent.kind == "instance":
                yield from self.shapes(node, outer, depth)
            elif node.kind in ("merge", "instance"):
                yield from self.shapes(node, to_world, depth + 1)
            elif node.kind in MESH_FILES + BUILT_IN:
                name, material = self._material(node)
                if node.kind in MESH_FILES or EMITS not in given or "radio" in material.kind:
                    path, index = self._mesh(node, given)
                    used = self._used(name, material)
                    yield Shape(_id(node), node.kind, path, index, to_world, used)
            elif node.kind != "shapegroup" and EMITS not in given:  # a pattern, or a lamp
                raise self._error(node, f"is of type {node.kind!r}; export it as a PLY or OBJ mesh")

    def _children(self, node: _Node, tag: "mi.ObjectType") -> list[int]:
        return [k for k in node.children if self.nodes[k].tag == tag]

    def _error(self, node: _Node, cause: str) -> InputError:
        file = self._scene.meshes.get(str(node.values.get("filename")))
        name = _id(node) or (file.path.name if file else "without an id")
        return InputError(f"{self._scene.path}: the shape {name} {cause}")

    def _values(self, node: _Node) -> dict[str, object]:
        """Passes over what only a renderer reads, but not a slip that would move the shape."""
        if node.values.keys() <= _KNOWN:
            return node.values
        given = {re.sub("(?<=[a-z])([A-Z])", r"_\1", k).lower(): v for k, v in node.values.items()}
        for key in given.keys() - _KNOWN:
            moves = isinstance(given[key], mi.ScalarAffineTransform4d)
            if meant := ["to_world"] if moves else difflib.get_close_matches(key, _PLACING, 1, 0.6):
                raise self._error(node, f"has the unknown property {key}; did you mean {meant[0]}?")
        return given

    def _to_world(self, node: _Node, given: object, outer: Floats | None) -> Floats | None:
        if given is None:
            return outer
        if not isinstance(given, mi.ScalarAffineTransform4d):
            raise self._error(node, "has a to_world that is no <transform>; mend it")
        matrix = np.array(given.matrix, float)
        if not np.abs(matrix).max() < 1e30:
            raise self._error(node, "has a transform with a number that is not finite; mend it")
        return matrix if outer is None else outer @ matrix

    def _mesh(self, node: _Node, given: dict[str, object]) -> tuple[MeshFile | None, int]:
        path = self._scene.meshes.get(str(given.get("filename")))
        index = given.get("shape_index", 0)
        if node.kind in MESH_FILES and not path:
            raise self._error(node, "has no filename; name its mesh")
        if not str(index).isdecimal() or int(str(index)) >= 2**31:
            raise self._error(node, f"has shape_index {index}; make it a whole number from 0")
        return path if node.kind in MESH_FILES else None, int(str(index))

    def _material(self, shape: _Node) -> tuple[str, XmlMaterial]:
        declared = self._children(shape, mi.ObjectType.BSDF)
        if not declared:
            name = next(iter(shape.undeclared), UNNAMED)
            return name, XmlMaterial("")
        outer = self.nodes[declared[-1]]
        if declared[-1] not in self._read:
            inner, depth = outer, 0
            while "radio" not in inner.kind and depth < MOST_NESTING:  # a wrapper, as `twosided`
                if not (nested := self._children(inner, mi.ObjectType.BSDF)):
                    break
                inner, depth = self.nodes[nested[0]], depth + 1
            inner = inner if "radio" in inner.kind else outer
            stated = XmlMaterial(inner.kind, inner.values)
            self._read[declared[-1]] = (
                stated if outer.included else as_sionna_reads(_id(outer), outer.values, stated)
            )
        return _id(outer) or UNNAMED, self._read[declared[-1]]

    def _used(self, stem: str, material: XmlMaterial) -> str:
        name, copies = stem, 0
        while self.materials.setdefault(name, material) != material:  # one id, two materials
            copies += 1
            name = f"{stem}.{copies:03}"
        return name
