"""The paths in `channels.h5` as a scenario of DeepMIMO 4, written in its file format."""

import io
import json
import re
import zipfile
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import h5py
import numpy as np

from riskbeam import __version__
from riskbeam.arrays import Numbers, slices
from riskbeam.scenes.site import Site
from riskbeam.simulate.engine.fast import RAYS
from riskbeam.store.folder import ResultFolder

USUAL_PATHS = 25  # that DeepMIMO loads unless told otherwise
BLOCK = 4096
_ANGLES = {"aod_el": "theta_t", "aod_az": "phi_t", "aoa_el": "theta_r", "aoa_az": "phi_r"}
_KEYS = ("power", "phase", "delay", *_ANGLES, "inter", "inter_pos", "rx_pos", "tx_pos")
_SCENE = ("vertices.npz", "faces.npz", "materials.npz", "objects.json", "params.json")
_SPECK = np.array([(0, 0, -1), (0.01, 0, -1), (0, 0.01, -1)])
_DIGITS = np.array([0, 1, 3, 0, 4, 0, 0, 0, 2])  # DeepMIMO's, by Sionna's code of an interaction


def scenario_folder(name: str) -> str:
    """DeepMIMO turns every name to lower case."""
    return "deepmimo/" + (re.sub(r"[^a-z0-9_-]", "_", name.lower()) or "scene")


def scenario_files(name: str) -> list[str]:
    files = [*(f"{key}_t000_tx000_r001.npz" for key in _KEYS), *_SCENE]
    return [f"{scenario_folder(name)}/{file}" for file in files]


def write_scenario(folder: ResultFolder, name: str, file: h5py.File, site: Site) -> None:
    """Coordinates count from the scene's local origin, because DeepMIMO holds them in float32."""
    origin, names, n = site.model.origin, scenario_files(name), len(file["position"])
    folder.remove(names[-1])  # without it, DeepMIMO loads no half of a scenario
    for key, target in zip(_KEYS[:-1], names, strict=False):
        _write_in_blocks(folder, target, key, n, partial(_values, key, file, origin))
    station = np.array([each.position for each in site.stations]) - origin
    vertices, objects = _objects(site)
    archives = [
        {"tx_pos": station.astype(np.float32)},
        {"vertices": vertices},
        {f"m{k}": each.faces for k, each in enumerate(objects)},
        {f"m{k}": each.materials for k, each in enumerate(objects)},
    ]
    for target, arrays in zip(names[len(_KEYS) - 1 :], archives, strict=False):
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        folder.write(target, buffer.getvalue())
    listed = [
        {"name": each.name, "id": k, "mesh_key": f"m{k}", "label": each.label}
        for k, each in enumerate(objects)
    ]
    folder.write(names[-2], json.dumps(listed))
    reached = sum(int(np.count_nonzero(file["path_count"][rows])) for rows in slices(n, BLOCK))
    triangles = sum(len(each.faces) for each in objects)
    scene = {"num_scenes": 1, "representation": "mesh", "n_objects": len(objects)}
    scene |= {"n_vertices": len(vertices), "n_faces": triangles, "n_triangular_faces": triangles}
    folder.write(names[-1], json.dumps(_parameters(site, n, reached) | {"scene": scene}, indent=1))


class _Object(NamedTuple):
    name: str
    label: str
    faces: Numbers
    materials: Numbers  # of each face


def _objects(site: Site) -> tuple[Numbers, list[_Object]]:
    """All vertices; the ground, and the rest by material. For Doppler shifts, DeepMIMO needs one
    terrain, so a scene without ground gets a speck of it."""
    meshes, origin = site.model.meshes, site.model.origin
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    vertices = np.vstack([np.zeros((0, 3)), *(each for each, _ in meshes)])
    faces = [each + at for (_, each), at in zip(meshes, starts, strict=False)]
    material = np.repeat(np.arange(len(faces)), [len(each) for each in faces])
    joined = np.vstack([np.zeros((0, 3), int), *faces])
    ground = site.ground.is_part(vertices[joined] + origin)
    terrain = _Object("terrain", "terrain", joined[ground], material[ground])
    if not ground.any():
        terrain = terrain._replace(
            faces=len(vertices) + np.arange(3)[None], materials=np.zeros(1, int)
        )
        vertices = np.vstack([vertices, site.ground.geometry.low - origin + _SPECK])
    parts = ((each.name, ~ground & (material == k)) for k, each in enumerate(site.model.materials))
    others = [_Object(name, "buildings", joined[k], material[k]) for name, k in parts if k.any()]
    return vertices, [terrain, *others]


