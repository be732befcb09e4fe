"""PLY files without Mitsuba: those that it refuses or rounds, and the plainest, for speed."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.scenes.reading.polygons import BadMesh, Faces, triangulated

_CORNERS = ("vertex_indices", "vertex_index")
_PLAIN = re.compile(  # Blender's usual file, of which a city has thousands
    r"ply\nformat binary_little_endian 1.0\n(?:comment .*\n)*element vertex \d+\n"
    r"(?:property float \w+\n)+element face \d+\nproperty list uchar u?int vertex_indices\n"
    r"end_header\n"
)
_CODES = {
    name: code
    for code, names in {
        "b": "char int8", "B": "uchar uint8", "h": "short int16", "H": "ushort uint16",
        "i": "int int32", "I": "uint uint32", "f": "float float32", "d": "double float64",
    }.items()
    for name in names.split()
}  # fmt: skip
_END = "end of line"

# By name: the count, and each property's code for `struct`. A list has that of its length first.
Elements = dict[str, tuple[int, dict[str, str]]]


class PlyHeader(NamedTuple):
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
    def is_plain(self) -> bool:
        return bool(_PLAIN.fullmatch(self.text))

    @property
    def is_precise(self) -> bool:
        """Whether it can hold more digits than float32."""
        return bool(re.search(r"format\s+ascii|(double|float64)\s+x\b", self.text))


def read_ply(header: PlyHeader, data: bytes) -> tuple[Floats, Faces]:
    """Text is read as a binary file of doubles, with a NaN for the end of each line."""
    is_text, body = re.search(r"format\s+ascii", header.text), data[header.start :]
    elements: Elements = {}
    for first, *words in filter(None, map(str.split, header.text.splitlines())):
        if first == "element":
            elements[words[0]] = (int(words[1]), codes := dict[str, str]())
        elif first == "property":
            codes[words[-1]] = "".join("d" if is_text else _CODES[k] for k in words[:-1][-2:])
    if not elements.get("face", (0,))[0]:
        if "tristrips" in elements:
            raise BadMesh("it holds strips of triangles")
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    order = ">" if "big_endian" in header.text else "<"
    if is_text:
        lines = b"".join(line + b" nan " for line in body.splitlines() if line.strip())
        body = np.array(lines.split(), order + "d").tobytes()
        elements = {name: (n, codes | {_END: "d"}) for name, (n, codes) in elements.items()}
    found = _as_arrays(elements, order, body) or _row_by_row(elements, order, body)
    if is_text and not all(np.isnan(each[_END]).all() for each in found.values()):
        raise BadMesh("a line has other numbers than its header lists")
    vertices = np.stack([found["vertex"][axis] for axis in "xyz"], axis=1, dtype=float)
    if not np.isfinite(vertices).all():
        raise BadMesh("a vertex is no number")
    corners = min(elements["face"][1], key=lambda name: name not in _CORNERS)
    return vertices, triangulated(vertices, found["face"][corners])


def _as_arrays(elements: Elements, order: str, body: bytes) -> dict[str, Any] | None:
    """Where every list has three entries, each element is an array as it stands."""
    found, at = {}, 0
    for element, (count, codes) in elements.items():
        layout: list[Any] = []
        for name, code in codes.items():
            layout += [(f"length of {name}", order + code[0])] * (len(code) - 1)
            layout.append((name, order + code[-1], (3,) * (len(code) - 1)))
        if count * (kind := np.dtype(layout)).itemsize > len(body) - at:
            return None
        rows = found[element] = np.frombuffer(body, kind, count, at)
        if any((rows[f"length of {name}"] != 3).any() for name in codes if codes[name][1:]):
            return None
        at += rows.nbytes
    return found if at == len(body) else None


def _row_by_row(elements: Elements, order: str, body: bytes) -> dict[str, Any]:
    found, at = {}, 0

    def take(code: str, count: int = 1) -> tuple[Any, ...]:
        nonlocal at
        layout = f"{order}{count}{code}"
        if (at := at + struct.calcsize(layout)) > len(body):
            raise BadMesh("it is cut short")
        return struct.unpack_from(layout, body, at - struct.calcsize(layout))

    for element, (count, codes) in elements.items():
        columns = found[element] = {name: list[Any]() for name in codes}
        for _ in range(count):
            for name, code in codes.items():
                (value,) = take(code[0])
                columns[name].append(take(code[1], int(value)) if code[1:] else value)
    if body[at:].strip():
        raise BadMesh("it holds more than its header counts")
    return found
