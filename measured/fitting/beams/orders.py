"""The ways in which a table's beams may differ from the codebook: their order and their spacing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from riskbeam.antennas.beam_patterns import BeamPatterns
from riskbeam.arrays import Numbers
from riskbeam.beams.codebooks import Codebook, array_response
from riskbeam.stations import Station
from riskbeam.twins.summary import AS_STATED


@dataclass(frozen=True)
class BeamOrder:
    station: Station
    book: Codebook
    backward: bool = False  # the beams are numbered from the other end
    mirrored: bool = False  # left and right are exchanged

    @property
    def words(self) -> str:
        return (
            " and ".join(["reversed"] * self.backward + ["mirrored"] * self.mirrored) or AS_STATED
        )

    @property
    def is_ideal(self) -> bool:
        """Whether they are the built-in beams, whose spacing is a guess."""
        return not self.book.digest and self.station.columns > 1

    def patterns(self) -> BeamPatterns | None:
        if not (found := self.station.beams):
            return None
        if self.mirrored:
            found = replace(found, angles=-found.angles[::-1], gain_db=found.gain_db[::-1])
        return replace(found, gain_db=found.gain_db[..., ::-1]) if self.backward else found

    def weights(self, spacing: float = 1.0) -> Numbers:
        """`spacing` is a factor on the sines of the ideal beams."""
        weights: Numbers = self.book.weights
        station = self.station
        if station.beams:
            return weights
        if self.is_ideal:
            count = len(self.book.factors[0])
            across = array_response(spacing * (2 * np.arange(count) / count - 1), station.columns)
            weights = np.kron(across, self.book.factors[1])
        if self.mirrored:
            weights = weights.reshape(-1, station.columns, station.rows)[:, ::-1]
        return weights.reshape(len(weights), -1)[:: -1 if self.backward else 1]


def beam_orders(station: Station, book: Codebook) -> Iterator[BeamOrder]:
    """As stated first. For ideal beams in a row, both changes together would undo each other."""
    stated = BeamOrder(station, book)
    yield from (stated, replace(stated, backward=True), replace(stated, mirrored=True))
    if not stated.is_ideal:
        yield replace(stated, backward=True, mirrored=True)
