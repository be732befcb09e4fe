"""Patterns in free space, against their files and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import riskbeam
from riskbeam.antennas.beam_patterns import read_beam_patterns
from riskbeam.antennas.msi import read_msi
from riskbeam.errors import InputError
from riskbeam.simulate.gains import as_fast
from support import (
    ROOT,
    TABLE_FORMS,
    free_space_db,
    lobe,
    predicted,
    record,
    refused,
    sampler_of,
    succeeds,
    sweep_csv,
    write_msi,
    write_xml,
)

VENDORS = sorted((ROOT.parent / "shared/antennas").glob("*.msi"))
ANGLES = np.arange(360.0)


def gain_dbi(columns, values, clockwise, down, bearing=0, tilt=0, more=""):
    """Toward angles in the antenna's own frame, for a cell with these columns."""
    Path("cells.csv").write_text(
        f"name,x,y,z,rs_power,azimuth,tilt,{columns}\nA,0,0,0,0,{bearing},{tilt},{values}\n"
    )
    left, down = np.broadcast_arrays(-np.radians(clockwise), np.radians(down))
    own = np.column_stack([np.cos(left) * np.cos(down), np.sin(left) * np.cos(down), -np.sin(down)])
    toward = Rotation.from_euler("ZY", [90 - bearing, tilt], degrees=True).apply(own)
    found = predicted(write_xml(Path("void.xml")), 100 * toward, f"network.cells=cells.csv {more}")
    return found.rsrp_dbm - free_space_db(100)


def cuts_in(path):
    pairs = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    return np.array(pairs, float)[:, 1].reshape(2, 360)


def lopsided(angle):
    return np.minimum(12 * (angle / np.where(angle > 0, 40, 80)) ** 2, 25)


@pytest.mark.parametrize("path", [None, *VENDORS], ids=lambda path: path and path.name)
@pytest.mark.parametrize(("bearing", "tilt"), [(0, 0), (212, 7)])
def test_a_pattern_gives_back_its_files_two_cuts_turned_and_tilted(path, bearing, tilt):
    def vertical(angle):
        return np.minimum(12 * (angle / np.where(angle > 0, 20, 10)) ** 2, 25)

    gain = {"Canopy.msi": 10, "aw3939_3600_T0.msi": 11.1}[path.name] if path else 12.85 + 2.15
    path = path or write_msi("own.msi", lopsided, vertical, "GAIN 12.85")
    angles = np.append(ANGLES, 0 * ANGLES), np.append(0 * ANGLES, ANGLES)
    found = gain_dbi("antenna", path, *angles, bearing, tilt)
    # Seen from its side, a tilted antenna is that much askew to the user's.
    askew = 10 * np.log10(1 - np.sin(np.radians(tilt)) ** 2)
    error = (found - (gain - cuts_in(path).ravel())).reshape(2, 360)
    assert np.abs(error).max() < 0.2
    assert error[0, 90] == pytest.approx(askew, abs=0.01)


def test_a_files_electrical_tilt_counts_once_and_the_tables_replaces_it():
    def vertical(angle):
        return np.minimum(lobe(10, 6)(angle), 25 + lobe(10, 174)(angle % 360))

    write_msi("t6.msi", lobe(65, floor=25), vertical, "GAIN 17 dBi\nELECTRICAL_TILT 6")
    down = np.array([0, 2, 6, 11])
    for columns, values, peak in (("antenna", "t6.msi", 6), ("antenna,etilt", "t6,2", 2)):
        for clockwise in (0, 60):
            expected = 17 - lobe(65)(clockwise) - lobe(10, peak)(down)
            assert gain_dbi(columns, values, clockwise, down) == pytest.approx(expected, abs=0.02)


def test_a_sector_is_sionnas_own_at_its_beamwidths_and_lossless_without_a_gain():
    left, down = np.random.default_rng(0).uniform((-180, -85), (180, 85), (300, 2)).T
    theirs = gain_dbi("antenna", "tr38901", left, down, 40, 5, "base_station.antennas=1")
    assert gain_dbi("hbw,vbw,gain", "65,65,8", left, down, 40, 5) == pytest.approx(theirs, abs=0.01)
    left, sine = np.meshgrid(np.arange(0, 360, 4), np.linspace(-0.99, 0.99, 100))
    gain = gain_dbi("hbw,vbw", "90,30", left.ravel(), np.degrees(np.arcsin(sine.ravel())))
    assert np.mean(10 ** (gain / 10)) == pytest.approx(1, abs=0.02)


def test_a_sector_keeps_its_front_to_back_ratio():
    found = gain_dbi("hbw,vbw,gain,front_to_back", "65,10,17,22", [0, 180], 0)
    assert found == pytest.approx([17, -5], abs=0.01)


def test_a_pattern_is_the_whole_antenna_unless_an_array_is_asked_for():
    write_msi("own.msi", lobe(65), lobe(10))
    assert gain_dbi("antenna", "own.msi", [0], 0) == pytest.approx(15, abs=0.01)
    four = gain_dbi("antenna", "own.msi", [0], 0, more="base_station.antennas=4")
    assert four == pytest.approx(15 + 10 * np.log10(4), abs=0.01)


