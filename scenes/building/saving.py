"""Meshes as a Mitsuba scene that Sionna loads as it is."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from riskbeam.scenes.building.maps.tags import USUAL_MATERIAL
from riskbeam.scenes.building.meshing.welding import Welded
from riskbeam.scenes.reading.xml_scene import GROUND, STATED

GROUND_THICKNESS = 1.0  # metres: enough to reflect as ground with no underside does


def scene_files(
    name: str, meshes: Mapping[str, Welded], stated: Mapping[str, str]
) -> dict[str, bytes]:
    """By their paths, the XML last. `meshes` has the ground, and buildings by their ITU type."""
    root, files = Element("scene", version="2.1.0"), {}
    for key, text in stated.items():
        plain = re.sub(r"[\x00-\x1f\\\ud800-\udfff]", " ", text).replace("$", "\\$")
        SubElement(root, "default", name=STATED + key, value=plain)
    for key, mesh in meshes.items():
        file = f"meshes/{key}.ply"
        material = f"mat-{key}" if key == GROUND else f"mat-itu_{key}"
        bsdf = SubElement(root, "bsdf", type="itu-radio-material", id=material)
        SubElement(bsdf, "string", name="type", value=USUAL_MATERIAL if key == GROUND else key)
        if key == GROUND:
            SubElement(bsdf, "float", name="thickness", value=str(GROUND_THICKNESS))
        shape = SubElement(root, "shape", type="ply", id=f"mesh-{key}_shape")
        SubElement(shape, "string", name="filename", value=file)
        SubElement(shape, "boolean", name="face_normals", value="true")
        SubElement(shape, "ref", name="bsdf", id=material)
        files[file] = _ply(mesh)
    indent(root)
    return files | {f"{name}.xml": tostring(root) + b"\n"}


def _ply(mesh: Welded) -> bytes:
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(mesh.vertices)}\n"
        + "".join(f"property float {axis}\n" for axis in "xyz")
        + f"element face {len(mesh.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces
    return header.encode() + mesh.vertices.astype("<f4").tobytes() + faces.tobytes()
