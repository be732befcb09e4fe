"""Scene files, and the meshes in them, against Sionna's own `load_scene`."""

import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import sionna.rt as rt

from riskbeam import InputError
from riskbeam.scenes.backend import mi
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.geometry import mesh_arrays
from riskbeam.scenes.reading.model import load_model
from support import TOWN, box, sampler_of, shape, write_mesh, write_scene, write_xml

VALUES = ("relative_permittivity", "conductivity", "thickness", "scattering_coefficient")


def model_of(path):
    experiment = open_experiment(str(path))
    return load_model(experiment.scene_file, experiment.settings, "site")


def write_serialized(path, meshes):
    """Mitsuba's own format, version 4, in single precision."""
    data, starts = b"", []
    for vertices, faces in meshes:
        body = struct.pack("<I2sQQ", 0x1000, b"m", len(vertices), len(faces))
        body += vertices.astype("<f4").tobytes() + faces.astype("<u4").tobytes()
        starts.append(len(data))
        data += struct.pack("<HH", 0x041C, 4) + zlib.compress(body)
    path.write_bytes(data + struct.pack(f"<{len(starts)}QI", *starts, len(starts)))


class Author:
    """Writes a scene that Sionna loads, in one of the many ways that Mitsuba allows."""

    def __init__(self, folder, seed):
        self.folder, self.random, self.defaults = folder, random.Random(seed), []

    def number(self, low=-9, high=9):
        value = f"{self.random.uniform(low, high):.3f}"
        if self.random.random() > 0.15:
            return value
        name = "p" * (len(self.defaults) + 1)  # each name starts with all earlier ones
        self.defaults += [f'<default name="{name}" value="{value[:-1]}"/>']
        return f"${name}{value[-1]}"

    def vector(self):
        return self.random.choice([" ", ", ", ","]).join(self.number() for _ in range(3))

    def step(self):
        n, v = self.number, self.vector
        return self.random.choice([
            lambda: f'<translate x="{n()}" z="{n()}"/>',
            lambda: f'<translate value="{v()}"/>',
            lambda: f'<scale value="{n(0.5, 2)}"/>',
            lambda: f'<scale x="{n(-2, -0.5)}" y="{n(0.5, 2)}"/>',
            lambda: f'<rotate y="1" angle="{n(-180, 180)}"/>',
            lambda: f'<rotate x="1" z="{n(0, 1)}" angle="{n(-90, 90)}"/>',
            lambda: f'<lookat origin="{v()}" target="{v()}"/>',
            lambda: f'<lookat origin="{v()}" target="{v()}" up="0, 0, 1"/>',
            lambda: f'<matrix value="0 1 0 {n()} -1 0 0 {n()} 0 0 2 {n()} 0 0 0 1"/>',
            lambda: f'<matrix value="1 {n(0, 1)} 0 0 1 0 0 0 1"/>',
        ])()  # fmt: skip

    def material(self, k, included):
        thick = f'<float name="thickness" value="{self.random.uniform(0.1, 1):.2f}"/>'
        own = f'<float name="relative_permittivity" value="{self.number(1, 9)}"/>'
        own += f'<float name="conductivity" value="{self.number(0, 2)}"/>'
        rough = '<float name="scattering_coefficient" value="0.3"/>'
        itu = ["brick", "metal", "wood", "glass", "marble", "concrete"][k]
        named = '<string name="type" value="plywood"/>'
        forms = [
            (f"own{k}", "radio-material", own + thick + rough),
            (f"mat-wall{k}", "itu-radio-material", named + rough),
            (f"itu_{itu}", "radio-material", own + thick),
            (f"mat-itu_{itu}", "itu-radio-material", named + thick + rough),
            (f"mat-itu_{itu}", "twosided", '<bsdf type="diffuse"/>'),
            (f"itu-{itu}", "diffuse", thick + '<rgb name="reflectance" value="0.1 0.2 0.3"/>'),
        ]
        name, kind, inside = self.random.choice(forms[:4] if included else forms)
        return name, f'<bsdf type="{kind}" id="{name}">{inside}</bsdf>'

    def shape(self, k, included):
        kind = self.random.choice(["ply", "obj", "serialized", "cube", "rectangle"])
        text = "".join(self.step() for _ in range(self.random.randrange(4)))
        text = f'<transform name="to_world">{text}</transform>'
        if kind in ("ply", "obj", "serialized"):
            text += f'<string name="filename" value="mesh.{kind}"/>'
        if kind == "serialized":
            text += f'<integer name="shape_index" value="{self.random.randrange(2)}"/>'
        name, bsdf = self.material(k, included)
        declared, used = self.random.choice([
            (bsdf, f'<ref id="{name}" name="bsdf"/>'),
            (bsdf + f'<alias id="{name}" as="other{k}"/>', f'<ref id="other{k}"/>'),
            ("", bsdf),
        ])  # fmt: skip
        return f'{declared}<shape type="{kind}" id="s{k}">{text}{used}</shape>'

    def document(self, path, body):
        version = self.random.choice(["0.6.0", "2.1.0", "3.0.0"])
        if version < "2":
            for name in ("toWorld", "shapeIndex", "relativePermittivity"):
                body = body.replace("".join(f"_{c.lower()}" if c < "a" else c for c in name), name)
        path.write_text(f'<scene version="{version}">{body}</scene>')
        return path

    def scene(self):
        for k, place in enumerate([".", "a", "b"]):  # a search path decides which one is meant
            meshes = [box((0, 0, 0), (1 + k, 2, 3 + j)) for j in range(2)]
            form = self.random.choice(["ascii", "binary_little_endian"])
            write_mesh(self.folder / place / "mesh.obj", meshes[1])
            write_polygons(self.folder / place / "mesh.ply", form, *meshes[0][::-1])
            write_serialized(self.folder / place / "mesh.serialized", meshes)
        paths = self.random.sample("ab", self.random.randrange(3))
        body = [f'<path value="{self.folder / each}"/>' for each in paths]
        for k in range(self.random.randint(1, 4)):
            included = self.random.random() < 0.3
            body.append(self.shape(k, included))
            if included:
                self.document(self.folder / f"part{k}.xml", body.pop())
                body.append(f'<include filename="part{k}.xml"/>')
        return self.document(self.folder / "scene.xml", "".join(self.defaults + body))


