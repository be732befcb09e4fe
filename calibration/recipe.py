"""All that a certificate is made from."""

from dataclasses import dataclass
from functools import cached_property

from riskbeam import __version__
from riskbeam.beams.codebooks import Codebook, codebook
from riskbeam.calibration.zones.shapes import Zones, zones_of
from riskbeam.errors import InputError
from riskbeam.formats.certificate import INDEPENDENCE, TOO_HOPEFUL, Reading
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.formats.network import stored_cells
from riskbeam.formats.samples import Samples
from riskbeam.settings import Settings
from riskbeam.store.staleness import CODEBOOK, FILE, Recipe


@dataclass(frozen=True)
class Inputs:
    dataset: Samples
    settings: Settings
    steering: Codebook | None = None  # that of the settings, if it has been read already

    @cached_property
    def codebook(self) -> Codebook | None:
        """Channels take that of the settings. Powers have their own, if it is known."""
        if self.dataset.kind is DatasetKind.CHANNELS:
            return self.steering or codebook(self.settings)
        return Codebook(factors) if (factors := self.dataset.codebook) else None

    @property
    def masts(self) -> list[tuple[float, float, float]]:
        """Of a table in degrees, only a scene knows them."""
        if self.dataset._frame and not self.dataset.plan:
            return []
        return [each.position for each in stored_cells(self.dataset) or self.settings.stations]

    @cached_property
    def zones(self) -> Zones:
        if self.settings.risk.zones and "estimated_position" not in self.dataset.calibration:
            raise InputError(
                f"{self.dataset.path} has no estimated_position, by which risk.zones would part "
                "its samples; add it, or leave the zones out"
            )
        return zones_of(self.settings, self.masts, self.dataset._frame or self.settings.scene.frame)

    @property
    def recipe(self) -> Recipe:
        chosen = self.settings.shaping("risk", "link", "beams", "beam_map")
        for key in ("beams.file", "beams.patterns", "risk.zones"):  # which count by their content
            chosen.pop(key, None)
        if self.codebook and self.codebook.digest:
            chosen[CODEBOOK] = self.codebook.digest
        if self.zones.digest:
            chosen[f"{FILE}the zones"] = self.zones.digest
        return chosen | {
            "base_station.rows": self.settings.base_station.rows,
            "users": self.settings.shaping("users"),
            "the version of riskbeam": __version__,
            f"{FILE}the dataset": self.dataset.fingerprint,
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.dataset.attribute("warnings", []))

    @property
    def failed_assumption(self) -> str | None:
        return INDEPENDENCE if any(TOO_HOPEFUL in each for each in self.warnings) else None

    @property
    def reading(self) -> Reading | None:
        """None where the defaults and the map's codebook say it all."""
        measured = self.settings.measured.model_dump(mode="json", exclude_defaults=True)
        numbers, frame = self.dataset.attribute("beam_numbers"), self.settings.scene.frame
        if not (numbers or self.codebook):
            numbers = range(self.dataset.calibration.shape("true_power")[1])
        if not (measured or numbers or frame):
            return None
        placed = (frame.origin, frame.projection) if frame else (None, None)
        return Reading(measured, tuple(numbers) if numbers else None, *placed)
