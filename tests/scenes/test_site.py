"""Proposals, refusals, and `riskbeam scene`."""

from pathlib import Path

import numpy as np
import pytest

from riskbeam import open_dataset
from riskbeam.scenes.catalog import bundled
from support import (
    CELL,
    ROOMS,
    ROOT,
    SMALL,
    TOWN,
    box,
    plane,
    quad,
    record,
    refused,
    site_of,
    succeeds,
    write_scene,
)

SHARED = ROOT.parent / "shared/scenes"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "base_station.position=[0,20,9]",
            "(0, 20, 9) is inside a building whose roof is at 18.0 m",
        ),
        ("base_station.position=[-40,0,-2]", "is under the ground, which is at 0.0 m"),
        ("users.x=[500,510]", "is off the map"),
        ("users.x=[0,10] users.y=[20,30]", "inside buildings"),
        (
            "users.distance=[45,55] users.sector_deg=5 base_station.azimuth_deg=25",
            "no outdoor ground",
        ),
        ("users.ground=itu_conkrete", "did you mean itu_concrete"),
        ("location_error.offsets=300", "make them smaller"),
        ("users.x=[72,76] users.y=[-2,2] tracing.max_depth=0", "has no coverage"),
        ("scene.frequency_hz=50e9", "material itu_brick (ITU brick: 1 to 40, 110 to 330 GHz)"),
        ("base_station.pattern=dipol", "did you mean dipole"),
        ("tracing.diffuse_reflection=true", "no material scatters"),
        ("samples.test=1e9 model.draws=1000", "free; lower samples.test"),
        ("scene.file=gone.xml", "neither a file nor a scene"),
    ],
)
def test_a_run_that_cannot_work_is_refused_and_leaves_no_dataset(town, setting, message):
    assert message in refused("dataset", town, "--out", "out", "--set", setting)
    assert not [*Path("out").glob("*.h5"), *Path("out").glob("*/*.partial")]


def test_an_array_that_faces_away_and_a_room_in_millimetres_get_a_warning(town, tmp_path):
    assert "behind the array" in site_of(town, "base_station.azimuth_deg=180").warnings[0]
    huge = [(name, (1000 * vertices, faces)) for name, (vertices, faces) in ROOMS]
    assert "2,800 m high" in site_of(write_scene(tmp_path / "mm.xml", huge)).warnings[0]


def test_outdoors_the_proposed_station_is_above_a_roof_and_sees_its_users(town):
    site = site_of(town.with_name("town.xml"))
    station = np.array(site.settings.base_station.position)
    assert station[2] - 3 in (18, 12, 9)
    assert np.ptp(site.settings.area, axis=1) == pytest.approx([30, 30])
    toward = np.append(np.mean(site.settings.area, axis=1), 1.5) - station
    distance = np.linalg.norm(toward)
    assert site.ground.geometry.cast([station], toward / distance).distance[0] > distance


def test_indoors_the_station_hangs_under_the_ceiling_and_the_error_fits_the_room(tmp_path):
    settings = site_of(write_scene(tmp_path / "rooms.xml", ROOMS)).settings
    assert settings.base_station.position[2] == 2.5
    assert 0.1 < settings.location_error.offsets[0][0] < 0.5


def test_on_bare_ground_the_station_gets_a_mast(tmp_path):
    path = write_scene(tmp_path / "field.xml", [("mat-itu_wet_ground", plane(200))])
    assert site_of(path).settings.base_station.position[2] == 11.5


def test_the_saved_proposal_is_the_same_experiment_and_edits_to_it_survive(town):
    scene, saved = town.with_name("town.xml"), Path("results/town/town.toml")
    assert "Proposed from the scene" in succeeds("dataset", scene, "--set", SMALL).out
    assert "up to date" in succeeds("dataset", saved).out
    saved.write_text(saved.read_text() + "# mine\n")
    assert "stays as it is" in succeeds("dataset", scene, "--set", f"{SMALL} seed=1").out
    assert saved.read_text().endswith("# mine\n")


@pytest.mark.slow
def test_the_scene_command_lists_describes_and_draws(town):
    assert "munich_square" in succeeds("scene").out
    described = succeeds("scene", town, "--out", "out").out
    assert "x -100.0 to 100.0 m" in described and "Triangles: 38" in described
    assert "1 to 40" in described and "No problems" in described
    assert "under the ground" in refused(
        "scene", town, "--out", "bad", "--set", "base_station.position=[-40,0,-2]"
    )
    assert all(
        Path(f"{out}/figures/{name}.png").exists()
        for out in ("out", "bad")
        for name in ("plan", "view")
    )


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_experiment_is_complete_and_has_no_problems(name):
    site = site_of(name)
    assert (site.problems, site.warnings, site.proposed) == ([], [], False)
    usual = "planned" if site.settings.beams.shortlist > 1 else "betting"
    assert site.settings.risk.bound == ("hoeffding" if name == "munich" else usual)


@pytest.mark.skipif(not SHARED.is_dir(), reason="other people's scenes are not at hand")
@pytest.mark.parametrize("name", ["usc_campus/USC.xml", "two_rooms/2_rooms_with_door.xml"])
@pytest.mark.slow
def test_other_peoples_scenes_run_as_they_are(name):
    result = succeeds("calibrate", SHARED / name, "--set", SMALL)
    assert result.err == ""
    assert record(f"results/{Path(name).stem}/certificate.json")["no_path"] < 30


