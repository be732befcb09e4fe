"""A network's cells, as a dataset stores them."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import NETWORK
from riskbeam.formats.samples import Samples
from riskbeam.stations import RadioCell


@dataclass(frozen=True)
class CellRecord:
    """All that a report says of a cell, or draws."""

    name: str
    position: tuple[float, float, float]
    bearing_deg: float
    downtilt_deg: float
    electrical_tilt_deg: float | None
    beamwidth_deg: float
    antenna: str
    frequency_hz: float
    bandwidth_hz: float
    reference_dbm: float

    @classmethod
    def of(cls, cell: RadioCell, more_db: float = 0) -> "CellRecord":
        station = cell.station
        tilt = station.electrical_tilt_deg
        return cls(
            station.name,
            station.position,
            station.bearing_deg,
            station.downtilt_deg,
            station.cuts.tilt_deg if tilt is None and station.cuts else tilt,
            station.beamwidth_deg,
            station.antenna_in_words,
            cell.frequency_hz,
            cell.bandwidth_hz,
            cell.reference_dbm + more_db,
        )


def stored_cells(dataset: Samples) -> tuple[CellRecord, ...]:
    """None for one station."""
    try:
        cells = tuple(CellRecord(**each) for each in dataset.attribute(NETWORK, ()))
    except TypeError:
        cells = None
    if cells is None or (cells and dataset.calibration.shape("true_power")[1] % len(cells)):
        raise InputError(f"{dataset.path}: the attribute {NETWORK} is damaged; make it again")
    return cells


def cell_rows(cells: Sequence[CellRecord]) -> list[list[str]]:
    """A table of text, whose first row is the header."""
    rows = [
        ["cell", "x, y, z (m)", "bearing", "tilt", "carrier; band (MHz)", "dBm per RE", "antenna"]
    ]
    for each in cells:
        electrical = (
            f" + {each.electrical_tilt_deg:g} electrical" if each.electrical_tilt_deg else ""
        )
        rows.append(
            [
                each.name,
                "{:.1f}, {:.1f}, {:.1f}".format(*each.position),
                f"{round(each.bearing_deg, 1):g}",
                f"{each.downtilt_deg:g}{electrical}",
                f"{each.frequency_hz / 1e6:.7g}; {each.bandwidth_hz / 1e6:g}",
                f"{each.reference_dbm:.1f}",
                each.antenna,
            ]
        )
    return rows