def assert_same_triangles(mine, theirs):
    """In any order, and from any corner."""
    mine, theirs = (
        np.hstack([t.mean(axis=1), t.min(axis=1), t.max(axis=1)]) for t in (mine, theirs)
    )
    apart = np.abs(mine[:, None] - theirs).max(axis=2)
    assert len(mine) == len(theirs) and max(apart.min(0).max(), apart.min(1).max()) < 2e-3


@pytest.mark.parametrize("seed", range(24))
def test_geometry_and_materials_are_those_of_load_scene(tmp_path, seed):
    (tmp_path / "scene").mkdir()
    path = Author(tmp_path / "scene", seed).scene()
    model, expected = model_of(path), {}
    resolver = mi.FileResolver(mi.file_resolver())
    for item in rt.load_scene(str(path)).objects.values():
        vertices, faces = mesh_arrays(item.mi_mesh)
        values = [getattr(item.radio_material, name)[0] for name in VALUES]
        expected.setdefault(item.radio_material.name, (values, []))[1].append(vertices[faces])
    mi.set_file_resolver(resolver)
    assert [each.name for each in model.materials] == sorted(expected)
    for each, (vertices, faces) in zip(model.materials, model.meshes, strict=True):
        values, triangles = expected[each.name]
        found = [each.permittivity, each.conductivity, each.thickness, each.scattering]
        assert found == pytest.approx(values, rel=1e-6)
        assert_same_triangles(vertices[faces] + model.origin, np.concatenate(triangles))


@pytest.mark.parametrize(
    ("bsdf", "message"),
    [
        ('type="radio-material"><float name="permittivity" value="6"/>', "relative_permittivity"),
        ('type="radio-material"><float name="thicknes" value="1"/>', "thicknes; did you mean"),
        ('type="itu-radio-material"><string name="type" value="brik"/>', "did you mean brick"),
        ('type="radio_material"><float name="conductivity" value="1"/>', "mean radio-material"),
    ],
)
def test_a_misspelt_material_is_refused_by_name(tmp_path, bsdf, message):
    cube = f'<shape type="cube"><bsdf id="wall" {bsdf}</bsdf></shape>'
    with pytest.raises(InputError, match=message):
        model_of(write_xml(tmp_path / "scene.xml", cube))


