"""Tables of cells' RSRP, as phones and scanners export them."""

from pathlib import Path

import pyproj
import pytest

from riskbeam.errors import InputError
from riskbeam.geodesy import Frame
from riskbeam.measured.reading.walk_test import (
    KnownCell,
    as_walk_test,
    lists_beams,
    read_walk_table,
)
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.cell_table import read_cell_table
from support import TABLE_FORMS

A = KnownCell("A", ("101", "A"), (0, 0), 3.55e9)
B = KnownCell("B", ("102", "B"), (500, 0), 3.55e9)
STATION = KnownCell("station", (), (0, 0), 3.5e9)
FRAME = Frame((48.1, 11.5))


def table_of(text):
    data = text.replace(" | ", "\n").encode() if isinstance(text, str) else text
    Path("walk.csv").write_bytes(data)
    return read_walk_table(Path("walk.csv"))


def read(text, cells=(A, B), frame=None, **options):
    return as_walk_test(table_of(text), cells, frame, MeasuredSettings(**options))


def readings(walk):
    """Each one's x, cell and RSRP."""
    return sorted(zip(walk.xy[:, 0], walk.cell, walk.rsrp_dbm.round(6), strict=True))


def along(xs, pci=101):
    return "".join(f"\n{x},7,{pci},{-70 - k % 40}" for k, x in enumerate(xs))


