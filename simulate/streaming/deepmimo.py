"""The paths in `channels.h5` as a scenario of DeepMIMO 4, written in its file format."""

import io
import json
import re
import zipfile
from collections.abc import Callable
from functools import partial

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
    meshes = {f"m{k}": mesh for k, mesh in enumerate(site.model.meshes)}
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes.values())])
    archives = [
        {"tx_pos": station.astype(np.float32)},
        {"vertices": np.vstack([np.zeros((0, 3)), *(v for v, _ in meshes.values())])},
        {key: faces + at for (key, (_, faces)), at in zip(meshes.items(), starts, strict=False)},
        {key: np.full(len(meshes[key][1]), k) for k, key in enumerate(meshes)},
    ]
    for target, arrays in zip(names[len(_KEYS) - 1 :], archives, strict=False):
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        folder.write(target, buffer.getvalue())
    objects = [
        {"name": each.name, "id": k, "mesh_key": f"m{k}", "label": "buildings"}
        for k, each in enumerate(site.model.materials)
    ]
    folder.write(names[-2], json.dumps(objects))
    reached = sum(int(np.count_nonzero(file["path_count"][rows])) for rows in slices(n, BLOCK))
    folder.write(names[-1], json.dumps(_parameters(site, n, reached), indent=1))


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
    depth, triangles = tracing.max_depth, sum(len(faces) for _, faces in site.model.meshes)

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
            "max_scattering": 0,
            "max_transmissions": depth * tracing.refraction,
            "terrain_reflection": True,
            "terrain_diffraction": tracing.diffraction,
            "terrain_scattering": False,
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
                "scattering_model": "none",
                "scattering_coefficient": each.scattering,
                "cross_polarization_coefficient": each.xpd,
            }
            for k, each in enumerate(site.model.materials)
        },
        "scene": {
            "num_scenes": 1,
            "representation": "mesh",
            "n_objects": len(site.model.meshes),
            "n_vertices": sum(len(vertices) for vertices, _ in site.model.meshes),
            "n_faces": triangles,
            "n_triangular_faces": triangles,
        },
    }
