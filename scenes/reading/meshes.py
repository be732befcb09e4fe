"""A shape's mesh. Mitsuba reads all that it can, so that even shared vertices are as in Sionna;
trimesh reads polygons, and coordinates that float32 would spoil."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.errors import InputError
from riskbeam.scenes.backend import mi
from riskbeam.scenes.geometry import mesh_arrays
from riskbeam.scenes.reading.files import MeshFile
from riskbeam.scenes.reading.ply import PlyHeader, plain_triangles, read_ply
from riskbeam.scenes.reading.polygons import BadMesh, Faces
from riskbeam.tables.text import decode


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
        elif kind == "ply" and (plain := plain_triangles(file.data)):
            mesh = ShapeMesh(*plain)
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
    if not exact:
        try:
            return ShapeMesh(*_by_mitsuba(copy, data), header.is_precise)
        except (RuntimeError, UnicodeError):
            pass  # polygons, mostly
    with warnings.catch_warnings(action="error"):
        return ShapeMesh(*read_ply(data))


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
    from trimesh.exchange.obj import load_obj

    rows = (line.partition(b"#")[0].split() for line in data.splitlines())
    kept = [row[:4] if row[0] == b"v" else row for row in rows if row[:1] in ([b"v"], [b"f"])]
    # One triangle a line, as Mitsuba cuts them.
    fans = ([row] if row[0] == b"v" else _fan(row) for row in kept)
    text = b"\n".join(b" ".join(row) for fan in fans for row in fan)
    parts = load_obj(io.BytesIO(text), skip_materials=True, maintain_order=True).get("geometry")
    if not parts:
        return ShapeMesh(np.zeros((0, 3)), np.zeros((0, 3), np.int64))
    (part,) = parts.values()
    return ShapeMesh(part["vertices"], part["faces"])


def _fan(face: list[bytes]) -> list[list[bytes]]:
    first, *others = (corner.partition(b"/")[0] for corner in face[1:])
    return [[b"f", first, *others[k : k + 2]] for k in range(len(others) - 1)]


def _one_line(found: re.Match[bytes]) -> bytes:
    return re.sub(rb"\\[ \t]*\n", b" ", found[0])


def _with_absolute_indices(data: bytes) -> bytes:
    """A negative index counts back from its own line. trimesh would count from the file's end."""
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
