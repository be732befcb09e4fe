"""A shape's mesh. Mitsuba reads all that it can, so that even shared vertices are as in Sionna.
That leaves polygons, and coordinates that float32 would spoil."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.scenes.backend import mi
from riskbeam.scenes.geometry import mesh_arrays
from riskbeam.scenes.reading.files import MeshFile
from riskbeam.scenes.reading.ply import PlyHeader, read_ply
from riskbeam.scenes.reading.polygons import BadMesh, Faces
from riskbeam.tables.text import decode

_DIGIT = 1 << 16  # float32 holds two such digits exactly


@dataclass(frozen=True)
class ShapeMesh:
    vertices: Floats  # (v, 3)
    faces: Faces  # (f, 3)
    rounded: bool = False  # to float32, though the file may hold more digits


def read_mesh(
    scratch: Path, kind: str, file: MeshFile | None, index: int, exact: bool = False
) -> ShapeMesh:
    """Mitsuba reads only files, so it gets copies in the folder `scratch`."""
    if file is None:
        return ShapeMesh(*_instantiated({"type": kind}))
    copy = scratch / f"{file.digest}.{kind}"
    try:
        if not file.data:
            raise BadMesh("it is empty")
        if kind == "serialized":
            mesh = ShapeMesh(*_by_mitsuba(copy, file.data, shape_index=index))
        else:
            mesh = (_ply if kind == "ply" else _obj)(copy, _plain(file.data, file.path), exact)
    except (InputError, OSError):
        raise
    except Exception as error:  # the libraries fail on a damaged file in any way at all
        cause = re.sub(r".*\": ", "", (str(error) or "too large").splitlines()[-1]).rstrip("!. ")
        cause = cause if isinstance(error, RuntimeError | BadMesh) else "it is damaged"
        raise InputError(
            f"{file.path} cannot be read as {kind.upper()} ({cause[:200]}); export it again"
        ) from None
    if mesh.faces.size and mesh.faces.max() >= len(mesh.vertices):
        raise InputError(f"{file.path} has faces whose corners do not exist; export it again")
    return mesh


def _ply(copy: Path, data: bytes, exact: bool) -> ShapeMesh:
    header = PlyHeader.of(data)
    if not (exact or header.is_plain):
        with suppress(RuntimeError, UnicodeError):  # polygons, mostly
            return ShapeMesh(*_by_mitsuba(copy, data), header.is_precise)
    with warnings.catch_warnings(action="error"):
        return ShapeMesh(*read_ply(header, data))


def _obj(copy: Path, data: bytes, exact: bool) -> ShapeMesh:
    if re.search(rb"\r(?!\n)|\\\s*\n", data):
        data = b"\n".join(data.splitlines()) + b"\n"
        data = re.sub(rb"(?m)^[ \t]*[vf][ \t](?:.*\\[ \t]*\n)+", _one_line, data)
    if short := re.search(rb"(?m)^[ \t]*f(?:[ \t]+\S+){0,2}[ \t\r]*$", data):
        raise BadMesh(f"the face {short[0].decode('latin-1').strip()!r} is incomplete")
    if re.search(rb"(?m)^[ \t]*f[ \t][^#\n]*-", data):
        data = _with_absolute_indices(data)
    if not exact:
        return ShapeMesh(*_by_mitsuba(copy, data), True)
    # Mitsuba parts a vertex that has several normals, and so decides which edges are wedges.
    # It gets each vertex's number in place of its coordinates.
    exactly = []

    def numbered(line: re.Match[bytes]) -> bytes:
        exactly.append([float(word) for word in line[1].partition(b"#")[0].split()[:3]])
        return b"v %d %d 0" % divmod(len(exactly) - 1, _DIGIT)

    data = re.sub(rb"(?m)^[ \t]*v[ \t](.*)", numbered, data)
    numbers, faces = _by_mitsuba(copy.with_suffix(".numbered.obj"), data)
    return ShapeMesh(np.reshape(exactly, (-1, 3))[(numbers @ [_DIGIT, 1, 0]).astype(int)], faces)


def _one_line(found: re.Match[bytes]) -> bytes:
    return re.sub(rb"\\[ \t]*\n", b" ", found[0])


def _with_absolute_indices(data: bytes) -> bytes:
    """A negative index counts back from its own line."""
    counts, lines = dict.fromkeys((b"v", b"vt", b"vn"), 0), data.splitlines()
    for k, line in enumerate(lines):
        first, *corners = line.partition(b"#")[0].split() or [b""]
        if first in counts:
            counts[first] += 1
        elif first == b"f":
            absolute = (
                b"/".join(
                    b"%d" % (count + 1 + int(index)) if index.startswith(b"-") else index
                    for index, count in zip(corner.split(b"/"), counts.values(), strict=False)
                )
                for corner in corners
            )
            lines[k] = b" ".join([first, *absolute])
    return b"\n".join(lines) + b"\n"


def _plain(data: bytes, path: Path) -> bytes:
    """Mitsuba reads text only as plain bytes."""
    marked = not data[:3].isascii() or b"\0" in data[:3]
    return decode(data, path).text.encode() if marked else data


def _by_mitsuba(copy: Path, data: bytes, **more: int) -> tuple[Floats, Faces]:
    if not copy.exists():
        copy.write_bytes(data)
    plugin = {"type": copy.suffix[1:], "filename": str(copy), "face_normals": True}
    return _instantiated(plugin | more)


def _instantiated(plugin: dict[str, object]) -> tuple[Floats, Faces]:
    vertices, faces = mesh_arrays(mi.load_dict(plugin, parallel=False, optimize=False))
    return vertices.astype(float), faces.astype(np.int64)
