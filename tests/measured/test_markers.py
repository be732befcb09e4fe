import itertools

import numpy as np
import pytest

from riskbeam import InputError
from riskbeam.measured.reading.markers import find_markers
from support import sweep_csv, sweep_rows

ROWS = sweep_rows(300)
GAPS = np.zeros(ROWS.shape, bool)
GAPS[::3, 5] = GAPS[::10, 2:] = True


def marked(marker, rows=ROWS):
    return sweep_csv(np.where(GAPS, marker, rows.astype(object)))


def expected():
    power = np.where(GAPS[:, 2:], 0, 10 ** (ROWS[:, 2:] / 10))
    return power / np.maximum(power.max(axis=1, keepdims=True), 1e-30)


@pytest.mark.parametrize("marker", [-999, -32768, -140, -156.5, -95, -3.4e38])
def test_a_floor_is_not_heard_and_is_announced(read, marker):
    found = read(marked(marker))
    assert found.power == pytest.approx(expected())
    assert [f"({GAPS.sum()} times)" in each for each in found.warnings] == [True]
    assert read(marked(marker), not_heard=marker).warnings == []


@pytest.mark.parametrize("marker", [2147483647, 9.91e37, 255, 127, 99.9, 42, 1, 0, -1, -30, -75])
def test_any_other_marker_is_refused_by_its_cell_until_it_is_declared(read, marker):
    with pytest.raises(InputError, match=r"row 2, column beam_0: .*measured\.not_heard="):
        read(marked(marker))
    rows = np.where(marker == ROWS, marker + 1e-9, ROWS)
    for options in ({"not_heard": str(marker)}, {"blank_is_silent": True}):
        assert read(marked(marker, rows), **options).power == pytest.approx(expected())


@pytest.mark.parametrize("marker", [-1, 999, 65535, 1234.5, "no signal", "inf"])
def test_markers_among_linear_powers_and_words_can_be_declared(read, marker):
    rows = np.hstack([ROWS[:, :2], 10 ** (ROWS[:, 2:] / 10)])
    with pytest.raises(InputError, match=r"row 2, column beam_0: .*measured\.not_heard="):
        read(marked(marker, rows), unit="linear")
    assert read(marked(marker, rows), not_heard=[marker]).power == pytest.approx(expected())


def test_one_strong_reading_does_not_make_zeros_powers(read):
    rows = np.hstack([ROWS, np.zeros((300, 1))])
    rows[0, 2] = -19.5
    text = sweep_csv(rows, "x,y," + ",".join(f"beam_{k}" for k in range(5)))
    power = read(text, blank_is_silent=True).power
    assert power.argmax(axis=1).tolist() == rows[:, 2:6].argmax(axis=1).tolist()
    assert (read(text, heard=0).power[:, 4] == 1).all()


def test_a_marker_does_not_make_positive_decibels_look_linear(read):
    with pytest.raises(InputError, match="linear or in dB"):
        read(marked(4321, ROWS + 100), blank_is_silent=True)


def test_real_readings_are_not_taken_for_markers():
    generator = np.random.default_rng(0)
    for n, beams, decimals, level in itertools.product((3, 40, 900), (4, 64), (0, 1, 6), (-80, 15)):
        db = (
            level
            + generator.normal(0, 9, (n, 1))
            + 10 * np.log10(generator.gamma(1, 1, (n, beams)))
        )
        relative = (db - db.max(axis=1, keepdims=True)).round(decimals)
        parked = np.vstack([db, np.tile(db[0], (200, 1))]).round(decimals)
        saturated = np.minimum(db, np.quantile(db, 0.97)).round(decimals)
        for values in (db.round(decimals), relative, parked, saturated):
            assert find_markers(values, True, ()) == ([], [])
            assert find_markers(10 ** (values / 10), False, ()) == ([], [])


@pytest.mark.parametrize(("code", "highest"), [(127, 119), (127, 124), (255, 247)])
def test_the_last_code_of_a_scale_of_indices_is_announced(read, code, highest):
    indices = np.random.default_rng(0).integers(highest - 80, highest + 1, (300, 4))
    assert read(sweep_csv(np.hstack([ROWS[:, :2], indices])), unit="dB").warnings == []
    indices[:16, 1] = code
    found = read(sweep_csv(np.hstack([ROWS[:, :2], indices])), unit="dB")
    assert f"The value {code} (16 times)" in found.warnings[0] and not found.power[:16, 1].any()