CORNERS = np.array([(4, 1, 0), (1, 1, 0), (1, 3, 0), (0, 3, 0), (0, 0, 0), (4, 0, 0), (0, 0, 2)])
AREAS = {(1, 2, 3, 4): 2.5, (4, 5, 6): 4, (0, 1, 2, 3, 4, 5): 6, (5, 0, 1, 4): 3.5}


def write_polygons(path, form, faces, vertices=CORNERS, kind="float"):
    lines = ["ply", f"format {form} 1.0", "comment café", f"element vertex {len(vertices)}"]
    lines += [f"property {kind} {axis}" for axis in "xyz"]
    lines += [f"element face {len(faces)}", "property list uchar uint vertex_indices", "end_header"]
    order, body = ">" if "big" in form else "<", b""
    for layout, row in [(f"3{kind[0]}", v) for v in vertices.tolist()] + [
        (f"B{len(face)}I", (len(face), *face)) for face in faces
    ]:
        text = " ".join(map(str, row)) + "\n"
        body += text.encode() if form == "ascii" else struct.pack(order + layout, *row)
    path.write_bytes("\n".join([*lines, ""]).encode() + body)


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("chosen", [[0], [0, 3], [0, 1], [2], [0, 1, 2]])
def test_polygons_in_a_ply_file_keep_their_area_even_if_concave(tmp_path, form, chosen):
    faces = [list(AREAS)[k] for k in chosen]
    write_polygons(tmp_path / "a.ply", form, faces)
    geometry = model_of(write_xml(tmp_path / "a.xml", shape("a.ply", "itu_brick"))).geometry()
    assert geometry.area.sum() == pytest.approx(sum(AREAS[face] for face in faces))


def test_each_line_of_a_text_ply_must_hold_what_its_header_lists(tmp_path):
    def area(faces, more=""):
        Path("a.ply").write_text(
            "ply\nformat ascii 1.0\nelement vertex 5\n"
            + "".join(f"property float {axis}\n" for axis in "xyz")
            + f"element face 2\nproperty list uchar int vertex_indices\n{more}end_header\n"
            + f"0 0 0\n2 0 0\n2 2 0\n0 2 0\n1 3 0\n{faces}"
        )
        return model_of(write_xml(tmp_path / "a.xml", shape("a.ply", "itu_brick"))).geometry().area

    texture = "property list uchar float texcoord\n"
    assert area("3 0 1 2 6 0 0 1 0 1 1\n3 2 4 3 6 0 0 1 0 1 1\n", texture).sum() == 3
    with pytest.raises(InputError, match="cannot be read as PLY"):
        area("4 0 1 2\n4 3 2 4 3\n")  # as a stream of numbers, these would make two faces


def test_negative_indices_count_back_from_their_own_line(tmp_path):
    blocks = (
        f"v 0 0 {z}\nv 1 0 {z}\nv 0 1 {z}\nvt 0 0\nf -3/-1 -2/-1 \\\n -1/-1\n" for z in (0, 5)
    )
    Path("a.obj").write_text("".join(blocks), newline="\r")
    geometry = model_of(write_xml(tmp_path / "a.xml", shape("a.obj", "itu_brick"))).geometry()
    assert geometry.triangles[:, :, 2].tolist() == [[0, 0, 0], [5, 5, 5]]


