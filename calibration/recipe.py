"""What a certificate is made from, and whether the stored one is current. Quick to import."""

from riskbeam import __version__
from riskbeam.formats.certificate import Reading, read_certificate
from riskbeam.formats.dataset import Dataset
from riskbeam.settings import Settings
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, ResultFolder
from riskbeam.store.staleness import FILE, Recipe, changes, file_digest


def why_calibrate(folder: ResultFolder, dataset: Dataset, settings: Settings) -> str | None:
    """None if the folder's certificate is current."""
    if not (folder.path / CERTIFICATE).exists():
        return "there is none yet"
    stored = read_certificate(folder.path / CERTIFICATE)
    folder.require_free(CERTIFICATE)
    lost = stored.beam_map and not folder.wrote(BEAM_MAP)
    changed = changes(stored.recipe, certificate_recipe(dataset, settings))
    if not changed and list(stored.warnings) != dataset.attribute("warnings", []):
        changed = "the dataset's warnings changed"
    return changed or (f"{BEAM_MAP} is missing" if lost else None)


def certificate_recipe(dataset: Dataset, settings: Settings) -> Recipe:
    chosen = settings.shaping("risk", "link", "beams", "beam_map")
    chosen.pop("beams.file", None)
    if "true_power" not in dataset.calibration:
        chosen |= file_digest("the codebook", settings.beams.file)
    return chosen | {
        "base_station.rows": settings.base_station.rows,
        "users": settings.shaping("users"),
        "the version of riskbeam": __version__,
        f"{FILE}the dataset": dataset.fingerprint,
    }


def reading_of(dataset: Dataset, settings: Settings) -> Reading | None:
    """None where the defaults and the map's codebook say it all."""
    measured = settings.measured.model_dump(mode="json", exclude_defaults=True)
    numbers = dataset.attribute("beam_numbers")
    if not (numbers or "true_channel" in dataset.calibration):
        numbers = range(dataset.calibration.shape("true_power")[1])
    if not (measured or numbers or settings.scene.origin):
        return None
    return Reading(measured, tuple(numbers) if numbers else None, settings.scene.origin)