@pytest.mark.parametrize(
    "text",
    [
        "x,y,PCI,RSRP | 1,0,101,-80 | 1,0,102,-90 | 2,0,102,-70",
        "x,y,cell,SS-RSRQ,SS-RSRP (dBm),RSSI | 1,0,a,-9,-80,-50 | 1,0,B ,-9,-90,-50 | 2,0,B,-9,-70,-50",  # noqa: E501
        "x,y,name,level,battery level | 1,0,A,-80,9 | 1,0,B,-90,9 | 2,0,102.0,-70,9",
        "x,y,pci,rsrp,level,csi_rsrp | 1,0,101,-80,4,-60 | 1,0,102,-90,3,-60 | 2,0,102,-70,4,-60",
        "x,y,Serving PCI,Serving RSRP,N1 PCI,N1 RSRQ,N1 RSRP | 1,0,101,-80,102,-25,-90 | 2,0,102,-70,,,",  # noqa: E501
        "x,y,PCI 1,SSB RSRP 1,PCI 2,SSB RSRP 2 | 1,0,101,-80,102,-90 | 2,0,102,-70,,",
        "x,y,PCI,RSRP,PCI,RSRP | 1,0,101,-80,102,-90 | 2,0,102,-70,,",
        "x,y,PCI,RSRP,PCI.1,RSRP.1 | 1,0,101,-80,102,-90 | 2,0,102,-70,,",
        "x,y,CellID,Level,Qual,PSC,NCellid1,NCell1,NRxLev1,NQual1 | 1,0,1,-80,-9,101,0,102,-90,-9 | 2,0,2,-70,-9,102,,,,",  # noqa: E501
        "x,y,Serving Cell Identity,Serving Cell RSRP (dBm),Neighbor Cell Identity: N1,Neighbor Cell RSRP (dBm): N1 | 1,0,101,-80,102,-90 | 2,0,102,-70,,",  # noqa: E501
        "x,y,NR_UE_PCI_0,NR_UE_RSRP_0,NR_UE_Nbr_PCI_0,NR_UE_Nbr_RSRP_0 | 1,0,101,-80,102,-90 | 2,0,102,-70,,",  # noqa: E501
        "x,y,Physical cell identity (pcell),RSRP (pcell),PCI (detected),RSRP (detected) | 1,0,101,-80,102,-90 | 2,0,102,-70,,",  # noqa: E501
        "x,y,lte_primary_pci,lte_primary_rsrp_dbm,nr_first_pci,nr_first_ss_rsrp_dbm,nr_first_csi_rsrp_dbm | 1,0,101,-80,102,-90,-60 | 2,0,,,102,-70,-60",  # noqa: E501
        "x,y,Cell ID,Ref Signal - Received Power | 1,0,101,-80 | 1,0,102,-90 | 2,0,102,-70",
        "x,y,best_cell,rsrp_dbm,sinr_db,beams,rsrp_dbm_A,rsrp_dbm_B | 1,0,A,-80,9,0,-80,-90 | 2,0,B,-70,9,0,,-70",  # noqa: E501
        "x,y,RSRP PCI 101,RSRQ PCI 101,RSRP PCI 102 (dBm) | 1,0,-80,-30,-90 | 2,0,,,-70",
        "x,y,A RSRP,B RSRP | 1,0,-80,-90 | 2,0,,-70",
        "x,y,PCI,RSRP,RSRP 101,RSRP 102 | 1,0,101,-80,-80,-90 | 2,0,102,-70,,-70",
        "x,y,PCI,RSRP,Neighbour 1,Neighbour 1 RSRP | 1,0,101,-80,102,-90 | 2,0,102,-70,,",
        "x,y,A,B | 1,0,-80,-90 | 2,0,,-70",
        "x,y,PCI,SSB Idx,SS-RSRP | 1,0,101,0,-85 | 1,0,101,1,-80 | 1,0,102,0,-90 | 2,0,102,1,-70 | 2,0,102,2,-99",  # noqa: E501
        "x,y,PCI,RSRP_SSB0,RSRP_SSB1 | 1,0,101,-85,-80 | 1,0,102,-90, | 2,0,102,-70,-99",
        "x,y,PCI,beam_0,beam_1 | 1,0,101,-85,-80 | 1,0,102,-90, | 2,0,102,-70,-99",
        "x,y,PCI 1,SSB 1,RSRP 1,PCI 2,SSB 2,RSRP 2 | 1,0,101,3,-80,102,0,-90 | 2,0,102,1,-70,102,2,-75",  # noqa: E501
        "x,y,PCI,RSRP (mW) | 1,0,101,1e-8 | 1,0,102,1e-9 | 2,0,102,1e-7 | 3,0,101,0",
        "x,y,PCI,RSRP [W] | 1,0,101,1e-11 | 1,0,102,1e-12 | 2,0,102,1e-10",
        "x,y,PCI,rsrp_dbw | 1,0,101,-110 | 1,0,102,-120 | 2,0,102,-100",
        "x,y,PCI,RSRP | 1,0,101,-110 dBW | 1,0,102,-120 dBW | 2,0,102,-100 dBW",
    ],
)
def test_every_layout_gives_the_same_readings(text):
    walk = read(text)
    assert readings(walk) == [(1, 0, -80), (1, 1, -90), (2, 1, -70)]
    assert "repeat an earlier one" not in walk.left_out and walk.devices == [""]
    assert not walk.warnings or "beam_0" in text


@pytest.mark.parametrize("names", [("1", "2"), ("W", "N1"), ("Tx 1", "Site-7_b"), ("beam", "dB")])
def test_a_coverage_table_is_read_whatever_its_cells_are_called(names):
    cells = [KnownCell(name, (name,), (0, 0), 3.5e9) for name in names]
    text = "x,y,best_cell,rsrp_dbm,beams,rsrp_dbm_{0},rsrp_dbm_{1} | 0,0,{0},-80,1,-80,-90"
    walk = read(text.format(*names), cells)
    assert readings(walk) == [(0, 0, -80), (0, 1, -90)]
    assert not walk.left_out and not walk.warnings


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_a_table_as_people_save_it_gives_the_clean_result(form):
    text = "x,y,PCI,RSRP,N1 PCI,N1 RSRP\n1.5,2.5,101,-80.5,102,-90.25\n2.5,3.5,102,-70.5,,\n"
    expected = [(1.5, 0, -80.5), (1.5, 1, -90.25), (2.5, 1, -70.5)]
    assert readings(read(TABLE_FORMS[form](text))) == expected