@pytest.mark.parametrize(
    ("form", "shift"),
    [
        ("text", (500_000.37, 0, 0)),
        ("obj", (691_234.56, 5_335_678.91, 519.3)),
        ("double", (-5e6, 5e6, 0)),
        ("transform", (5e5, 5_000_000.25, 0)),
    ],
)
def test_a_scene_in_map_coordinates_gives_the_channels_of_one_at_the_origin(town, form, shift):
    shapes, (x, y, z) = [], shift
    for k, (material, (vertices, faces)) in enumerate(TOWN):
        name = f"far{k}.{'obj' if form == 'obj' else 'ply'}"
        moved = f'<transform name="to_world"><translate value="{x} {y} {z}"/></transform>'
        shapes.append(shape(name, material, moved * (form == "transform")))
        if form == "double":
            write_polygons(Path(name), "binary_little_endian", faces, vertices + shift, "double")
        else:
            write_mesh(Path(name), (vertices + np.multiply(shift, form != "transform"), faces))
    write_xml(Path("far.xml"), *shapes)
    site = f"base_station.position=[{x - 40},{y + 1},{z + 14}] users.x=[{x + 5},{x + 35}]"
    site += f" users.y=[{y - 10},{y + 12}] scene.file=far.xml"
    xy, channels = np.random.default_rng(0).uniform((5, -10), (35, 12), (200, 2)), []
    for sampler, at in ((sampler_of(town), xy), (sampler_of(town, site), xy + shift[:2])):
        channels.append(
            sampler.engine(sampler.site.ground.stand(at, 1.5)[0], sampler.true_materials).channel
        )
    assert np.sum(np.abs(channels[1] - channels[0]) ** 2) < 1e-5 * np.sum(np.abs(channels[0]) ** 2)


def test_map_coordinates_that_a_file_has_rounded_get_a_warning(tmp_path):
    vertices, faces = box((0, 5e6, 0), (9, 5e6 + 9, 9))
    write_polygons(tmp_path / "a.ply", "binary_little_endian", faces, vertices)
    model = model_of(write_xml(tmp_path / "a.xml", shape("a.ply", "itu_brick")))
    assert "in steps of 0.5 m" in model.warnings[0]


@pytest.mark.parametrize("name", ["a.ply", "b.ply", "c.obj", "d.serialized", "scene.xml"])
def test_a_damaged_file_is_read_or_refused_and_a_cut_ply_is_always_refused(tmp_path, name):
    write_polygons(tmp_path / "a.ply", "ascii", list(AREAS))
    write_polygons(tmp_path / "b.ply", "binary_little_endian", list(AREAS))
    write_mesh(tmp_path / "c.obj", TOWN[1][1])
    write_serialized(tmp_path / "d.serialized", [TOWN[1][1]])
    scene = write_scene(tmp_path / "scene.xml", TOWN[:1])
    if name != scene.name:
        write_xml(scene, shape(name, "itu_brick").replace('"zed"', '"serialized"'))
    whole, generator = Path(name).read_bytes(), random.Random(0)
    assert model_of(scene).meshes
    for k in range(40):
        at, cut = generator.randrange(len(whole) - 2), k % 2
        Path(name).write_bytes(
            whole[:at] + (b"" if cut else generator.randbytes(1) + whole[at + 1 :])
        )
        try:
            model_of(scene)
        except InputError:
            continue
        assert not (cut and name.endswith("ply"))


@pytest.mark.parametrize("corner", ["{v}", "{v}//{n}", "{v}/{n}"])
@pytest.mark.parametrize("east", [0, 300, 500_000])
def test_an_obj_shares_the_vertices_that_it_does_in_sionna_wherever_it_lies(tmp_path, corner, east):
    vertices, faces = box((east, 0, 0), (east + 8.125, 9, 7))
    lines = [f"v {x} {y} {z}" for x, y, z in vertices] + ["vn 0 0 1", "vt 0 0"] * 6
    for k, face in enumerate(faces + 1):
        lines.append("f " + " ".join(corner.format(v=v, n=k // 2 + 1) for v in face))
    (tmp_path / "box.obj").write_text("\n".join(lines) + "\n")
    path = write_xml(tmp_path / "s.xml", shape("box.obj", "itu_brick"), materials=["itu_brick"])
    (theirs,) = (mesh_arrays(each.mi_mesh) for each in rt.load_scene(str(path)).objects.values())
    model = model_of(path)
    assert model.meshes[0][1].tolist() == theirs[1].tolist()
    assert model.meshes[0][0] + model.origin == pytest.approx(theirs[0], abs=1e-6)
