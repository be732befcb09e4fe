"""The files of a scene: found, checked against the limits, digested and tidied for Mitsuba.

It needs no Mitsuba, so that a run with nothing to trace can tell so at once.
"""

import copy
import hashlib
import os
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from riskbeam.errors import InputError, first_few
from riskbeam.geodesy import LOCAL, Frame
from riskbeam.progress import size
from riskbeam.scenes.reading.files import MeshFile, find_file, readable
from riskbeam.scenes.reading.xml_tree import LINE, MOST_BYTES, MOST_NESTING, as_text, parse_tree
from riskbeam.settings.toml_files import validated
from riskbeam.tables.text import read_bytes

MOST_MESH_BYTES = 4_000_000_000
MOST_INCLUDES = 10_000
MESH_FILES = ("ply", "obj", "serialized")
EMITS = "riskbeam_emits"  # a property of each shape whose emitter was taken out
STATED = "riskbeam_"  # starts the name of a <default> in which a map's scene tells of itself
GROUND = "ground"  # the material of such a scene's ground
REPEAT = "#repeat"  # ends an id, before a number that makes it unique
_FOR_RENDERING = frozenset(
    "sensor integrator emitter texture medium volume phase film sampler subsurface rgb srgb "  # noqa: SIM905
    "spectrum blackbody".split()
)


@dataclass(frozen=True)
class SceneFile:
    path: Path
    documents: list[tuple[Path, Element]]  # the scene, then its includes, which name a number
    meshes: dict[str, MeshFile]  # by the `filename` that the documents now give
    digests: dict[str, str]  # of every file read, by its name in the scene
    stated: dict[str, str]  # of a scene from a map: about, credit, origin and projection
    warnings: list[str] = field(default_factory=list)

    @property
    def frame(self) -> Frame | None:
        """In which it was made from a map."""
        if "origin" not in self.stated:
            return None
        given = {
            "origin": self.stated["origin"].split(","),
            "projection": self.stated.get("projection", LOCAL),
        }
        return validated({"scene": given}, self.path).scene.frame

    def copied(self) -> dict[str, bytes]:
        """As it was read, in files that name only each other. The scene itself comes last."""
        paths, names = {}, Counter[str]()
        for mesh in dict.fromkeys(self.meshes.values()):  # users.ground may go by a mesh's name
            name = readable(mesh.path.name)
            paths[mesh] = f"meshes{names[name.casefold()] or ''}/{name}"
            names[name.casefold()] += 1
        files = {path: mesh.data for mesh, path in paths.items()}
        for k, (_, root) in reversed(list(enumerate(self.documents))):
            root = copy.deepcopy(root)
            for each in root.iter():
                if each.tag == "include":
                    each.set("filename", f"part{each.get('filename')}.xml")
                elif each.get("name") == "filename" and each.get("value") in self.meshes:
                    each.set("value", paths[self.meshes[each.attrib["value"]]])
            for key, text in () if k else self.stated.items():
                root.insert(0, Element("default", name=STATED + key, value=text))
            files[f"part{k}.xml" if k else "scene.xml"] = as_text(root).encode("utf-8", "replace")
        return files


def read_scene(path: Path) -> SceneFile:
    files = _Files(path)
    files.read(path, readable(path.name), (), "3.0.0")
    numbered, named = files.meshes()
    distinct = set(numbered.values())
    if sum(each.stat().st_size for each in distinct) > MOST_MESH_BYTES:
        raise InputError(f"{path}: its meshes pass the limit of {size(MOST_MESH_BYTES)}; crop it")
    read = {each: MeshFile(each, read_bytes(each)) for each in distinct}
    meshes = {number: read[each] for number, each in numbered.items()}
    digests = files.digests | {name: read[each].digest for name, each in named.items()}
    stated = {k[len(STATED) :]: v for k, v in files.parameters.items() if k.startswith(STATED)}
    return SceneFile(path, files.documents, meshes, digests, stated)