def test_the_stock_solver_gives_the_same_channels_with_a_vendors_pattern(town):
    write_msi("Own-Panel.msi", lopsided, lobe(30, 8))
    asked = "base_station.pattern=Own-Panel.msi base_station.antennas=2 base_station.bearing_deg=70"
    sampler = sampler_of(town, asked, "tracing.engine=sionna tracing.rays=2e5")
    users, both = np.array([[10, 2, 1.5], [30, -6, 1.5]]), (sampler.engine, as_fast(sampler.engine))
    theirs, ours = (each(users, sampler.true_materials).channel for each in both)
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()
    assert sampler.site.stations[0].azimuth_deg == 20


@pytest.mark.slow
def test_a_changed_pattern_makes_the_dataset_stale_and_a_moved_one_does_not(town):
    write_msi("own.msi", lobe(65), lobe(10))
    asked = ("dataset", town, "--set", "base_station.antennas=4", "--set")
    succeeds(*asked, "base_station.pattern=own.msi")
    Path("own.msi").rename("moved.msi")
    assert "up to date" in succeeds(*asked, "base_station.pattern=moved.msi").out
    write_msi("moved.msi", lobe(65), lobe(12))
    assert "pattern changed" in succeeds(*asked, "base_station.pattern=moved.msi").out


DIALECTS = {
    "no keyword": lambda t: t.replace("NAME ", "").replace("GAIN 15 dBi", "GAIN (dBi) 15"),
    "both units": lambda t: t.replace("15 dBi", "12.85 dBd (15 dBi)"),
    "dBd": lambda t: t.replace("15 dBi", "12.85 dBd"),
    "tabs and commas": lambda t: t.replace(" ", "\t").replace(".", ",").replace("\n", "\r\n"),
    "lower case, blank lines": lambda t: t.lower().replace("\n", "\n\n"),
    "minus signs": lambda t: "\n".join(
        k.replace(" ", " -") if k[:1].isdigit() else k for k in t.split("\n")
    ),
    "360 again": lambda t: t.replace("VERTICAL", "360 0.000\nVERTICAL"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_msi_file_in_any_dialect_is_the_same_antenna(dialect):
    clean = read_msi(path := write_msi("own.msi", lopsided, lobe(10, 4)))
    path.write_text(DIALECTS[dialect](path.read_text()), "utf-16")
    found = read_msi(path)
    assert (found.gain_dbi, found.tilt_deg, found.warnings) == (pytest.approx(15), 4, ())
    assert all(np.allclose(vars(found)[k], vars(clean)[k]) for k in ("horizontal", "front", "back"))


def test_a_cut_that_counts_upward_or_was_scaled_to_its_own_peak_is_seen():
    write_msi("up.msi", lobe(65), lobe(10, -6), "GAIN 15 dBi\nTILT 6")
    assert "count upward" in read_msi(Path("up.msi")).warnings[0]
    assert gain_dbi("antenna", "up.msi", [0], 6) == pytest.approx(15, abs=0.01)
    write_msi("aside.msi", lobe(33, 30), lobe(10))
    found = gain_dbi("antenna", "aside.msi", [30, 30, 0], [0, 5, 5])
    assert found == pytest.approx([15, 12, 12 - lobe(33)(30)], abs=0.01)


@pytest.mark.parametrize(
    ("horizontal", "vertical", "warning"),
    [
        (lobe(65), lobe(10, 90), "counts downward"),
        (lobe(65), lobe(10, -6), "6 degrees up"),
        (lambda angle: 30 - lobe(65)(angle), lobe(10), "away from its boresight"),
        (lambda angle: 10 ** (-lobe(65)(angle) / 10), lambda _: 1, "from 0 to 1"),
    ],
)
def test_cuts_that_seem_counted_in_another_way_get_a_warning(horizontal, vertical, warning):
    (found,) = read_msi(write_msi("own.msi", horizontal, vertical)).warnings
    assert warning in found and not any(read_msi(path).warnings for path in VENDORS)


def test_the_foot_of_a_mast_has_the_patterns_gain_whatever_its_bearing():
    for bearing in (0, 90, 120):
        assert gain_dbi("hbw,vbw,gain", "65,7,17", [0], 90, bearing) == pytest.approx(-13, abs=0.01)


def test_beams_count_in_the_order_of_their_signed_numbers():
    Path("beams.csv").write_text("angle_deg,beam_20,beam_-10,beam_-30\n-30,3,2,1\n30,3,2,1\n")
    assert read_beam_patterns(Path("beams.csv")).gain_db[0, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[: t.rindex("\n300 ")], "may be cut short"),
        (lambda t: t.split("VERTICAL")[0], "no VERTICAL cut"),
        (lambda t: t.replace("GAIN 15 dBi", ""), "states no gain"),
        (lambda t: t.replace("\n7 ", "\n7 x"), "line 11"),
        (lambda t: t.replace("\n7 ", "\n7 -1"), "dB below the peak"),
        (lambda t: t + t, "a second HORIZONTAL"),
    ],
)
def test_a_spoilt_msi_file_is_refused(spoil, message):
    path = write_msi("own.msi", lobe(65), lobe(10))
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=message):
        read_msi(path)


