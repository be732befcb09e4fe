import csv
import gzip
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from riskbeam import InputError
from riskbeam.measured.reading.drive_test import read_drive_test
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.csv_tables import as_fields, to_csv
from riskbeam.tables.plain import plain_numbers
from riskbeam.tables.positions import read_positions
from support import sweep_csv, sweep_rows

ROWS = sweep_rows(20)
FRAME = pd.read_csv(io.StringIO(sweep_csv(ROWS))).assign(drive=["Süd", "Nord"] * 10)
WRITERS = {
    "t.csv": lambda path: FRAME.to_csv(path),
    "t.csv.gz": lambda path: FRAME.to_csv(path, sep=";", decimal=","),
    "t.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "t.parquet": lambda path: FRAME.astype({"x": "float32", "drive": "category"}).to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file_gives_the_same_drive_test_whatever_its_name(name):
    WRITERS[name](name)
    found = read_drive_test(Path(name).rename("export"), MeasuredSettings(group="drive"))
    assert found.position.tolist() == ROWS[:, :2].tolist()
    assert 10 * np.log10(found.power) == pytest.approx(ROWS[:, 2:] - ROWS[:, 2:].max(1)[:, None])
    assert found.drive.tolist() == [0, 1] * 10


@pytest.mark.parametrize("name", WRITERS)
def test_cut_and_damaged_copies_give_a_result_or_a_message(name):
    WRITERS[name](name)
    whole, generator, refused = Path(name).read_bytes(), np.random.default_rng(0), 0
    for at in generator.integers(0, len(whole), 25):
        for data in (whole[:at], whole[:at] + generator.bytes(3) + whole[at + 3 :]):
            Path(name).write_bytes(data)
            try:
                assert np.isfinite(read_drive_test(Path(name), MeasuredSettings()).power).all()
            except InputError as error:
                assert name in str(error)
                refused += 1
    assert refused > 20


def test_other_kinds_of_file_are_named():
    savemat("t.mat", {"sweeps": ROWS})
    np.save("t.npy", ROWS)
    Path("t.gz").write_bytes(gzip.compress(b"x,y\n" + b"1,1\n" * 5_000_000))
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, "=A2+1"]):
        book.active.append(row)
    book.save("t.xlsx")
    causes = {"t.mat": "MATLAB", "t.npy": "NumPy", "t.gz": "limit", "t.xlsx": "B2: its formula"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_positions(Path(name))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x (yd),y (yd)\n50,100", [45.72, 91.44]),
        ("X [km];Y [ft]\n0,5;100", [500, 30.48]),
        ("x_cm,y_cm,z_mm\n50,100,1500", [0.5, 1, 1.5]),
        ("x,y\nft,ft\n10,100", [3.048, 30.48]),
        ("x,y\n-,-\n(7.5),\uff13.5-\n```", [-7.5, -3.5]),
        ("x,y\n10 ft,100ft", [3.048, 30.48]),
        ("Easting (UTM 32N),Northing (UTM 32N)\n691000,5334000", [691000, 5334000]),
        ("lat (rad),lon (rad)\n0.5,-1", [28.6478898, -57.2957795]),
    ],
)
def test_units_are_converted(text, expected):
    Path("t.csv").write_text(text)
    assert read_positions(Path("t.csv"), with_z=True).values[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "x (furlong),y (furlong)\n1,2",
        "x (deg),y (deg)\n1,2",
        "x (0.1 m),y (0.1 m)\n1,2",
        "x (ft),y\n1,2",
        "x,y\n1 ft,2 ft\n1 m,2 m",
        "x,y\n1 ft,2 ft\n1,2 m",
        "lat,lon (deg W)\n1,2",
        "name,x,y\na,1,2\nb,3,4\nTotal,4,6",
    ],
)
def test_no_other_unit_and_no_total_is_taken_for_a_position(text):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError):
        read_positions(Path("t.csv"))


@given(
    st.lists(
        st.text("0123456789.-e", min_size=1, max_size=17) | st.decimals(-99, 99, places=3).map(str)
    )
)
def test_plain_tables_hold_the_numbers_that_python_reads(cells):
    for chosen in [[*cells, "0"], *([cell] for cell in cells)]:
        found = plain_numbers("".join(f"{cell},1\n" for cell in chosen).encode(), 2, [0, 1])
        try:
            expected = [float(cell) for cell in chosen]
        except ValueError:
            expected = [np.inf]
        if np.isfinite(expected).all():
            assert found[:, 0].tolist() == expected
        else:
            assert found is None


@given(st.lists(st.text('a1.,"\n -+=@\t', max_size=4), min_size=1, max_size=4))
def test_whole_columns_are_written_as_single_cells_are(cells):
    text = "h,h\n" + "".join(f"{field},0\n" for field in as_fields(cells))
    expected = to_csv(["h", "h"], [[cell, 0] for cell in cells])
    assert list(csv.reader(io.StringIO(text))) == list(csv.reader(io.StringIO(expected)))


def workbook_as_xlsxwriter_saves_it(rows, values):
    """It stores a value for each formula, 0 unless it is given one."""
    book, left = openpyxl.Workbook(), iter(values)
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile("t.xlsx", "w") as target:
        for name in source.namelist():
            text = re.sub(
                rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(left), source.read(name)
            )
            target.writestr(name, text)
    return Path("t.xlsx")


def test_formulas_stored_as_zeros_are_refused_only_where_they_are_read():
    rows = [["x", "y", "note"], [1, "=A2-1", "=A2"], [3, "=A3-1", "=A3"]]
    with pytest.raises(InputError, match="B2: its formula was never computed"):
        read_positions(workbook_as_xlsxwriter_saves_it(rows, [0, 0, 0, 0]))
    found = read_positions(workbook_as_xlsxwriter_saves_it(rows, [0, 0, 2, 0]))
    assert found.values.tolist() == [[1, 0], [3, 2]]


@pytest.mark.parametrize(
    "column",
    [
        pa.array([b"\x80" * 16], pa.binary(16)).cast(pa.uuid()) if hasattr(pa, "uuid") else None,
        pa.array([b"\x80" * 16], pa.binary(16)),
        pa.array([b"\xff"], pa.large_binary()),
        pa.array([2**62], pa.duration("s")),
        pa.array([[2**62]], pa.list_(pa.timestamp("us"))),
        pa.array([{"a": 1}]),
    ],
)
def test_a_parquet_column_that_is_not_used_does_no_harm(column):
    pq.write_table(pa.table({"x": [1.5], "y": [2], "other": column or [None]}), "t.parquet")
    assert read_positions(Path("t.parquet")).values.tolist() == [[1.5, 2]]