def test_the_proposal_sees_the_true_positions_too(tmp_path):
    wall, tower = box((29.9, -15, 0), (30, 15, 12)), box((-30, -3, 0), (-24, 3, 18))
    parts = [("mat-itu_concrete", mesh) for mesh in (plane(37), wall, tower)]
    site = site_of(write_scene(tmp_path / "yard.xml", parts))
    xy = site.settings.region.spread(np.random.default_rng(0).random((4000, 2)))
    users, free = site.stand(
        np.vstack([xy + each for each in site.settings.location_error.offsets])
    )
    toward = users[free] - site.settings.base_station.position
    distance = np.linalg.norm(toward, axis=1)
    hits = site.ground.geometry.cast(
        [site.settings.base_station.position], toward / distance[:, None]
    )
    assert (hits.distance < distance).mean() <= 0.002


def test_in_a_corridor_the_proposal_lies_between_the_walls(tmp_path):
    slabs = [box((0, 0, z), (30, 30, z + 0.1)) for z in (-0.1, 3)]
    walls = [box((0, y, 0), (30, y + 0.2, 3)) for y in (25, 29.8)]
    ends = [box((x, 25, 0), (x + 0.2, 30, 3)) for x in (0, 29.8)]
    path = write_scene(tmp_path / "hall.xml", [("itu_brick", m) for m in (*slabs, *walls, *ends)])
    site = site_of(path)
    assert min(*site.settings.users.y, site.settings.base_station.position[1]) >= 25
    assert "outside the walls" in site_of(path, "users.x=[5,9] users.y=[5,9]").warnings[-1]


@pytest.mark.parametrize("name", ["itu_brick", "town1", "TOWN1.ply", "['town1', 'town2']"])
def test_the_user_can_name_the_ground(town, name):
    site = site_of(town, f"users.ground={name} users.x=[0,20] users.y=[20,30]")
    users, free = site.stand(np.array([[10.0, 25], [10, 0]]))
    assert (users[0, 2], free.tolist()) == (19.5, [True, False])
    assert "users.ground (itu_brick, z = 18.0 m)" in site.ground_note


def test_the_dataset_says_what_was_taken_for_the_ground(town_run):
    with open_dataset(town_run[1]) as dataset:
        assert "lowest surface (itu_concrete, z = 0.0 m)" in dataset.attribute("ground")


def test_free_space_gives_the_channel_of_friis():
    Path("void.xml").write_text("<scene/>")
    assert "for free space" in refused("dataset", "void.xml")
    place = "base_station.position=[0,0,9] users.x=[10,20] users.y=[10,20] users.floor=0"
    succeeds("dataset", "void.xml", "--set", f"{place} {SMALL} base_station.pattern=iso")
    with open_dataset("results/void") as dataset:
        distance = np.linalg.norm(dataset.test["true_position"] - [0, 0, 9], axis=1)
        gain = np.abs(dataset.test["true_channel"][:, 0])
    assert gain == pytest.approx(299792458 / 3.5e9 / (4 * np.pi * distance), rel=1e-4)


def test_a_city_without_ground_is_refused_until_its_floor_is_named(tmp_path):
    houses = [("itu_brick", box((-50, y, 0), (50, y + 45, 15))) for y in (-50, 5)]
    scene = write_scene(tmp_path / "city.xml", houses)
    for command in (["dataset"], ["channels", "--set", "base_station.position=[0,0,9]"]):
        assert "Set users.floor" in refused(*command, scene)
    site = site_of(
        scene, "users.floor=0 base_station.position=[-40,0,9] users.x=[0,40] users.y=[-20,20]"
    )
    positions, free = site.stand(np.array([[9.0, 0], [9, 20]]))
    assert not site.problems and positions[0, 2] == 1.5 and free.tolist() == [True, False]


@pytest.mark.parametrize("position", ["[34.021,-18.286,25]", "[-18.286,34.021,25]"])
def test_degrees_in_the_place_of_metres_get_a_warning(town, position):
    origin = "scene.origin=[34.0205,-18.2856]"
    assert not site_of(town, origin).warnings
    warning = site_of(town, origin, f"base_station.position={position}").warnings[0]
    assert "degrees" in warning and "x = -36.9, y = 55.5" in warning


def test_users_under_the_open_sky_are_not_said_to_have_a_ceiling(town):
    site = site_of(town, "scene.indoor=true")
    assert ["open sky" in each for each in [*site.warnings, site.ground_note]] == [True, True]


def test_where_only_free_edges_could_help_their_setting_is_named(town):
    hidden = "tracing.diffraction=true tracing.max_depth=0 users.x=[10,20] users.y=[40,45]"
    assert "Set tracing.edge_diffraction" in refused("dataset", town, "--set", hidden)


def test_too_fine_a_radio_map_names_its_step(town):
    assert "raise model.step" in refused("dataset", town, "--set", f"{CELL} model.step=0.002")


def test_a_plan_has_each_building_at_its_own_size_and_still_shows_a_thin_wall(town):
    fence = quad((-30, 5, 0), (-20, 5, 0), (-20, 5, 3), (-30, 5, 3))
    write_scene(town.with_name("town.xml"), [*TOWN, ("mat-itu_wood", fence)])
    plan = site_of(town).plan()
    pixel = np.ptp(plan.corners, axis=0) / 400
    assert (plan.building_height > 17).sum() * pixel.prod() == pytest.approx(55 * 20, rel=0.06)
    low = np.argwhere(np.isclose(plan.building_height, 1.5))[:, ::-1] * pixel + plan.corners[0]
    assert len(low) and np.abs(low - [-25, 5]).max(axis=0) == pytest.approx([5, 1], abs=1)
