from pathlib import Path

import numpy as np
import openpyxl
import pytest

from riskbeam.errors import InputError
from riskbeam.tables.cell_table import read_cell_table
from support import TABLE_FORMS

CLEAN = """x,y,PCI,height,azimuth,tilt,power,frequency
10.5,-20,101,24,30,2.5,40,3500
10.5,-20,7,30.48,150,,43.0103,1842.5
"""
ROWS = [
    {"height": 24, "bearing": 30, "tilt": 2.5, "power": 40, "frequency": 3.5e9},
    {"height": 30.48, "bearing": 150, "power": 43.0103, "frequency": 1.8425e9},
]
OPERATORS = {
    "units in headers": "X [km],Y [km],pci,Antenna height (m AGL),Bearing (°),M-Tilt,"
    "Tx Power_W,freq_GHz\n"
    "0.0105,-0.02,101,24,30,2.5,10,3.5\n0.0105,-0.02,7,30.48,150,n/a,20,1.8425\n",
    "units in cells": "x,y,PCI,height,azimuth,tilt,power,frequency\n"
    "10.5,-20,101.0,24 m,30°,2.5 deg,10 dBW,3.5 GHz\n10.5,-20,7.0,100 ft,150°,-,20W,1842500000\n",
    "a row of units": CLEAN.replace("cy\n", "cy\nm,m,,m,deg,deg,dBm,MHz\n"),
    "notes": "Site list\n\n" + CLEAN.replace("cy\n", "cy\nNorth\n") + "Total,,,,,,83,\nas of May\n",
}


def read(data, name="cells.csv"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_cell_table(Path(name), on_earth=False)


def is_clean(found):
    rows = [pytest.approx(each) for each in ROWS]
    return (found.names, found.rows) == (["101", "7"], rows) and np.allclose(
        found.places, [10.5, -20]
    )


@pytest.mark.parametrize("form", [*TABLE_FORMS, *OPERATORS])
def test_a_table_as_people_keep_it_gives_the_clean_ones_cells(form):
    found = read(OPERATORS.get(form) or TABLE_FORMS[form](CLEAN))
    assert is_clean(found) and bool(found.warnings) == (form == "notes")
    assert found.unread == ["note", "a, b"] * (form == "extra columns")


def test_a_workbook_gives_them_too():
    book, (header, *rows) = openpyxl.Workbook(), CLEAN.splitlines()
    book.active.append(header.split(","))
    for row in rows:
        book.active.append([float(cell) if cell else None for cell in row.split(",")])
    book.save("cells.xlsx")
    assert is_clean(read_cell_table(Path("cells.xlsx"), on_earth=False))


def test_a_cell_is_known_by_its_name_where_pcis_repeat_and_by_degrees_on_earth():
    assert read("PCI,name,x,y\n1,north,0,0\n1,south,0,9\n").names == ["north", "south"]
    assert read("PCI,name,x,y\n1,site,0,0\n2,site,0,9\n").names == ["1", "2"]
    assert not read("name,x,y,lat,lon\nA,690000,5330000,48,11\n").degrees
    assert read_cell_table(Path("cells.csv"), on_earth=True).places.tolist() == [[48, 11]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",7,", ",101,", "rows 2 and 3: two cells have the PCI '101'"),
        (",7,", ",,", "row 3, column PCI: '' holds no name"),
        (",40,", ",200,", "row 2, column power: '200' cannot be a cell's power in dBm"),
        (",40,", ",0 W,", "cannot be a cell's power"),
        (",40,", ",40 hp,", "has no known unit"),
        ("power", "power (dBuV)", "in no known unit"),
        ("power,frequency", "rs_power,frequency\n0,0,3,9,0,0,152,3500", "one resource element"),
        ("height", "height (m ASL)", "in no known unit"),
        ("tilt", "tilt (total)", "the electrical one apart"),
        ("3500", "636666", "not as a channel number"),
        ("10.5,-20,7", ",,7", "row 3, column x: '' holds no value"),
        ("tilt", "bearing", "mean the same"),
        ("x,y", "x,w", "not the other coordinate"),
        ("1842.5\n", "1842.5\n" + "0,0,1,9,0,0,0,900\n" * 500, "502 cells"),
    ],
)
def test_a_table_that_cannot_be_meant_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (",40,", ",60,", "in watts"),
        (",40,", ",10 W,", "7 states no unit"),
        (",2.5,", ",-4,", "point up"),
        (",2.5,", ",60,", "tenths"),
    ],
)
def test_a_likely_slip_gets_a_warning(old, new, warning):
    (found,) = read(CLEAN.replace(old, new)).warnings
    assert warning in found
