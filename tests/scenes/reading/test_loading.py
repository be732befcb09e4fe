"""Scenes as people save them."""

import os
import subprocess
import unicodedata

import numpy as np
import pytest
import sionna.rt as rt

from riskbeam import InputError
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.reading import xml_scene, xml_tree
from riskbeam.scenes.reading.model import load_model
from riskbeam.simulate.engine.world import World
from support import COMMAND, TOWN, box, plane, shape, site_of, write_mesh, write_scene, write_xml

BRICK = "mat-itu_brick"
FAR = '<transform><translate x="7e5"/></transform>'
HOUSE = box((1, 2, 0), (4, 6, 5))


def model_of(path, *overrides):
    experiment = open_experiment(str(path), overrides)
    return load_model(experiment.scene_file, experiment.settings, "site")


def corners(geometry):
    return np.unique(geometry.triangles.reshape(-1, 3).round(3), axis=0)


@pytest.fixture
def xml(tmp_path):
    for name in ("house.ply", "house.obj", "Häuser/屋 1.ply"):
        write_mesh(tmp_path / name, HOUSE)
    return tmp_path / "scene.xml"


@pytest.mark.parametrize(
    "elements",
    [
        shape("house.obj", BRICK),
        shape("Häuser\\屋 1.ply", BRICK),
        shape(".\\HOUSE.ply", BRICK),
        shape(unicodedata.normalize("NFD", "Häuser/屋 1.ply"), BRICK),
        (shape("house.ply", BRICK) * 2).replace("<shape ", '<shape id="same" '),
        '<default name="mesh" value="house"/>' + shape("$mesh.ply", BRICK),
        '<sensor type="perspective"><film type="hdrfilm"/></sensor><integrator type="path"/>'
        '<emitter type="envmap"><string name="filename" value="gone.exr"/></emitter>'
        '<texture type="bitmap" id="t"><string name="filename" value="gone.png"/></texture>'
        '<shape type="sphere"><emitter type="area"/></shape>'
        + shape("house.ply", BRICK, '<emitter type="area"/>'),
    ],
    ids=["obj", "backslash", "case", "macos", "same id", "parameter", "for rendering"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_spelling_gives_the_same_house(xml, elements, encoding):
    write_xml(xml, elements, materials=[BRICK])
    xml.write_text('<?xml version="1.0" encoding="utf-8"?>\r\n' + xml.read_text("utf-8"), encoding)
    before = {path: path.read_bytes() for path in xml.parent.rglob("*") if path.is_file()}
    model = model_of(xml)
    assert np.array_equal(corners(model.geometry()), HOUSE[0])
    assert [each.itu for each in model.materials] == ["brick"]
    assert before == {path: path.read_bytes() for path in xml.parent.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["house.obj", "house.ply"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mesh_saved_by_a_windows_editor_gives_the_same_house(xml, name, encoding):
    mesh = xml.with_name(name)
    mesh.write_text(mesh.read_text(), encoding, newline="\r\n")
    write_xml(xml, shape(name, BRICK))
    assert np.array_equal(corners(model_of(xml).geometry()), HOUSE[0])


@pytest.mark.slow
def test_names_beyond_ascii_load_in_an_ascii_locale(xml):
    write_xml(xml, shape("Häuser/屋 1.ply", "Wände"), materials=["Wände"])
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    run = subprocess.run([*COMMAND, "scene", xml], env=os.environ | plain, capture_output=True)
    assert run.returncode == 0, run.stderr
    assert b"Triangles: 12" in run.stdout


@pytest.mark.parametrize(
    "steps",
    [
        '<scale value="2"/><rotate z="1" angle="30"/><translate x="5" z="-1"/>',
        '<scale x="-1" y="3"/><rotate value="0.6, 0, 0.8" angle="-100"/><translate value="1 2 3"/>',
        '<matrix value="0 1 0 4  -1 0 0 5  0 0 2 6  0 0 0 1"/>',
        '<lookat origin="1,2,3" target="4,4,4" up="0,0,1"/>',
    ],
)
def test_transforms_equal_mitsubas(xml, steps):
    moved = f'<transform name="to_world">{steps}</transform>'
    cube = f'<shape type="cube">{moved}<ref id="{BRICK}"/></shape>'
    write_xml(xml, shape("house.ply", BRICK, moved), cube, materials=[BRICK])
    expected = corners(World(rt.load_scene(str(xml))).geometry)
    assert corners(model_of(xml).geometry()) == pytest.approx(expected, abs=2e-3)


def test_includes_and_instances_place_their_meshes(xml):
    group = f'<shape type="shapegroup" id="g">{shape("house.ply", BRICK)}</shape>'
    write_xml(xml.with_name("parts.xml"), group, materials=[BRICK])
    moved = '<transform name="toWorld"><translate x="10"/></transform>'
    write_xml(
        xml,
        '<include filename="parts.xml"/>',
        f'<shape type="instance"><ref id="g"/>{moved}</shape>',
    )
    assert np.array_equal(corners(model_of(xml).geometry()), HOUSE[0] + [10, 0, 0])


def test_a_shipped_scene_loads_as_sionna_loads_it():
    model, scene = model_of("street_canyon"), rt.load_scene(rt.scene.simple_street_canyon)
    mine, theirs = model.geometry(), World(scene).geometry
    assert np.array_equal(mine.triangles, theirs.triangles)
    assert np.array_equal(mine.material, theirs.material)
    for each in model.materials:
        expected = scene.radio_materials[each.name]
        assert (each.permittivity, each.conductivity) == (
            expected.relative_permittivity[0],
            expected.conductivity[0],
        )


def test_a_scene_with_y_up_is_told_and_mended(tmp_path):
    lying = [
        (name, (vertices[:, [0, 2, 1]] * [1, 1, -1], faces)) for name, (vertices, faces) in TOWN
    ]
    path = write_scene(tmp_path / "lying.xml", lying)
    assert 'scene.up = "y"' in site_of(path).problems[0]
    upright = model_of(write_scene(tmp_path / "town.xml", TOWN)).geometry()
    mended = site_of(path, "scene.up=y")
    assert not mended.problems
    assert np.array_equal(mended.ground.geometry.triangles, upright.triangles)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"<scene>{shape('gone.ply', BRICK)}</scene>", "missing: gone.ply"),
        (f"<scene>{shape('house.obj', BRICK).replace('obj', 'ply', 1)}</scene>", "read as PLY"),
        ('<scene><include filename="scene.xml"/></scene>', "includes itself"),
        ('<scene><include filename="gone.xml"/></scene>', "gone.xml, which is missing"),
        ('<!DOCTYPE scene [<!ENTITY a "aaaa">]><scene>&a;</scene>', "declares the entity a"),
        ("<scene>" + "<a>" * 100_000, "nests deeper"),
        ("<scene><shape></scene>", "not valid XML.*line 1"),
        ('<scene><shape type="sphere" id="ball"/></scene>', "ball is of type 'sphere'"),
        ('<scene>\n\n<shape type="cube"><flaot/></shape></scene>', "line 3: .*<flaot>"),
        ('<scene><shape type="cube"><transform name="to_wrld"/></shape></scene>', "mean to_world"),
        ("<html/>", "not <scene>"),
        (
            '<scene><shape type="shapegroup" id="g"><shape type="instance"><ref id="g"/></shape>'
            '</shape><shape type="instance"><ref id="g"/></shape></scene>',
            "instances 64 deep",
        ),
        (
            '<scene><default name="p0" value="'
            + "a" * 1000
            + '"/>'
            + "".join(
                f'<default name="p{k + 1}" value="{("$p" + str(k)) * 50}"/>' for k in range(9)
            )
            + "</scene>",
            "parameters grow past",
        ),
        (
            f"<scene>{shape('house.ply', BRICK, FAR)}{shape('house.ply', BRICK)}</scene>",
            "200 km across",
        ),
    ],
    ids=lambda each: each[:24],
)
def test_a_broken_scene_is_refused_with_its_cause(xml, text, message):
    xml.write_text(text)
    with pytest.raises(InputError, match=message):
        model_of(xml)


def test_files_past_the_size_limits_are_refused_unread(xml):
    write_mesh(xml.with_name("ground.ply"), plane(10))
    write_xml(xml, shape("ground.ply", BRICK))
    os.truncate(xml.with_name("ground.ply"), xml_scene.MOST_MESH_BYTES + 1)
    with pytest.raises(InputError, match="meshes pass the limit"):
        model_of(xml)
    os.truncate(xml, xml_tree.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        model_of(xml)


def test_a_copy_of_a_scene_needs_none_of_its_files_and_is_the_same(tmp_path):
    """Two meshes have one name, and the include is in another folder."""
    write_mesh(tmp_path / "from/house.ply", HOUSE)
    write_mesh(tmp_path / "from/more/house.ply", box((7, 2, 0), (9, 6, 3)))
    write_xml(tmp_path / "from/more/part.xml", shape("more/house.ply", BRICK))
    stated = '<default name="riskbeam_credit" value="\\$5 &amp; more"/>'
    parts = (stated, shape("house.ply", BRICK), '<include filename="more/part.xml"/>')
    original = write_xml(tmp_path / "from/scene.xml", *parts, materials=[BRICK])
    expected = model_of(original)
    for name, data in xml_scene.read_scene(original).copied().items():
        (path := tmp_path / "to" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    (tmp_path / "from").rename(tmp_path / "gone")
    copy = model_of(path)
    assert np.array_equal(corners(copy.geometry()), corners(expected.geometry()))
    assert (copy.materials, copy.credit) == (expected.materials, "$5 & more")
