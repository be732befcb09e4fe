"""A deployed beam map with all that its certificate speaks of, and what it loses on new sweeps."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Mask, Numbers, Singles
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.beams.losses import Beamformer, Loss
from riskbeam.calibration.oce.bounds.sequential import BettingTest
from riskbeam.calibration.oce.policies.shortlists import list_losses
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import risk_of
from riskbeam.errors import InputError
from riskbeam.formats.beam_map import caveats, read_beam_map
from riskbeam.formats.certificate import (
    MapCertificate,
    Reading,
    StoredCertificate,
    read_certificate,
)
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.formats.records import Json
from riskbeam.geodesy import Frame
from riskbeam.measured.monitor.new_sweeps import Keys, repeated, sweep_keys
from riskbeam.measured.monitor.noise import MOST_ROWS
from riskbeam.measured.monitor.reading_error import DOUBTFUL, NoisyBettingTest, gaps_db
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.measured.reading.ranked_tables import refuse_ranks
from riskbeam.progress import Reporter
from riskbeam.settings import LinkSettings, Settings
from riskbeam.settings.toml_files import validated
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, DATASET

MANY_ROWS = 300


class Outcome(NamedTuple):
    """Of each sweep."""

    position: Floats  # in metres
    loss: Singles
    inside: Mask
    served: Mask
    certifying: Mask  # it is a row of the map's own dataset
    stake_on: Numbers  # the loss; or, where readings err, the gap in dB
    power: Numbers  # of all the map's beams


@dataclass(frozen=True)
class Deployed:
    beam_map: BeamMap
    digest: str
    stored: StoredCertificate
    certificate: MapCertificate
    measured: Json  # the settings with which its drive test was read
    beam_numbers: list[int] | None  # None where only the map's own beams are known
    own_rows: Keys
    scene_frame: Frame | None  # with it, either kind of position serves
    known_power: Numbers  # (rows, beams) of sweeps like those that were certified; may be empty

    @property
    def limit(self) -> float:
        """A map that missed its target promises its bound alone."""
        return max(self.certificate.target, self.certificate.upper_bound)

    @property
    def degrees(self) -> bool | None:
        """Whether sweeps must have latitudes and longitudes; None if x and y would do as well."""
        return None if self.scene_frame else bool(self.beam_map._frame)

    @property
    def loss(self) -> Loss:
        kind = self.stored.choice.loss if self.stored.choice else "capacity_gap"
        return Loss(kind, self.stored.recipe["beams.snr"], self.stored.highest_loss)

    def test(self, error_db: float = 0, beams: int = 0) -> BettingTest:
        """Against the claim for users as they come, whether or not it allows them to gather."""
        claim = (risk_of(replace(self.certificate.risk, shift=None)), self.limit, self.loss.highest)
        return (
            NoisyBettingTest(*claim, self.loss, error_db, beams)
            if error_db
            else BettingTest(*claim)
        )

    def outcome(self, sweeps: DriveTest, error_db: float, reporter: Reporter) -> Outcome:
        frame = sweeps.degrees and (self.beam_map._frame or self.scene_frame)
        position = frame.to_metres(sweeps.position) if frame else sweeps.position
        lists = self.beam_map.shortlist_local(position)
        numbers, power = self._with_every_beam(sweeps, reporter)
        # A few rows from one place may well have their beams in the order of their strength.
        if len(np.unique(lists[lists[:, 0] != NO_BEAM, 0])) > 2 or len(power) >= MANY_ROWS:
            refuse_ranks(sweeps.path, sweeps.power, sweeps.readings)
        columns = np.where(lists == NO_BEAM, NO_BEAM, np.searchsorted(numbers, lists))
        power, inside = power.astype(np.float32), lists[:, 0] != NO_BEAM
        lost = np.where(inside, list_losses(self.loss.of_power(power), columns), np.float32(0))
        own = repeated(_rounded_keys(position, power, numbers), self.own_rows)
        served, least_db = self._served(sweeps, reporter)
        if not error_db:
            return Outcome(position, lost, inside, served, own, lost, power)
        gap = np.where(inside, gaps_db(power, columns), 0)
        if least_db is not None:  # a row that may lie on either side counts in the map's favour
            doubtful = np.abs(_best_db(sweeps) - least_db) < DOUBTFUL * error_db
            gap[doubtful], lost[doubtful & ~power.any(axis=1)], served = 0, 0, served | doubtful
        return Outcome(position, lost, inside, served, own, gap, power)

    def _with_every_beam(self, sweeps: DriveTest, reporter: Reporter) -> tuple[list[int], Floats]:
        """The loss is measured from the best of the same beams as the certificate's."""
        given, listed = sweeps.beam_numbers, np.unique(self.beam_map._lists).tolist()
        wanted = self.beam_numbers or sorted({*given, *listed} - {NO_BEAM})
        if wanted == list(range(len(given))) and given == [k + 1 for k in wanted]:
            reporter.warn(f"{sweeps.path} numbers its beams from 1; its first is the map's beam 0")
            return wanted, sweeps.power
        if given == wanted or (sweeps.lists_heard_only and set(given) < set(wanted)):
            power = np.zeros((len(sweeps.power), len(wanted)))
            power[:, np.searchsorted(wanted, given)] = sweeps.power
            return wanted, power
        odd = min(set(given) ^ set(wanted))
        raise InputError(
            f"{sweeps.path} has {len(given)} beams and the certificate {len(wanted)}, and beam "
            f"{odd} is {'missing' if odd in wanted else 'not among them'}; the monitor needs full "
            "sweeps of the beams that were certified"
        )

    def _served(self, sweeps: DriveTest, reporter: Reporter) -> tuple[Mask, float | None]:
        """With the level that decides, if one is known, in the dB of `sweeps.level`."""
        heard, least = sweeps.power.max(axis=1) > 0, sweeps.least_power
        if least is not None and not sweeps.decibels:
            least = 10 * math.log10(least) if least > 0 else None
        if not self.stored.served:
            return np.ones_like(heard), least
        if self.stored.truth == "measured" or sweeps.least_power is not None:
            return heard, least
        recipe = self.stored.recipe
        link = LinkSettings(**{key[5:]: recipe[key] for key in recipe if key.startswith("link.")})
        assert link.least_gain and link.power_dbm is not None
        least_dbm = link.power_dbm + 10 * math.log10(link.least_gain)
        if sweeps.unit == "dbm":
            reporter.say(f"Served are the rows whose best beam reaches {least_dbm:.1f} dBm")
            return heard & (np.fmax.reduce(sweeps.readings, axis=1) >= least_dbm), least_dbm
        reporter.warn(
            f"the certificate is for served users, who receive {least_dbm:.1f} dBm over the band, "
            "but every row with a beam heard counts; if weaker ones are among them, give that "
            "level in the table's unit with --set measured.least_power=LEVEL"
        )
        return heard, None


