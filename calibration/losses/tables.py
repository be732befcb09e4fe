"""The thin bridge from radio to mathematics: a dataset as loss tables."""

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers, Singles
from riskbeam.beams.limits import require_list_fits, require_model_fits
from riskbeam.beams.losses import Loss
from riskbeam.calibration.oce.inputs import Model, group_numbers
from riskbeam.calibration.oce.risk_control import fair_groups
from riskbeam.calibration.recipe import Inputs
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import SPLITS, SURVEY
from riskbeam.formats.network import stored_cells
from riskbeam.streams import stream
from riskbeam.threads import chunks

Rows = slice | Indices  # the latter rising
HELD_VALUES = 1 << 23
NOISE_ROWS = 64  # that share a random stream
HEARD = float(np.finfo(np.float32).smallest_subnormal)


class Losses:
    """What the splits of a dataset share: the beams and their loss. Here, both the truth and each
    sample's model are beams' powers; `kinds.py` has the other kinds."""

    def __init__(self, inputs: Inputs) -> None:
        dataset, settings, codebook = inputs.dataset, inputs.settings, inputs.codebook
        self.dataset, self.seed, self.codebook = dataset, settings.seed, codebook
        beams, self.zones = settings.beams, inputs.zones
        self.error_db = beams.reading_error_db * (beams.shortlist > 1)  # one beam leaves no choice
        self.loss = Loss(beams.loss, beams.snr, beams.cap_db)
        self.cells = stored_cells(dataset)  # of a network, whose beams all count, cell by cell
        known = len(codebook) * max(len(self.cells), 1) if codebook else 0
        self.beams = known or dataset.calibration.shape("true_power")[1]
        require_list_fits(beams.shortlist, self.beams)
        self.beam_numbers = np.array(dataset.attribute("beam_numbers", range(self.beams)))
        self.least_gain = settings.link.least_rsrp_mw if self.cells else settings.link.least_gain
        # A scanner's powers are no gains. It applies the link budget itself, by hearing or not.
        self.least_power = self.least_gain and (
            HEARD if dataset.truth == "measured" else self.least_gain
        )

    def __getitem__(self, title: str) -> "LossTables":
        return LossTables(self, title)

    @property
    def actions(self) -> tuple[tuple[str, int], ...] | None:
        """In a network, the cell and the beam of each column."""
        beams = range(self.beams // max(len(self.cells), 1))
        return tuple((cell.name, beam) for cell in self.cells for beam in beams) or None

    def of(self, values: Numbers) -> Singles:
        return self.loss.of_power(values)

    def gains(self, values: Numbers) -> Numbers:
        """Each beam's linear power."""
        return values

    def misread(self, loss: Numbers, generator: np.random.Generator) -> Numbers | None:
        """For a rehearsal, which has losses alone."""
        if not self.error_db:
            return None
        return self.loss.in_db(loss) + generator.normal(0, self.error_db, loss.shape)

    def samples(self, title: str) -> int:
        """Of the model of one row."""
        return self.dataset[title].shape(self.dataset.kind.model)[1]

    def model(self, tables: "LossTables", rows: Rows) -> Model:
        return tables.weighted(self.of(tables.read(self.dataset.kind.model, rows)), rows)

    def read(self, title: str, name: str, rows: Rows) -> Numbers:
        split = self.dataset[title]
        if isinstance(rows, slice):
            values = split.read(name, rows)
        else:  # in stretches, so that rows far apart do not load all between them
            ends = np.flatnonzero(np.diff(rows) * np.prod(split.shape(name)[1:]) > 1 << 14) + 1
            values = np.concatenate(
                [split.read(name, slice(k[0], k[-1] + 1))[k - k[0]] for k in np.split(rows, ends)]
            )
        self.refuse(~np.isfinite(values), title, name, rows, "holds NaN or infinity")
        if name.endswith(("power", "weight")):
            self.refuse(values < 0, title, name, rows, "is negative, but must be linear")
        return values

    def refuse(self, bad: Numbers, title: str, name: str, rows: Rows, cause: str) -> None:
        if bad.any():
            k = np.argwhere(bad)[0, 0]
            row = (rows.start or 0) + k if isinstance(rows, slice) else rows[k]
            raise InputError(
                f"{self.dataset.path}: /{title}/{name}, row {row}, {cause}; mend the dataset"
            )


class LossTables:
    """The losses of one split, worked out a chunk at a time.

    Under a link budget, it holds a fair sample of the served rows alone, and numbers them from 0.
    Without groups, that is all of them.
    """

    def __init__(self, losses: Losses, title: str, *, everybody: bool = False) -> None:
        self.losses, self._title, self.split = losses, title, losses.dataset[title]
        self._true, self._model = losses.dataset.kind.value
        self.samples = losses.samples(title)
        require_model_fits(self.samples, losses.beams)
        self.served: Indices | None = None  # the rows that it holds
        self.reached = np.ones(0, bool)  # whether each row of the split is served
        self._held: dict[str, Numbers] = {}
        if losses.least_power and not everybody:
            parts = self.parts_of_truth(len(self.split))
            best = np.concatenate([self.read(self._true, rows).max(axis=1) for rows in parts])
            self.reached = best >= np.float64(losses.least_power)
            counted = self.reached.copy()  # a spot that was missed may be served, and loses all
            counted[losses.dataset.attribute(SURVEY, {}).get("missed", {}).get(title, [])] = True
            if (groups := self.groups()) is not None:
                luck = stream(losses.seed, "split", attempt=2 + SPLITS.index(title))
                counted = fair_groups(counted, groups, luck)
            self.served = np.flatnonzero(counted)
        self.chunks = chunks(len(self), self.samples * losses.beams)

    def __len__(self) -> int:
        return len(self.split) if self.served is None else len(self.served)

    @property
    def located(self) -> bool:
        return "estimated_position" in self.split

    def hold_small_model(self) -> None:
        """For rows that are read again and again, in any order."""
        for name in (self._model, "model_weight"):
            if name in self.split and np.prod(self.split.shape(name)) <= HELD_VALUES:
                self._held[name] = self.losses.read(self._title, name, slice(None))

    def model(self, rows: Rows) -> Model:
        return self.losses.model(self, rows)

    def weighted(self, loss: Singles, rows: Rows) -> Model:
        if "model_weight" not in self.split:
            return Model(loss, np.full(loss.shape[:2], 1 / self.samples))
        weight = self.read("model_weight", rows).astype(float)
        total = weight.sum(axis=1, keepdims=True)
        wrong, cause = np.abs(total - 1) > 1e-3, "does not sum to 1"
        self.losses.refuse(wrong, self._title, "model_weight", self._stored(rows), cause)
        return Model(loss, weight / total)

    def truth(self, rows: Rows) -> Singles:
        return self.losses.of(self.read(self._true, rows))

    def apparent(self, rows: Rows) -> Singles | None:
        """How far below the best each beam reads, in dB; None if readings are exact. A row's
        errors depend on the seed and its number alone, so all policies meet the same."""
        if not (error_db := self.losses.error_db):
            return None
        power = self.losses.gains(self.read(self._true, rows))
        stored = self._stored(rows)
        numbers = np.arange(len(self.split))[stored] if isinstance(stored, slice) else stored
        (block, within), noise = np.divmod(numbers, NOISE_ROWS), np.empty(power.shape, np.float32)
        for k in np.unique(block).tolist():
            luck = stream(self.losses.seed, "readings", len(SPLITS) * k + SPLITS.index(self._title))
            drawn = luck.standard_normal((NOISE_ROWS, power.shape[1]), np.float32)
            noise[block == k] = drawn[within[block == k]]
        return Loss("power_db", cap_db=np.inf).of_power(power) + np.float32(error_db) * noise

    def zone(self, rows: Rows = slice(None)) -> Indices:
        if len(zones := self.losses.zones) > 1:
            return zones.of(self.positions(rows))
        return np.zeros(len(range(len(self))[rows] if isinstance(rows, slice) else rows), np.intp)

    def applies(self, rows: Rows = slice(None)) -> Mask:
        """(n, zones): whose rule each row takes."""
        return self.zone(rows)[:, None] == np.arange(len(self.losses.zones))

    def parts_of_truth(self, rows: int) -> list[slice]:
        return chunks(rows, max(self.losses.beams, self.split.shape(self._true)[1]))

    def silent(self) -> int:
        """How many rows have no signal at all, and so the highest loss for every beam."""
        parts = self.parts_of_truth(len(self))
        return sum(int((~self.read(self._true, rows).any(axis=1)).sum()) for rows in parts)

    def positions(self, rows: Rows = slice(None)) -> Floats:
        return self.read("estimated_position", rows).astype(float, copy=False)

    def groups(self) -> Indices | None:
        if "group" not in self.split:
            return None
        return group_numbers(self.split["group"][self._stored(slice(None))], len(self))

    def _stored(self, rows: Rows) -> Rows:
        return rows if self.served is None else self.served[rows]

    def read(self, name: str, rows: Rows) -> Numbers:
        if name in self._held:
            return self._held[name][self._stored(rows)]
        return self.losses.read(self._title, name, self._stored(rows))