def test_one_cell_needs_no_name():
    assert readings(read("x,y,rsrp | 1,0,-80", [A])) == [(1, 0, -80)]
    walk = read("x,y,PCI,RSRP,N1 PCI,N1 RSRP | 1,0,7,-80,8,-90", [STATION])
    assert readings(walk) == [(1, 0, -80)] and walk.left_out == {"are of unknown cells": 1}


def test_each_sweep_at_a_halt_gives_its_own_strongest_beam():
    rows = [(1, 0, -80), (1, 1, -85), (2, 0, -90), (2, 1, -82)]
    timed = "x,y,time,PCI,beam,RSRP" + "".join(f"\n1,0,{t},101,{k},{v}" for t, k, v in rows)
    for text in (timed, timed.replace("time", "note")):
        assert list(read(text).rsrp_dbm) == [-80, -82]


def test_what_is_left_out_is_counted_by_its_cause():
    walk = read(
        "lat,lon,PCI,RSRP,Phone,NetworkTech | 48.1,11.5,101,-80,Pixel 7,5G | ,,,,, | "
        "48.1,11.5,101,-80,pixel 7,5G | 48.1,11.5,101,-80,S21,5G | 48.1,11.5,101,,S21,5G | "
        "0,0,101,-81,S21,5G | ,,101,-82,S21,5G | 999,999,101,-83,S21,5G | 48.1,11.5,7,-84,S21,5G | "
        "48.1,11.5,,-85,S21,5G | 48.1,11.5,101,-86,S21,3G | 50,11.5,101,-87,S21,5G"
        + "".join(f" | 48.1,11.5,101,{k},S21,5G" for k in (2147483647, -999, 0, -130, "lost")),
        frame=FRAME,
        not_heard=(-130, "lost"),
    )
    assert walk.left_out == {
        "are blank rows": 1,
        "have no value": 1,
        "are marked as not heard": 5,
        "are of 2G or 3G": 1,
        "have no position": 3,
        "are of unknown cells": 1,
        "name no cell": 1,
        "repeat an earlier one": 1,
        "lie far from the others": 1,
    }
    assert walk.devices == ["Pixel 7", "S21"] and list(walk.device) == [0, 1]
    assert list(walk.row_numbers) == [2, 5] and walk.rows == 17
    assert any("unknown cells" in each and "7 (1)" in each for each in walk.warnings)


def test_a_row_of_means_is_no_reading():
    walk = read("note,x,y,RSRP,UE | ,1,0,-80,S21 | ,3,0,-90,s21. | Average,2,0,-85,", [A])
    assert list(walk.rsrp_dbm) == [-80, -90] and walk.devices == ["S21"]
    assert "row 4" in walk.warnings[0]


def test_a_pile_at_the_lowest_report_is_not_heard_unless_it_is_cleared():
    text = "x,y,PCI,RSRP" + along(range(40)) + "".join(f"\n{x},9,101,-140" for x in range(20))
    assert read(text).left_out == {"are marked as not heard": 20} and read(text).warnings
    assert not read(text, heard=(-140,)).left_out


@pytest.mark.parametrize(
    ("xs", "wild"),
    [
        ([*range(0, 380, 20), 3000], 1),
        ([*range(400), *range(2000, 2030)], 30),
        (range(0, 20_000, 1000), 0),
        ([*range(900), *range(900, 15_000, 100)], 0),  # a village, and the road out of it
        ([*[5] * 500, *range(0, 20_000, 1000)], 0),  # a long halt
        ([*range(5000, 5100), 20], 0),  # at the mast
    ],
)
def test_only_places_far_beyond_the_others_are_wild(xs, wild):
    assert read("x,y,PCI,RSRP" + along(xs)).left_out.get("lie far from the others", 0) == wild


