"""A run on a dataset from anywhere: nothing is traced."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from riskbeam.calibration.predictors import Predictors
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import require_known
from riskbeam.errors import InputError
from riskbeam.formats.certificate import read_certificate
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.dataset_layout import NETWORK, DatasetKind
from riskbeam.formats.records import Json
from riskbeam.pipeline.arguments import PathLike
from riskbeam.pipeline.idle_settings import STEERING, refuse_idle
from riskbeam.pipeline.results import Results
from riskbeam.pipeline.stages import finish
from riskbeam.progress import Reporter
from riskbeam.scenes.areas import with_area
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import overridden, validated
from riskbeam.store.folder import CERTIFICATE, DATASET, results_folder
from riskbeam.store.staleness import changes

_IN_THE_POWERS = ("link.bandwidth_hz", *STEERING)
_IN_RSRP = ("link.power_dbm", "link.subcarrier_spacing_hz")


def run_on_file(
    path: Path,
    scene: PathLike | None,
    overrides: list[str],
    out: PathLike | None,
    figures: bool,
    reporter: Reporter,
    predictors: Predictors | None,
) -> Results:
    """Its own settings count, then SCENE's, then --set."""
    refuse_idle(overrides, ("base_station", "users"), "with --dataset")
    with open_dataset(path) as dataset:
        settings = _settings(dataset, scene, overrides, reporter)
        require_known(settings.risk, path)
        _refuse_other_powers(dataset, settings)
        if dataset.kind is DatasetKind.CHANNELS:
            station, antennas = settings.base_station, dataset.calibration.shape("true_channel")[1]
            if "antennas" not in station.model_fields_set:
                row = {"antennas": max(1, antennas // station.rows)}
                settings = settings.changed(base_station=row)
        name = dataset.path.resolve().parent.name if dataset.path.name == DATASET else path.stem
        with results_folder(out, name).held() as folder:
            return finish(folder, name, Inputs(dataset, settings), figures, reporter, predictors)


def _settings(
    dataset: Dataset, scene: PathLike | None, overrides: list[str], reporter: Reporter
) -> Settings:
    chosen: Json = {}
    placing = None
    if scene:
        given = open_experiment(scene).settings
        stated = given.model_dump(exclude_unset=True)
        placing = given.scene.placing if given.scene.frame else None
        chosen = {name: value for name, value in stated.items() if name not in TRACED}
    tree = overridden(dataset.settings | chosen, overrides)
    if placing:
        tree["scene"] = tree.get("scene", {}) | placing
    settings, typed = with_area(validated(tree, dataset.path)), overridden({}, overrides)
    if dataset.truth == "measured":
        own = validated(dataset.settings, dataset.path).measured
        if "measured" in chosen | typed and settings.measured != own:
            reporter.warn(
                "the settings under measured have no effect with --dataset, whose table is read "
                "already; give them to `riskbeam measured`"
            )
        settings = settings.model_copy(update={"measured": own})
    keys = {f"{name}.{key}" for name, part in typed.items() if name != "seed" for key in part}
    if other := _unlike_its_certificate(dataset, settings, {*chosen, *keys}):
        reporter.warn(
            f"{dataset.path} brings the settings with which it was made, not those of the "
            f"certificate beside it: {other}. Give those that you want with SCENE or --set"
        )
    return settings


def _unlike_its_certificate(
    dataset: Dataset, settings: Settings, chosen: Collection[str]
) -> str | None:
    """Apart from the keys and sections that were `chosen`."""
    with suppress(InputError):
        beside = read_certificate(dataset.path.with_name(CERTIFICATE))
        if beside.dataset_fingerprint == dataset.fingerprint:
            keys = settings.flat("risk", "link", "beams", "beam_map")
            del keys["beams.file"], keys["beams.patterns"]  # a recipe has only their digests
            zoned = bool(keys.pop("risk.zones")), bool(beside.zones)
            if zoned == (False, True) and not {"risk", "risk.zones"} & {*chosen}:
                return "risk.zones is gone"
            left = [key for key in keys if key not in chosen and key.split(".")[0] not in chosen]
            recipes = (Settings().flat() | beside.recipe, keys)
            return changes(*({key: each[key] for key in left} for each in recipes))
    return None


def _refuse_other_powers(dataset: Dataset, settings: Settings) -> None:
    if dataset.kind is DatasetKind.CHANNELS and settings.link.bandwidth_hz:
        raise InputError(
            f"{dataset.path} holds channels at the carrier alone, so link.bandwidth_hz cannot "
            "apply; leave it out, or trace the scene with it"
        )
    if dataset.kind is DatasetKind.RADIO_MAP:
        then, now = validated(dataset.settings, dataset.path).flat(), settings.flat()
        for key in (
            key
            for key in (*_IN_THE_POWERS, *_IN_RSRP * bool(dataset.attribute(NETWORK)))
            if then[key] != now[key]
        ):
            raise InputError(
                f"{dataset.path} holds the powers of its own beams and band, so {key} cannot "
                "change; leave it out, or trace the scene with it"
            )
