"""Small scenes of the project's own, and ways to run the program."""

import contextlib
import io
import json
import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from maps import ORIGIN, write_map
from riskbeam import open_dataset
from riskbeam.beams.losses import Beamformer, Loss
from riskbeam.cli.commands import run_app
from riskbeam.scenes.catalog import open_experiment

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "riskbeam.cli"]
SMALL = "samples.calibration=600 samples.test=900 model.draws=2 analysis.redraws=12"
CELL = (  # turns the town into a cell, part of which lies behind its buildings
    "users.distance=[15,110] base_station.azimuth_deg=0 base_station.rows=2 beams.count=8 "
    "beams.rows=2 location_error.offsets=[[0,0]] location_error.probabilities=[1] "
    "location_error.spread=4 link.bandwidth_hz=100e6 link.power_dbm=-15 beams.loss=power_db "
    "beams.shortlist=4 risk.target=1.5 risk.reserves=5 risk.bound=planned "
    "samples.calibration=1500 samples.test=1500"
)
AT_ORIGIN = "scene.origin=[{},{}] base_station.position=[0,0,2000]".format(*ORIGIN)
SITE = """
[scene]
file = "town.xml"
[base_station]
position = [-40, 1, 14]
[users]
x = [5, 35]
y = [-10, 12]
[location_error]
offsets = [[0, 5], [0, -5]]
[samples]
calibration = 600
test = 900
[model]
draws = 2
[analysis]
redraws = 12
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str


def riskbeam(*arguments):
    """The real command line, in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch.object(sys, "argv", ["riskbeam", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            run_app()
        except SystemExit as leaving:
            status = leaving.code or 0
    return Result(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def succeeds(*arguments):
    result = riskbeam(*arguments)
    assert result.status == 0, result.err
    return result


def refused(*arguments):
    result = riskbeam(*arguments)
    assert result.status == 2, result
    return result.err


def channel_loss(channel, beams, snr):
    return Loss("capacity_gap", snr).of_channel(channel, Beamformer(beams))


def record(path):
    return json.loads(Path(path).read_text())


def fingerprint(path):
    with open_dataset(path) as dataset:
        return dataset.fingerprint


def box(low, high):
    """Vertices and outward triangles."""
    vertices = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, high, low).astype(float)
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    return vertices, np.array([each for a, b, c, d in quads for each in ((a, b, c), (a, c, d))])


def quad(*corners):
    return np.array(corners, float), np.array([(0, 1, 2), (0, 2, 3)])


def plane(half, slope=0.0):
    return quad(
        *[(x * half, y * half, slope * x * half) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    )


def write_mesh(path, mesh):
    vertices, faces = mesh
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".obj":
        lines = [f"v {x} {y} {z}" for x, y, z in vertices] + [
            f"f {a} {b} {c}" for a, b, c in faces + 1
        ]
    else:
        lines = ["ply", "format ascii 1.0", f"element vertex {len(vertices)}"]
        lines += [f"property float {axis}" for axis in "xyz"]
        lines += [
            f"element face {len(faces)}",
            "property list uchar int vertex_indices",
            "end_header",
        ]
        lines += [f"{x} {y} {z}" for x, y, z in vertices] + [f"3 {a} {b} {c}" for a, b, c in faces]
    path.write_text("\n".join(lines) + "\n")


def shape(file, material, more=""):
    return (
        f'<shape type="{file[-3:]}"><string name="filename" value="{file}"/>{more}'
        f'<boolean name="face_normals" value="true"/><ref id="{material}" name="bsdf"/></shape>'
    )


def write_xml(path, *elements, materials=()):
    declared = [f'<bsdf type="diffuse" id="{name}"/>' for name in materials]
    path.write_text(
        "\n".join(['<scene version="2.1.0">', *declared, *elements, "</scene>"]), "utf-8"
    )
    return path


def write_scene(path, parts):
    """`parts` lists (material, mesh)."""
    shapes = []
    for k, (material, mesh) in enumerate(parts):
        write_mesh(path.parent / f"meshes/{path.stem}{k}.ply", mesh)
        shapes.append(shape(f"meshes/{path.stem}{k}.ply", material))
    return write_xml(path, *shapes, materials=dict.fromkeys(name for name, _ in parts))


TOWN = [
    ("mat-itu_concrete", plane(100)),
    ("mat-itu_brick", box((-10, 15, 0), (45, 35, 18))),
    ("mat-itu_marble", box((-15, -40, 0), (50, -17, 12))),
    ("mat-itu_metal", box((60, -10, 0), (70, 9, 9))),
]
ROOMS = [
    ("mat-itu_concrete", box((0, 0, 0), (9, 5, 2.8))),
    ("mat-itu_wood", quad((4.1, 1.2, 0), (4.1, 5, 0), (4.1, 5, 2.8), (4.1, 1.2, 2.8))),
]


def write_town(folder):
    write_scene(folder / "town.xml", TOWN)
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def site_of(scene, *overrides):
    from riskbeam.scenes.site import load_site

    return load_site(open_experiment(str(scene), overrides))


def site_on(features, name="map.geojson", *overrides, **options):
    """Of a map with these footprints, with a station high above it and no users."""
    from riskbeam.scenes.site import load_site

    experiment = open_experiment(write_map(name, features, **options), [AT_ORIGIN, *overrides])
    return load_site(experiment, users=False)


def sampler_of(scene, *overrides):
    from riskbeam.simulate.sampling import Sampler

    site = site_of(scene, *overrides)
    assert not site.problems
    return Sampler(site)


def sweep_rows(n, seed=0):
    """Positions and four beams' powers in dBm; the best beam follows x."""
    generator = np.random.default_rng(seed)
    xy = generator.uniform(0, 40, (n, 2)).round(2)
    power = -60 - np.abs(xy[:, :1] - [5, 15, 25, 35]) * 0.8 + generator.normal(0, 1, (n, 4))
    return np.hstack([xy, power.round(2)])


def sweep_csv(rows, header="x,y,beam_0,beam_1,beam_2,beam_3"):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def certify_sweeps(data, folder, **settings):
    """A drive test's certificate and beam map, without the figures."""
    from riskbeam.calibration.recipe import Inputs
    from riskbeam.measured.drive_dataset import write_drive_dataset
    from riskbeam.measured.reading.drive_test import read_drive_test
    from riskbeam.pipeline.stages import ensure_certificate
    from riskbeam.progress import Reporter
    from riskbeam.settings import Settings
    from riskbeam.store.folder import ResultFolder

    (folder / "sweeps.csv").write_bytes(data)
    settings = Settings(**settings)
    drive_test = read_drive_test(folder / "sweeps.csv", settings.measured)
    write_drive_dataset(folder / "dataset.h5", drive_test, settings)
    with open_dataset(folder) as dataset:
        return ensure_certificate(ResultFolder(folder), Inputs(dataset, settings), Reporter())[0]


# The same table, as people save it: from clean text to bytes.
TABLE_FORMS = {
    "mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "windows-1252 title": lambda t: ("Messfahrt Süd, März\n\n" + t).encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r").encode(),
    "semicolons": lambda t: t.replace(",", ";").encode(),
    "decimal commas": lambda t: ("sep=;\n" + t.replace(",", ";").replace(".", ",")).encode(),
    "quoted decimal commas": lambda t: "".join(
        '"' + line.replace(",", '";"').replace(".", ",").replace(";", ",") + '"\n'
        for line in t.splitlines()
    ).encode(),
    "headers": lambda t: t.replace("x,y", " X (m) , Y [m]").replace("beam_", " Beam ").encode(),
    "empty rows": lambda t: ("\n" + t.replace("\n", "\n\n , ,\n", 5) + "\n\n").encode(),
    "trailing commas": lambda t: t.replace("\n", ",,\n").encode(),
    "typeset minus": lambda t: t.replace("-", "\u2212").encode(),
    "extra columns": lambda t: "".join(
        f'{"note" if k == 0 else "=é"},{line},"a, b"\n' for k, line in enumerate(t.splitlines())
    ).encode(),
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", Path(ROOT, page).read_text(), re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("riskbeam")]


def write_msi(path, horizontal, vertical, header="GAIN 15 dBi", step=1):
    """The cuts are functions of the file's angles, from -180 to 180."""
    lines = ["NAME test", header]
    for title, loss in (("HORIZONTAL", horizontal), ("VERTICAL", vertical)):
        angles = np.arange(0, 360, step)
        losses = np.broadcast_to(loss((angles + 180) % 360 - 180), angles.shape)
        lines += [f"{title} {len(angles)}", *map("{:g} {:.3f}".format, angles, losses)]
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)


def lobe(width, middle=0, floor=30):
    return lambda angle: np.minimum(12 * ((angle - middle) / width) ** 2, floor)


def predicted(scene, positions, *overrides):
    """RSRP, SINR and the best cell, with no file and with only the paths that are asked for."""
    from networks import Network

    network = Network(*overrides, scene=scene)
    assert not network.site.problems
    return network.predict(positions=np.array(positions, float))[1]


def free_space_db(metres, hertz=3.5e9):
    return 20 * np.log10(299_792_458 / (4 * np.pi * hertz * np.asarray(metres)))
