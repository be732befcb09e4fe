import numpy as np
import pytest

from riskbeam import InputError, open_dataset
from riskbeam.measured.drive_dataset import write_drive_dataset
from riskbeam.measured.reading.drive_test import read_drive_test
from riskbeam.settings import MeasuredSettings, Settings
from support import sweep_csv, sweep_rows

HEADER = "x,y,beam_0,beam_1\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + "0,0,-60,-70", {}),
        (HEADER + "0,0,1e-6,1e-7", {}),
        (HEADER + "0,0,20,10", {"unit": "dB"}),
        (HEADER + "0,0,20,2", {"unit": "linear"}),
        ("x,y,Beam 0 (dB),beam_1_dB\n0,0,20,10", {}),
        ("x,y,beam_1,beam_0\n0,0,-70,-60", {}),
        ('x;y;beam_0;beam_1\n0;0;12.345,0;"1 234,5"', {}),
        ('x,y,beam_0,beam_1\n0,0,"12,340","1,234"', {"decimal": "point"}),
    ],
)
def test_a_beam_a_tenth_as_strong_is_read_as_such(read, text, options):
    assert read(text, **options).power == pytest.approx(np.array([[1, 0.1]]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "0,0,20,10", {}, "could be linear or in dB"),
        (HEADER + "0,0,-60,-70", {"unit": "linear"}, "row 2, column beam_0"),
        ("x,y,beam_0 (dBm),beam_1 (mW)\n0,0,1,1", {}, "mixes"),
        ("Title\n" + HEADER + "0,0,-1,-2\n\n0,0,,-2", {}, "row 5, column beam_0.*blank_is_silent"),
        (HEADER + "0,0,-1,-2\nTotal,,-1,-2", {}, "row 3, column x: 'Total'"),
        (HEADER + "0,0,-1,-2\n,0,-1,-2", {"blank_is_silent": True}, "row 3, column x"),
        (HEADER + "0,0,-1,-2\n1_0,0,-1,-2", {}, "row 3"),
        (HEADER + "0,5,0,5,-1,-2", {}, "row 2: it has 6 cells"),
        (HEADER + '0,0,"-61,234","-62,345"', {}, "row 2.*measured.decimal"),
        ("x;y;beam_0;beam_1\n0,5;0;-1;-2\n0.5;0;-1;-2", {}, "row 3.*decimal comma"),
        ('x,y,beam_0,beam_1,note\n0,0,-1,-2,"open\n1,1,-1,-2,b\n', {}, "row 2: a quotation mark"),
        ("x,X,y,beam_0,beam_1\n0,0,0,-1,-2", {}, "mean the same"),
        ("x (km),y,beam_0,beam_1\n0,0,-1,-2", {}, "'y' states no unit"),
        ("lat,lon,beam_0,beam_1\n91,0,-1,-2", {}, "beyond 90"),
        ("east,north,beam_0,beam_1\n0,0,-1,-2", {}, "header with x and y"),
        ("x,y,beam_0\n0,0,-1", {}, "two beams"),
        (HEADER, {}, "no rows"),
        (HEADER + "0,0,-70,-80\n1,1,0,-75", {}, "row 3, column beam_0: '0' is no received power"),
        ("lat,lon,beam_0,beam_1\n48,11,-1,-2\n0,0,-1,-2", {}, "row 3.*no GPS fix"),
        ("x,y,beam_0,beam_1,beam_2 RSRP\n0,0,-1,-2,-3", {}, "name it beam_2"),
        ("x,y,beam_0,beam_1,Drive\n0,0,-1,-2,a", {"group": "drvie"}, "did you mean Drive"),
        ("x,y,beam_0,beam_1,Drive\n0,0,-1,-2,", {"group": "drive"}, "row 2.*names no drive"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_row_and_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_drive_keeps_its_name_in_a_file_pasted_together_from_two_encodings(tmp_path):
    row = "0,0,-1,-2,Süd\n"
    data = ("x,y,beam_0,beam_1,drive\n" + row).encode() + row.encode("cp1252")
    (tmp_path / "sweeps.csv").write_bytes(data)
    assert read_drive_test(
        tmp_path / "sweeps.csv", MeasuredSettings(group="drive")
    ).drive.tolist() == [
        0,
        0,
    ]


def test_a_blank_beam_is_silent_when_the_user_says_so(read):
    assert read(HEADER + "0,0,,-70\n1,1,0,-70", blank_is_silent=True).power.tolist() == [[0, 1]] * 2
    assert read(HEADER + "0,0,0,-10").power.tolist() == [[1, 0.1]]  # relative to the best beam


def test_drives_stay_whole_and_the_model_knows_training_rows_only(read, tmp_path):
    rows = [
        [*row, f"Drive {k % 30} ".upper() if k % 4 else f"drive {k % 30}"]
        for k, row in enumerate(sweep_rows(300))
    ]
    text = sweep_csv(rows, "x,y,beam_0,beam_1,beam_2,beam_3,drive")
    write_drive_dataset(tmp_path / "d.h5", read(text, group="drive"), Settings())
    with open_dataset(tmp_path / "d.h5") as dataset:
        splits = (dataset.training, dataset.calibration, dataset.test)
        assert [len(each) for each in splits] == [120, 120, 60]
        assert [len(set(each["group"])) for each in splits] == [12, 12, 6]
        known, at = (
            dataset.training["estimated_position"],
            dataset.calibration["estimated_position"],
        )
        nearest = np.linalg.norm(known - at[:, None], axis=2).argsort(axis=1)[:, :16]
        assert np.array_equal(
            dataset.calibration["model_power"], dataset.training["true_power"][nearest]
        )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda rows: rows, None),
        (lambda rows: np.column_stack([np.arange(200), np.zeros(200), rows[:, 2:]]), "neighbours"),
        (lambda rows: np.tile(rows, (3, 1)), "repeat another exactly: 400"),
        (lambda rows: rows * [1e-4, 1e-4, 1, 1, 1, 1], "degrees"),
    ],
)
def test_only_doubtful_rows_get_a_warning(read, tmp_path, change, warning):
    write_drive_dataset(tmp_path / "d.h5", read(sweep_csv(change(sweep_rows(200)))), Settings())
    with open_dataset(tmp_path / "d.h5") as dataset:
        found = dataset.attribute("warnings")
    assert [warning in each for each in found[:1]] == [True] * bool(warning)