def _values(key: str, file: h5py.File, origin: Numbers, rows: slice) -> Numbers:
    if key == "rx_pos":
        return (file["position"][rows] - origin).astype(np.float32)
    paths = file["paths"]
    gain, kinds = paths["gain"][rows].astype(complex), paths["kinds"][rows]
    if key == "inter_pos":
        local = (paths["vertices"][rows] - origin).astype(np.float32)
        return np.where(kinds[..., None] > 0, local, np.nan)
    if key == "inter":
        values = np.zeros(gain.shape)
        for step in np.moveaxis(kinds, -1, 0):
            values = np.where(step > 0, 10 * values + _DIGITS[step], values)
    elif key == "power":
        values = 20 * np.log10(np.where(gain != 0, np.abs(gain), 1))
    elif key == "phase":
        values = np.angle(gain, deg=True)
    else:
        values = paths["delay"][rows] if key == "delay" else np.degrees(paths[_ANGLES[key]][rows])
    exact = key == "inter" and kinds.shape[-1] > 7  # float32 holds seven digits
    return np.where(gain != 0, values, np.nan).astype(float if exact else np.float32)


def _write_in_blocks(
    folder: ResultFolder, name: str, key: str, n: int, rows: Callable[[slice], Numbers]
) -> None:
    """An .npz file of one array, which is never in memory whole."""
    temporary, first = folder.private / "writing.npz", rows(slice(0, 1))
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (n, *first.shape[1:])}
    with (
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(f"{key}.npy", "w", force_zip64=True) as member,
    ):
        np.lib.format.write_array_header_1_0(member, header)
        for some in slices(n, BLOCK):
            member.write(rows(some).tobytes())
    folder.put(name, temporary)


def _parameters(site: Site, users: int, reached: int) -> dict[str, object]:
    settings, tracing = site.settings, site.settings.tracing
    depth = tracing.max_depth

    def devices(number: int, name: str, count: int, active: int) -> dict[str, object]:
        roles = {"name": name, "id": number, "is_tx": number == 0, "is_rx": number == 1}
        counts = {"num_points": count, "num_active_points": active, "num_ant": 1}
        return roles | counts | {"id_orig": number, "dual_pol": False}

    return {
        "version": "4.0.0",
        "rt_params": {
            "raytracer_name": "riskbeam",
            "raytracer_version": __version__,
            "frequency": settings.scene.frequency_hz,
            "max_path_depth": depth,
            "max_reflections": depth,
            "max_diffractions": min(depth, int(tracing.diffraction)),
            "max_scattering": depth * tracing.diffuse_reflection,
            "max_transmissions": depth * tracing.refraction,
            "terrain_reflection": True,
            "terrain_diffraction": tracing.diffraction,
            "terrain_scattering": tracing.diffuse_reflection,
            "num_rays": tracing.rays or RAYS,
            "ray_casting_method": "uniform",
            "ray_casting_range_az": 360.0,
            "ray_casting_range_el": 180.0,
            "synthetic_array": True,
            "raw_params": {"origin": site.model.origin.tolist()},
        },
        "txrx_sets": {
            "txrx_set_0": devices(0, "station", 1, 1),
            "txrx_set_1": devices(1, "users", users, reached),
        },
        "materials": {
            f"material_{k}": {
                "id": k,
                "name": each.name,
                "permittivity": each.permittivity,
                "conductivity": each.conductivity,
                "thickness": each.thickness,
                "scattering_model": ("directive" if each.lobes else "lambertian")
                if tracing.diffuse_reflection and each.scattering
                else "none",
                "scattering_coefficient": each.scattering,
                "cross_polarization_coefficient": each.xpd,
            }
            for k, each in enumerate(site.model.materials)
        },
    }
