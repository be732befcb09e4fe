"""Columns that hold the strongest, the second and the third beam."""

import numpy as np
import pytest

from riskbeam import InputError
from support import sweep_csv, sweep_rows

ROWS = sweep_rows(60)
ORDER = np.argsort(-ROWS[:, 2:], axis=1)[:, :3]
LEVELS = np.take_along_axis(ROWS[:, 2:], ORDER, axis=1)
EXPECTED = np.zeros((60, 4))
np.put_along_axis(EXPECTED, ORDER, 10 ** ((LEVELS - LEVELS[:, :1]) / 10), axis=1)


def table(index, power, ranks=(1, 2, 3), order=ORDER, levels=LEVELS):
    header = ["x", "y", *(form.format(k) for k in ranks for form in (index, power))]
    pairs = np.stack([order.astype(object), levels], axis=2).reshape(len(order), -1)
    return sweep_csv(np.hstack([ROWS[:, :2], pairs]), ",".join(header))


@pytest.mark.parametrize(
    "names",
    [
        ("ssb_index_{}", "ssb_rsrp_{}"),
        ("PCI {}", "SSB RSRP {}"),
        ("Top{} SSB Idx", "Top{} SSB RSRP (dBm)"),
        ("beam_{}", "power_{}"),
        ("SSB", "SS-RSRP"),
        ("{} beam", "{} RSRP", ("Best", "Second", "Third")),
        ("{}_ssb_id", "{}_rsrp", ("serving", "n1", "n2")),
    ],
)
def test_ranks_are_read_by_their_indices_also_where_the_powers_are_chosen(read, names):
    for chosen in ((), "*power*" if "power" in names[1] else "*rsrp*"):
        found = read(table(*names), beams=chosen)
        assert found.beam_numbers == [0, 1, 2, 3] and found.power == pytest.approx(EXPECTED)


@pytest.mark.parametrize("empty", [("", ""), (-1, -999), (0, -140.0)])
def test_an_empty_rank_adds_no_beam(read, empty):
    order, levels, expected = ORDER.astype(object), LEVELS.astype(object), EXPECTED.copy()
    expected[np.arange(30), ORDER[:30, 2]] = 0
    order[:30, 2], levels[:30, 2] = empty
    found = read(table("ssb_index_{}", "rsrp_{}", order=order, levels=levels))
    assert found.power == pytest.approx(expected)


@pytest.mark.parametrize(("cell", "cause"), [("", "names no beam"), (ORDER[5, 0], "comes twice")])
def test_a_power_whose_beam_is_unclear_is_refused_by_its_cell(read, cell, cause):
    order = ORDER.astype(object)
    order[5, 1] = cell
    with pytest.raises(InputError, match=f"row 7, column ssb_index_2: .* {cause}"):
        read(table("ssb_index_{}", "rsrp_{}", order=order))


def test_ranks_beside_a_full_sweep_are_passed_over(read):
    header = "x,y,rsrp_0,rsrp_1,rsrp_2,rsrp_3,ssb_index_1,ssb_index_2"
    assert read(sweep_csv(np.hstack([ROWS, ORDER[:, :2]]), header)).power.all()


@pytest.mark.parametrize(
    "values",
    [
        np.sort(ROWS[:, 2:])[:, ::-1],
        np.sort(ROWS[:, 2:]),
        np.hstack([ROWS[:, 2:3], np.sort(ROWS[:, 2:] - 3)[:, ::-1]]),
        np.argsort(ROWS[:, 2:]) + 1,
    ],
    ids=["falling", "rising", "serving first", "places in a ranking"],
)
def test_ranks_without_indices_are_never_beams(read, values):
    with pytest.raises(InputError, match="rank"):
        header = "x,y," + ",".join(f"beam_{k}" for k in range(values.shape[1]))
        read(sweep_csv(np.hstack([ROWS[:, :2], values]), header), unit="dB", beams="beam_*")


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Detected SSB Index 1,Detected SSB Index 2,RSRP 1,RSRP 2", "5,6,-70,-80", [5, 6]),
        ("sector_1,sector_2,rsrp_1,rsrp_2", "5,6,-80,-70", [5, 6]),
        ("rx_beam_1,tx_beam_1,rsrp_1,rx_beam_2,tx_beam_2,rsrp_2", "0,5,-70,1,6,-80", [5, 6]),
        ("Number,SSB Index,RSRP,N1 SSB Index,N1 RSRP", "9,5,-70,6,-80", [5, 6]),
        ("beam_0,beam_1,serving_pci,serving_rsrp,n1_pci,n1_rsrp", "-70,-80,7,-70,9,-90", [0, 1]),
        ("ssb0_rsrp,ssb1_rsrp,ssb0_pci,ssb1_pci", "-70,-80,101,101", [0, 1]),
        ("PCI,SSB,RSRP,N1 PCI,N1 SSB,N1 RSRP", "100,5,-70,205,2,-65", "one station"),
        ("Serving SSB,Serving RSRP,N1 PCI,N1 SSB,N1 RSRP", "5,-70,205,2,-65", "other cells"),
        ("serving_beam,serving_dbm,ssb_1,rsrp_1,ssb_2,rsrp_2", "5,-60,6,-70,4,-80", "further"),
        ("csi_index_1,csi_rsrp_1,ssb_index_1,ssb_rsrp_1", "5,-60,6,-70", "another signal"),
    ],
)
def test_each_power_gets_its_own_index_or_the_table_is_refused(read, header, row, expected):
    text = f"x,y,{header}\n1,1,{row}\n"
    if isinstance(expected, list):
        assert read(text).beam_numbers == expected
    else:
        with pytest.raises(InputError, match=expected):
            read(text)


def test_indices_named_as_beams_are_not_taken_for_powers(read):
    with pytest.raises(InputError, match="numbers by rank"):
        read(table("beam_{}", "rxlev_{}"), unit="dB")
    assert read(table("beam_{}", "rxlev_{}"), beams="rxlev*").power == pytest.approx(EXPECTED)