def test_degrees_become_the_scenes_metres_and_come_before_x_and_y():
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(11.5, 48.1, 90, 300)
    text = f"x,y,lat,lon,PCI,RSRP | 5,6,{lat},{lon},101,-80"
    assert read(text, frame=FRAME).xy[0] == pytest.approx([300, 0], abs=0.01)
    assert read(text).xy.tolist() == [[5, 6]]


def test_a_reused_pci_goes_to_the_nearest_mast():
    far = KnownCell("far", ("101", "far"), (9000, 0), 3.55e9)
    assert list(read("x,y,PCI,RSRP" + along([100, 8000]), [A, far]).cell) == [0, 1]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Frequency (MHz)", (3550, 1815, 2140)),
        ("freq", ("3.55 GHz", "1.815 GHz", "2.14 GHz")),
        ("ARFCN", (636666, 363000, 428000)),
        ("EARFCN", (43090, 1300, 300)),
    ],
)
def test_the_carrier_tells_the_cells_of_one_mast_apart(header, values):
    low = KnownCell("low", ("101", "low"), (0, 0), 1.815e9)
    rows = "".join(f"\n{k},0,101,-80,{each}" for k, each in enumerate([*values, ""]))
    walk = read(f"x,y,PCI,RSRP,{header}{rows}", [A, low])
    assert readings(walk) == [(0, 0, -80), (1, 1, -80)] and len(walk.warnings) == 2
    assert walk.left_out == {"are on another carrier": 1, "fit several cells of one mast": 1}


def test_a_round_frequency_names_the_band_of_the_nearest_carrier():
    walk = read("x,y,RSRP,freq (MHz) | 1,0,-80,3650 | 2,0,-80,3750", [STATION])
    assert readings(walk) == [(1, 0, -80)] and "3650 MHz" in walk.warnings[0]