class _Files:
    def __init__(self, path: Path) -> None:
        self.documents: list[tuple[Path, Element]] = []
        self.digests: dict[str, str] = {}
        self._path, self._folders = path, [path.parent]
        self.parameters: dict[str, str] = {}
        self._ids: set[str] = set()
        self._referred = {""}
        self._filenames: list[tuple[Element, Path, str]] = []  # with its file and shapegroup
        self._bytes = self._filled = self._repeats = 0

    def read(self, path: Path, name: str, within: tuple[Path, ...], version: str) -> None:
        if path.resolve() in within:
            chain = " > ".join(each.name for each in (*within, path))
            raise InputError(f"{path} includes itself ({chain}); remove that <include>")
        data = read_bytes(path, MOST_BYTES)
        self._bytes += len(data)
        many = len(self.documents) >= MOST_INCLUDES or len(within) > MOST_NESTING
        if many or self._bytes > MOST_BYTES:
            raise InputError(
                f"{path}: the scene's includes pass the limit of {MOST_INCLUDES:,} files, "
                f"{MOST_NESTING} deep, {MOST_BYTES // 10**6} MB in all; export it as one file"
            )
        self.digests[name] = hashlib.sha256(data).hexdigest()
        root = parse_tree(data, path)
        if not within:
            if root.tag != "scene":
                cure = "end its name with .osm" if root.tag == "osm" else "export it for Mitsuba"
                raise InputError(f"{path} starts with <{root.tag}>, not <scene>; {cure}")
            root[:] = sorted(root, key=lambda each: each.tag == "shape")  # as Sionna moves them
        self.documents.append((path, root))
        version = root.attrib.setdefault("version", version)
        try:
            if not self._tidy(root, path, (*within, path.resolve()), version, ""):
                root.tag, root.attrib, root[:] = "scene", {"version": version, LINE: "1"}, []
        except RecursionError:
            raise InputError(f"{path}: its includes nest too deeply; flatten them") from None

    def _tidy(
        self, element: Element, path: Path, within: tuple[Path, ...], version: str, group: str
    ) -> bool:
        """Whether the element stays. Mitsuba's parser is left nothing that could grow unbounded."""
        tag, given = element.tag, element.attrib
        if tag in _FOR_RENDERING:
            return False
        for key, value in given.items():
            if "$" in value:
                given[key] = re.sub(r"(\\?)\$([^$\\]{0,99})", self._fill, value)
        if tag == "default":
            self.parameters.setdefault(given.get("name", ""), given.get("value", ""))
            return False
        if tag == "path":
            folder = given.get("value", "").replace("\\", "/")
            places = [each / folder for each in (path.parent, *self._folders)]
            self._folders[:0] = [each for each in places if os.path.isdir(each)][:1]  # noqa: PTH112
            return False
        if tag == "include":
            name = given.get("filename", "")
            if not (target := self._find(name, path.parent)):
                raise InputError(f"{path} includes {name}, which is missing; copy it there")
            given["filename"] = str(len(self.documents))
            self.read(target, readable(name), within, version)
        elif tag == "transform":
            given.setdefault("name", "to_world")
            for step in element:
                step.tag = step.tag.lower().replace("_", "")
        elif tag == "ref":
            self._referred.add(given.get("id", ""))
        elif tag == "shape" or tag == "bsdf":
            group = self._tidy_object(element, path, group)
        if len(element):
            element[:] = [e for e in element if self._tidy(e, path, within, version, group)]
        return True

    def _tidy_object(self, element: Element, path: Path, group: str) -> str:
        kind, name = element.get("type", "").lower(), element.get("id", "")
        element.set("type", kind)
        is_target = element.tag == "bsdf" or kind == "shapegroup"
        if name and (name in self._ids or not is_target):
            self._repeats += 1
            element.set("id", f"{name}{REPEAT}{self._repeats}")
        elif name:
            self._ids.add(name)
        if element.tag == "shape":
            element.attrib.pop("name", None)  # of two shapes with one name, Mitsuba keeps the last
            for child in list(element):
                if child.get("name") == "filename" and kind in MESH_FILES:
                    self._filenames.append((child, path, group))
                elif child.tag == "emitter":
                    mark = {"name": EMITS, "value": "true", LINE: child.attrib[LINE]}
                    element.append(Element("boolean", mark))
        return name if kind == "shapegroup" else group

    def _fill(self, found: re.Match[str]) -> str:
        """The longest parameter that fits, as in Mitsuba."""
        escaped, text = found.groups()
        for end in range(0 if escaped else len(text), 0, -1):
            if (value := self.parameters.get(text[:end])) is not None:
                self._filled += len(value)
                if self._filled > MOST_BYTES:
                    raise InputError(
                        f"{self._path}: its $parameters grow past {MOST_BYTES // 10**6} MB; "
                        "inline them"
                    )
                return value + text[end:]
        return f"${text}"

    def _find(self, name: str, own: Path) -> Path | None:
        """The latest <path> first, as in Mitsuba."""
        for folder in (*self._folders, own):
            if found := find_file(folder, name):
                return found
        return find_file(Path(), name)

    def meshes(self) -> tuple[dict[str, Path], dict[str, Path]]:
        """By a number that replaces each filename, and by their names in the scene."""
        numbered, named, missing = {}, dict[str, Path](), dict[str, None]()
        folders = {path: path.parent for path, _ in self.documents}
        for k, (element, document, group) in enumerate(self._filenames):
            name, folder = element.get("value", ""), folders[document]
            if not name or group not in self._referred:
                continue
            if not (path := self._find(name, folder)):
                missing[name] = None
                continue
            if named.setdefault(name, path) != path:  # the same name in two includes' folders
                named[f"{name} ({readable(folder.name)})"] = path
            element.set("value", str(k))
            numbered[str(k)] = path
        if missing:
            raise InputError(
                f"{self._path} names meshes that are missing: {first_few(missing)}. "
                f"Copy them into {self._path.parent}, or mend the names"
            )
        return numbered, named
