import numpy as np
import pytest

from riskbeam import InputError, open_dataset
from support import plane, shape, site_of, succeeds, write_mesh, write_xml

SITE = "base_station.position=[0,0,9] users.x=[10,20] users.y=[10,20]"


@pytest.fixture
def scene(tmp_path):
    def write(*names, declared=""):
        vertices, faces = plane(50)
        for k in range(len(names)):
            write_mesh(tmp_path / f"ground{k}.ply", (vertices + np.array([100 * k, 0, 0]), faces))
        shapes = [shape(f"ground{k}.ply", name) for k, name in enumerate(names)]
        return write_xml(
            tmp_path / "scene.xml", declared, *shapes, materials=() if declared else names
        )

    return write


@pytest.mark.parametrize(
    ("name", "itu"),
    [
        ("mat-itu_brick.002", "brick"),
        ("MAT-ITU_Wet_Ground", "wet_ground"),
        ("itu-glass_001", "glass"),
        ("mat-wood", "wood"),
    ],
)
def test_blenders_names_are_read(scene, name, itu):
    site = site_of(scene(name), SITE)
    assert ([each.itu for each in site.model.materials], site.warnings) == ([itu], [])


def test_values_stated_in_the_scene_are_kept(scene):
    declared = (
        '<bsdf type="radio-material" id="own"><float name="relative_permittivity" value="4"/>'
        '<float name="conductivity" value="0.5"/><float name="thickness" value="0.3"/></bsdf>'
    )
    (found,) = site_of(scene("own", declared=declared), SITE).model.materials
    assert (found.permittivity, found.conductivity, found.thickness) == (4, 0.5, 0.3)


def test_the_table_maps_names_and_the_rest_become_concrete_with_one_warning(scene):
    path = scene("mat-Wall.001", "mat-roof", "mat-paint", "mat-sign")
    table = "materials.wall=itu_brick materials.Roof={permittivity=2,conductivity=3,thickness=0.4}"
    result = succeeds(
        "dataset",
        path,
        "--out",
        "out",
        "--set",
        f"{SITE} {table} samples.calibration=5 samples.test=5",
    )
    assert result.err.count("warning") == 1
    assert "count as concrete: paint, sign" in result.err
    with open_dataset("out") as dataset:
        found = {name: values.tolist() for name, values in dataset.materials.items()}
    assert found["name"] == ["Wall.001", "paint", "roof", "sign"]
    assert found["origin"] == ["mapped", "fallback", "mapped", "fallback"]
    assert found["true_permittivity"] == pytest.approx([3.91, 5.24, 2, 5.24])  # ITU-R P.2040
    assert found["thickness"] == [0.1, 0.1, 0.4, 0.1]


def test_a_frequency_outside_a_band_names_material_band_and_override(scene):
    path, high = scene("mat-itu_wet_ground"), f"{SITE} scene.frequency_hz=28e9"
    (problem,) = site_of(path, high).problems
    assert "1 to 10 GHz" in problem and "itu_wet_ground = { permittivity" in problem
    assert not site_of(
        path, high, "materials.itu_wet_ground={permittivity=9,conductivity=5}"
    ).problems


@pytest.mark.parametrize(
    ("entry", "message"),
    [("materials.wal=brick", "did you mean wall"), ("materials.wall=brik", "did you mean brick")],
)
def test_a_misspelt_entry_gets_the_nearest_name(scene, entry, message):
    with pytest.raises(InputError, match=message):
        site_of(scene("mat-wall"), SITE, entry)