def test_a_sectors_number_is_never_taken_for_a_pci():
    cells = [KnownCell("101", ("101", "1"), (0, 0), 3.5e9), KnownCell("2", ("2",), (9, 0), 3.5e9)]
    walk = read("x,y,CellID,PCI,RSRP | 1,0,2,101,-80 | 2,0,1,1,-81 | 3,0,2,7,-82", cells)
    assert readings(walk) == [(1, 0, -80)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,PCI,RSRP,N1 RSRP | 1,0,101,-80,-90", "'N1 RSRP', so that is not read"),
        ("x,y,PCI,RSRP 1,RSRP 2 | 1,0,101,-80,-90", "one cell's beams"),
        ("x,y,PCI,power | 1,0,101,-80", "'power' is read as RSRP"),
        ("x,y,PCI,RSRP,tech | 1,0,101,-80,LTE | 2,0,101,-90,NR", "both LTE and NR"),
        ("x,y,RSRP_A,RSRP_Z | 1,0,-80,-90", "unknown cells"),
        ("x,y,PCI,RSRP" + along(range(9)) + " | 1,0,A,51 | 1,0,A,52 | 1,0,A,53", "indices"),
    ],
)
def test_a_doubtful_reading_is_announced(text, words):
    assert words in " ".join(read(text).warnings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,PCI,RSRQ,RSSI,SINR | 1,0,101,-10,-60,9", "no column of RSRP"),
        ("x,y,PCI,RSRP,SS-RSRP | 1,0,101,-80,-81", "may each give"),
        ("x,y,PCI,RSRP min,RSRP max | 1,0,101,-80,-81", "may each give"),
        ("x,y,RSRP | 1,0,-80", "add a column PCI"),
        ("x,y,PCI,RSRP", "no rows"),
        ("x,y,PCI,RSRP | 1,0,101, | 1,0,101,-999", "no reading that can be used"),
        ("x,y,PCI,RSRP | 1,0,7,-80", "no cell in common.*7.*101 / A"),
        ("x,y,PCI,RSRP | 1,0,101,61 | 2,0,101,75", "row 2.*report indices"),
        ("x,y,PCI,RSRP | 1,0,101,1e-9 | 2,0,101,2e-9", r"RSRP \(mW\)"),
        ("x,y,PCI,RSRP | 1,0,101,-11 | 2,0,101,-12", "no RSRP in dBm"),
        ("x,y,PCI,RSRP (dBuV) | 1,0,101,-80", "no known unit"),
        ("x,y,PCI,RSRP | 1,0,101,-8o", "row 2.*not a number"),
        ("lat,lon,PCI,RSRP | 11.5,48.1,101,-80", "seem to be swapped"),
        ("lat,lon,PCI,RSRP | 40,11.5,101,-80", "scene.origin"),
        ("x,y,PCI,RSRP | 11.501,48.101,101,-80", "look like degrees"),
        ("x,y,PCI,RSRP | 690000,5330000,101,-80", "the scene's metres"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=f"walk.csv.*{words}"):
        read(text, frame=FRAME)


def test_what_the_scene_lacks_is_named():
    with pytest.raises(InputError, match=r"scene\.origin"):
        read("lat,lon,PCI,RSRP | 48.1,11.5,101,-80")
    for text in ("PCI,RSRP | 1,0,7,-80 | 1,0,8,-80", "RSRP PCI 7,RSRP PCI 8 | 1,0,-80,-90"):
        with pytest.raises(InputError, match=r"several cells.*network\.cells"):
            read(f"x,y,{text}", [STATION])
    with pytest.raises(InputError, match="check the path"):
        read_walk_table(Path("missing.csv"))


def test_the_user_can_choose_among_columns():
    assert list(read("x,y,PCI,RSRP,SS-RSRP | 1,0,101,-80,-81", beams=("SS*",)).rsrp_dbm) == [-81]


@pytest.mark.parametrize(
    ("text", "beams"),
    [
        ("x,y,beam_0,beam_1 | 1,0,-80,-90", True),
        ("x,y,beam_0,beam_0,beam_1 | 1,0,-80,-90,-70", True),
        ("x,y,PCI,RSRP_SSB0,RSRP_SSB1 | 1,0,7,-80,-90", True),
        ("x,y,PCI,ssb_index,rsrp | 1,0,7,0,-80 | 1,0,7,1,-90", True),
        ("x,y,ssb_index_1,rsrp_1,ssb_index_2,rsrp_2 | 1,0,3,-80,4,-90 | 2,0,4,-80,5,-90", True),
        ("x,y,rsrp | 1,0,-80", False),
        ("x,y,PCI,SSB,RSRP,N1 PCI,N1 SSB,N1 RSRP | 1,0,7,1,-80,8,2,-90 | 2,0,7,2,-8,8,1,-9", False),
        ("x,y,RSRP,RSRP Rx0,RSRP Rx1 | 1,0,-80,-80,-83", False),
        ("x,y,ssb_index,rsrp", False),
        ("x,y,PCI,ssb_index,rsrp | 1,0,7,0,-80 | 2,0,7,1,-90", False),
        ("x,y,PCI,ssb_index,rsrp | 1,0,7,0,-80 | 1,0,8,1,-90", False),
        ("x,y,PCI 1,RSRP 1,PCI 2,RSRP 2 | 1,0,7,-80,8,-90 | 2,0,7,-80,8,-90", False),
        ("x,y,PCI,RSRP,N1 PCI,N1 RSRP | 1,0,7,-80,8,-90 | 2,0,7,-80,9,-90", False),
        ("x,y,best_cell,rsrp_dbm,sinr_db,beams,rsrp_dbm_1 | 1,0,1,-80,9,3,-80", False),
    ],
)
def test_beam_sweeps_are_told_from_a_cells_rsrp(text, beams):
    assert lists_beams(table_of(text)) is beams


def test_a_cell_is_known_by_its_pci_and_all_its_names():
    Path("cells.csv").write_text("name,sector,PCI,x,y\nNorth,1,7.0,0,0\nSouth,,7,0,0\n")
    assert read_cell_table(Path("cells.csv"), False).labels == [("7", "North", "1"), ("7", "South")]
