"""Beams' names, long tables and drives' labels."""

import unicodedata

import numpy as np
import pytest

from riskbeam import InputError
from riskbeam.measured.independence import doubts
from support import sweep_csv, sweep_rows

ROWS = sweep_rows(30)
POWER = 10 ** ((ROWS[:, 2:] - ROWS[:, 2:].max(axis=1, keepdims=True)) / 10)


@pytest.mark.parametrize(
    "form",
    ["RSRP_SSB{}", "SSB {} RSRP (dBm)", "L1-RSRP[{}]", "beam-{}", "pwr_60GHz_{:02}", "{}", "b{}.0"],
)
def test_other_names_for_the_beams_are_read(read, form):
    header = "x,y," + ",".join(map(form.format, (1, 2, 3, 10))) + ",SINR_SSB1,SINR_SSB2"
    if form[0] in "{b":
        header = header.replace("SINR_SSB", "note")
    found = read(sweep_csv(np.hstack([ROWS, ROWS[:, :2]]), header))
    assert (found.beam_numbers, found.warnings) == ([1, 2, 3, 10], [])
    assert found.power == pytest.approx(POWER)


@pytest.mark.parametrize(
    "names",
    [
        "beam_-22.5,beam_-10,beam_7.5,beam_30",
        "beam_-20,beam_-10,beam_5,beam_30",
        "beam-20,beam-10,beam5,beam30",
        "beam_0,beam_1,beam_1.5,beam_2",
        "beam_0_0,beam_0_1,beam_1_0,beam_1_1",
        "beam_left,beam_middle,beam_right,beam_up",
    ],
)
def test_names_that_are_no_whole_numbers_are_refused_until_they_are_numbered(read, names):
    text = sweep_csv(ROWS, f"x,y,{names}")
    with pytest.raises(InputError, match=r"measured\.beams"):
        read(text)
    found = read(text, beams="Beam*")
    assert found.beam_numbers == [0, 1, 2, 3] and names.split(",")[-1] in found.warnings[0]
    assert found.power == pytest.approx(POWER)


def long_rows(time=lambda row, beam: row, move=0.0, rows=ROWS):
    return [
        [time(row, beam), x + move * (3 - beam), y, beam, power[beam]]
        for row, (x, y, *power) in enumerate(rows)
        for beam in range(4)
    ]


LONG = "time,x,y,SSB index,SS-RSRP (dBm)"
PARKED = np.hstack([np.ones((30, 2)), ROWS[:, 2:]])


@pytest.mark.parametrize(
    ("rows", "wide"),
    [
        (long_rows(), ROWS),
        (sorted(long_rows(), key=lambda row: row[3]), ROWS),
        (long_rows(time=lambda row, beam: row + beam / 100), ROWS),
        (long_rows(time=lambda row, beam: (4 * row + beam) // 7), ROWS),
        (long_rows(move=0.01), ROWS),
        (long_rows(rows=PARKED), PARKED),
        (long_rows(time=lambda row, beam: row // 5, rows=PARKED), PARKED),
    ],
)
def test_a_long_table_gives_the_wide_one(read, rows, wide):
    found = read(sweep_csv(rows, LONG))
    assert found.power == pytest.approx(POWER) and found.position == pytest.approx(wide[:, :2])


def test_a_long_table_with_gaps_needs_a_word_from_the_user(read):
    rows = long_rows()
    del rows[6]
    with pytest.raises(InputError, match=r"row 8: its sweep has no row for beam 2.*blank_is"):
        read(sweep_csv(rows, LONG))
    assert np.argwhere(read(sweep_csv(rows, LONG), blank_is_silent=True).power == 0).tolist() == [
        [1, 2]
    ]
    parked = long_rows(time=lambda row, beam: 0, rows=PARKED)[1:]
    with pytest.raises(InputError, match="add a column `sweep`"):
        read(sweep_csv(parked, LONG), blank_is_silent=True)
    with pytest.raises(InputError, match=r"row 6, column PCI.*one station"):
        read(sweep_csv(long_rows(), LONG.replace("time", "PCI")))


def test_a_drive_is_one_however_its_name_is_spelled(read):
    names = ["Süd", unicodedata.normalize("NFD", "süd"), "S\u200büd", 7, 7.0, "07", 70, "7a"]
    names += [10**17, 10**17 + 1]
    text = sweep_csv([[0, 0, -60, -70, name] for name in names], "x,y,beam_0,beam_1,drive")
    assert read(text, group="drive").drive.tolist() == [0, 0, 0, 1, 1, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(("rows_each", "warned"), [(1, True), (10, True), (100, False)])
def test_pieces_of_a_drive_are_not_taken_for_drives(rows_each, warned):
    there_and_back = np.abs(np.arange(600) % 200 - 100.0)
    position = np.column_stack([there_and_back, np.zeros(600)])
    found = doubts(position, sweep_rows(600)[:, 2:], np.arange(600) // rows_each, np.zeros(600))
    assert ["neighbours" in each for each in found] == [True] * warned