AIMS = np.array([-12, -4, 4, 12])


def beam_db(left, up=0):
    return 18 - 12 * ((np.reshape(left, (-1, 1)) - AIMS) / 20) ** 2 - np.reshape(up, (-1, 1)) / -4


def write_patterns(elevations=()):
    left, up = (k.ravel() for k in np.meshgrid(np.arange(-40, 41.0), elevations or [0]))
    axes, header = ([left, up], "angle_deg,elevation_deg") if elevations else ([left], "angle_deg")
    rows = np.column_stack([*axes, beam_db(left, up).round(4)])
    Path("beams.csv").write_text(sweep_csv(rows, header + ",beam_0,beam_1,beam_2,beam_3"))


def test_measured_beams_run_anticlockwise_and_upward_and_are_faint_where_unknown():
    write_patterns([-20, 0, 10])
    left, up = np.array([-30.5, -3, 13.25, 100]), np.array([-15, 0, 4, 0])
    found = gain_dbi("note", "", -left, -up, 123, 0, "beams.patterns=beams.csv")
    assert found[:3] == pytest.approx(beam_db(left, up).max(axis=1)[:3], abs=0.02)
    assert found[3] == pytest.approx(beam_db(40, -20).min(), abs=0.02)


@pytest.mark.parametrize("form", [k for k in TABLE_FORMS if k != "extra columns"])
def test_measured_beams_are_the_same_however_their_table_was_saved(form):
    write_patterns()
    rows = np.loadtxt("beams.csv", delimiter=",", skiprows=1)[::-1, [0, 3, 1, 4, 2]]
    rows[:, 0] %= 360
    Path("beams.csv").write_bytes(
        TABLE_FORMS[form](sweep_csv(rows, "Angle (deg),beam_2,beam_0,beam_3,beam_1"))
    )
    left = np.array([-40, -0.5, 7, 40])
    found = read_beam_patterns(Path("beams.csv")).toward(left, 0 * left)
    assert 10 * np.log10(found) == pytest.approx(beam_db(left), abs=0.01)


def test_measured_beams_serve_channels_a_run_and_a_drive_test(town, monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.channel_stages.draw_maps", lambda *_: {})
    write_patterns()
    chosen = {"beams.patterns": "beams.csv", "base_station.azimuth_deg": 0, "tracing.max_depth": 0}
    users = np.random.default_rng(0).uniform((5, -14, 1.5), (35, 14, 1.5), (300, 3))
    toward = users - [-40, 1, 14]
    left = np.degrees(np.arctan2(toward[:, 1], toward[:, 0]))
    expected = beam_db(left) + free_space_db(np.linalg.norm(toward, axis=1))[:, None]
    with riskbeam.open_channels(riskbeam.run_channels(town, users, "out", chosen).path) as file:
        assert 20 * np.log10(np.abs(file["channel"][:, 0])) == pytest.approx(expected, abs=0.02)
    chosen |= {
        "model.step": 1,
        "beams.loss": "power_db",
        "risk.target": 6,
        "location_error.offsets": 0,
    }
    beam_map = riskbeam.run(town, "out", chosen, figures=False).beam_map
    assert beam_map.codebook is None and beam_map.select([[10, -3], [10, 11]]).tolist() == [1, 3]
    monkeypatch.setattr("riskbeam.pipeline.measured.finish", lambda *_: None)
    sweeps = sweep_csv(np.hstack([users[:, :2], expected[:, ::-1]]))
    Path("sweeps.csv").write_text(sweeps)
    in_db = {"measured.unit": "db"}
    with pytest.warns(UserWarning, match="mirrored"):
        riskbeam.run_measured("sweeps.csv", "drive", chosen | in_db, scene=town)
    assert record("out/beam_map.json")["format_version"] == 1


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("base_station.pattern=none.msi", "none.msi does not exist"),
        ("base_station.gain_dbi=17", "both horizontal_beamwidth_deg and vertical"),
        ("base_station.bearing_deg=10 base_station.azimuth_deg=10", "disagree"),
        ("beams.patterns=none.csv", "none.csv does not exist"),
        ("beams.patterns=holes.csv", "fill the grid"),
        ("beams.patterns=long.csv", "pivot it"),
        ("beams.patterns=holes.csv base_station.electrical_tilt_deg=4", "the whole gain"),
    ],
)
def test_an_antenna_that_cannot_be_is_refused(town, asked, message):
    Path("holes.csv").write_text("angle_deg,elevation_deg,b0\n0,0,1\n10,0,2\n0,5,3\n")
    Path("long.csv").write_text("angle_deg,beam,gain\n0,0,1\n10,1,2\n")
    assert message in refused("run", town, "--set", asked)