def open_deployed(folder: Path, allow_uncertified: bool, reporter: Reporter) -> Deployed:
    """It needs the map and the certificate; the dataset tells which rows made them."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder; name the one with {BEAM_MAP} and {CERTIFICATE}")
    beam_map, digest = read_beam_map(folder, allow_uncertified)
    if beam_map.actions:
        raise InputError(
            f"{folder / BEAM_MAP} is a network's, and the monitor reads the sweeps of one station; "
            "certify a map for that one"
        )
    reporter.warn(*caveats(beam_map) * bool(beam_map.failed_assumption))
    stored = read_certificate(folder / CERTIFICATE)
    certificate = stored.beam_map
    if not certificate or certificate.upper_bound != beam_map.upper_bound:
        raise InputError(
            f"{folder / CERTIFICATE} is not the certificate of the {BEAM_MAP} beside it; "
            "copy both from one run"
        )
    reading, rows = stored.reading, [np.zeros(0, np.uint64)]
    if stored.truth == "measured" and (folder / DATASET).is_file():
        with open_dataset(folder) as dataset:
            if dataset.fingerprint == stored.dataset_fingerprint:
                inputs = Inputs(dataset, validated(dataset.settings, dataset.path))
                reading = reading or inputs.reading
                rows += _own_rows(dataset)
    if not reading and not beam_map._codebook:
        reporter.warn(
            f"{folder / CERTIFICATE} does not say how its sweeps were read and numbered, so the "
            "losses may be wrong; run the command that made it again, and copy it anew"
        )
    reading, book = reading or Reading({}, None, None), beam_map._codebook
    return Deployed(
        beam_map,
        digest,
        stored,
        certificate,
        Settings().measured.model_dump(mode="json") | reading.measured,
        [*(reading.beam_numbers or range(len(book or ())))] or None,
        np.concatenate(rows),
        reading.frame,
        _known_power(folder, stored, beam_map),
    )


def _best_db(sweeps: DriveTest) -> Floats:
    """Also of the sweeps that were too weak to count as heard."""
    best = np.fmax.reduce(sweeps.readings, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        weak = best if sweeps.decibels else 10 * np.log10(best)
    return np.where(sweeps.power.any(axis=1), sweeps.level, weak)


def _known_power(folder: Path, stored: StoredCertificate, beam_map: BeamMap) -> Numbers:
    """Without the dataset, a traced map's codebook says what any channel can give."""
    weights, channels = beam_map.codebook, None
    with suppress(InputError), open_dataset(folder) as dataset:
        truth = dataset.calibration.read(dataset.kind.truth, slice(0, MOST_ROWS))
        if dataset.kind is not DatasetKind.CHANNELS:
            return truth
        channels = truth
    if weights is None or stored.truth == "measured":
        return np.zeros((0, 1))
    if channels is None or channels.shape[1] != weights.shape[1]:
        shape = (MOST_ROWS, weights.shape[1], 2)
        channels = np.random.default_rng(0).normal(size=shape).view(complex)[..., 0]
    return Beamformer(weights).shares(channels)


def _rounded_keys(position: Floats, power: Numbers, numbers: list[int]) -> Keys:
    """A dataset holds computed metres and powers. Rounded, they are alike on every processor."""
    return sweep_keys(position.round(5), power, numbers)


def _own_rows(dataset: Dataset) -> list[Keys]:
    numbers = dataset.attribute("beam_numbers", [])
    return [
        _rounded_keys(split["estimated_position"], split["true_power"], numbers)
        for split in (dataset.calibration, dataset.test, dataset.training)
        if split and "true_power" in split
    ]
