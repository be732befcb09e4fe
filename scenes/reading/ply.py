"""PLY files without Mitsuba: those that it refuses or rounds, and the plainest, for speed."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.scenes.reading.polygons import BadMesh, Faces, triangulated

_CORNERS = ("vertex_indices", "vertex_index")
_PLAIN = re.compile(
    rb"ply\nformat binary_little_endian 1.0\n(?:comment .*\n)*element vertex (\d{1,10})\n"
    rb"property float x\nproperty float y\nproperty float z\n((?:property float \w+\n)*)"
    rb"element face (\d{1,10})\nproperty list uchar u?int vertex_indices\nend_header\n"
)
_TRIANGLE = np.dtype([("count", "u1"), ("corners", "<u4", 3)])
_CODES = {
    name: code
    for code, names in {
        "b": "char int8", "B": "uchar uint8", "h": "short int16", "H": "ushort uint16",
        "i": "int int32", "I": "uint uint32", "f": "float float32", "d": "double float64",
    }.items()
    for name in names.split()
}  # fmt: skip


@dataclass(frozen=True)
class PlyHeader:
    text: str
    start: int  # of the data

    @classmethod
    def of(cls, data: bytes) -> "PlyHeader":
        """Refuses counts that the file cannot hold, before anyone sets memory aside for them."""
        end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)?", data[:1_000_000])
        if not end or data.lstrip()[:3].lower() != b"ply":
            raise BadMesh("it has no PLY header")
        header = cls(data[: end.end()].decode("latin-1"), end.end())
        counts = re.findall(r"(?m)^\s*element\s+\S+\s+(\S+)", header.text)
        if not all(map(str.isdecimal, counts)) or sum(map(int, counts)) > len(data) - header.start:
            raise BadMesh("it is cut short, or its header counts more than it holds")
        return header

    @property
    def is_text(self) -> bool:
        return bool(re.search(r"format\s+ascii", self.text))

    @property
    def is_precise(self) -> bool:
        """Whether it can hold more digits than float32."""
        return self.is_text or bool(re.search(r"(double|float64)\s+x\b", self.text))

    @property
    def elements(self) -> dict[str, tuple[int, list[list[str]]]]:
        """The count, and the words after each `property`."""
        found: dict[str, tuple[int, list[list[str]]]] = {}
        for first, *words in filter(None, map(str.split, self.text.splitlines())):
            if first == "element":
                found[words[0]] = (int(words[1]), [])
            elif first == "property":
                found[next(reversed(found), "")][1].append(words)
        return found


def plain_triangles(data: bytes) -> tuple[Floats, Faces] | None:
    """Blender's usual file is two arrays as they stand, which spares a city thousands of calls."""
    if not (found := _PLAIN.match(data)):
        return None
    vertices, faces, columns = int(found[1]), int(found[3]), 3 + found[2].count(b"\n")
    middle = found.end() + 4 * columns * vertices
    if len(data) != middle + 13 * faces or data[middle::13].count(3) != faces:
        return None
    xyz = np.ndarray((vertices, 3), "<f4", data, found.end(), (4 * columns, 4))
    corners = np.frombuffer(data, _TRIANGLE, faces, middle)["corners"]
    return (xyz.astype(float), corners.astype(np.int64)) if np.isfinite(xyz).all() else None


def read_ply(data: bytes) -> tuple[Floats, Faces]:
    header = PlyHeader.of(data)
    elements = header.elements
    count, properties = elements.get("face", (0, []))
    if not count:
        if elements.keys() & {"tristrips"}:
            raise BadMesh("it holds strips of triangles")
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    name = next((each[-1] for each in properties if each[-1] in _CORNERS), properties[0][-1])
    polygons: Faces | list[tuple[int, ...]]
    if header.is_text or len(data) == header.start + _size_with_triangles(header):
        vertices, polygons = _by_trimesh(header, data, name)
    else:  # trimesh reads no binary file whose faces differ in length
        rows = dict(_binary_rows(header, data))
        vertices = np.column_stack([rows["vertex"][axis] for axis in "xyz"])
        polygons = rows["face"][name]
    if len(polygons) != count or not np.isfinite(vertices).all():
        raise BadMesh("it is cut short, or a vertex is no number")
    return vertices, triangulated(vertices, polygons)


def _by_trimesh(header: PlyHeader, data: bytes, name: str) -> tuple[Floats, Faces]:
    from trimesh.exchange.ply import load_ply

    lines = [line.strip() for line in header.text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("comment", "obj_info"))]
    head, body = "\n".join(lines) + "\n", data[header.start :]
    if header.is_text:
        head = re.sub(r"property\s+float(32)?\s", "property double ", head)
        rows = [row for row in body.splitlines() if row.strip()]
        if len(rows) != sum(count for count, _ in header.elements.values()):
            raise BadMesh("it has other lines than its header counts")
        lists = header.elements["face"][1]
        first = next(k for k, each in enumerate(header.elements) if each == "face")
        first = sum(count for count, _ in list(header.elements.values())[:first])
        for row in rows[first : first + header.elements["face"][0]] if len(lists) == 1 else ():
            if int(row.split()[0]) != len(row.split()) - 1:
                raise BadMesh(f"the face {row.decode('latin-1')!r} is incomplete")
        body = b"\n".join(rows)
    head = re.sub(r"(?m) (s|u|texture_u|texcoord)$", r" unused_\1", head)
    loaded = load_ply(io.BytesIO(head.encode() + body), fix_texture=False, skip_materials=True)
    polygons = loaded["metadata"]["_ply_raw"]["face"]["data"][name]
    polygons = polygons["f1"] if polygons.dtype.names else polygons
    single = polygons.ndim == 1 and polygons.dtype != object
    return loaded["vertices"].astype(float), polygons[None] if single else polygons


def _size_with_triangles(header: PlyHeader) -> int:
    def size(words: list[str]) -> int:
        sizes = [struct.calcsize(_CODES[word]) for word in words[:-1] if word != "list"]
        return sizes[0] + 3 * sum(sizes[1:])

    return sum(count * sum(map(size, each)) for count, each in header.elements.values())


def _binary_rows(header: PlyHeader, data: bytes) -> Iterator[tuple[str, dict[str, list]]]:
    order, at = ">" if "big_endian" in header.text else "<", header.start

    def take(kind: str, count: int = 1) -> tuple:
        nonlocal at
        layout = f"{order}{count}{_CODES[kind]}"
        if (at := at + struct.calcsize(layout)) > len(data):
            raise BadMesh("it is cut short")
        return struct.unpack_from(layout, data, at - struct.calcsize(layout))

    for element, (count, properties) in header.elements.items():
        columns: dict[str, list] = {words[-1]: [] for words in properties}
        for _ in range(count):
            for kind, *words in properties:
                value = take(words[1], take(words[0])[0]) if kind == "list" else take(kind)[0]
                columns[words[-1]].append(value)
        yield element, columns
    if data[at:].strip():
        raise BadMesh("it holds more than its header counts")
