"""Settings that were given, but can have no effect."""

from collections.abc import Sequence

from riskbeam.calibration.recipe import Inputs
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import NETWORK, DatasetKind
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import overridden

STEERING = ("beams.count", "beams.rows", "beams.downward", "beams.file", "beams.patterns")


def refuse_idle(overrides: Sequence[str], used: tuple[str, ...], where: str) -> None:
    for name in overridden({}, overrides):
        if name in TRACED and name not in ("seed", *used):
            raise InputError(f"--set {name} has no effect {where}: nothing is traced; leave it out")


def idle_settings(inputs: Inputs) -> list[str]:
    """A warning for each that is off its default."""
    dataset, settings, causes = inputs.dataset, inputs.settings, dict[str, str]()
    causes["network.load"] = "it is for the SINR of `coverage`, and a loss is in power"
    if settings.link.power_dbm is None and not dataset.attribute(NETWORK):
        budget = ("link.min_snr_db", "link.noise_figure_db")
        causes |= dict.fromkeys(budget, "without link.power_dbm, every user counts")
    if dataset.kind is DatasetKind.RADIO_MAP and settings.region:
        causes["beam_map.neighbours"] = "the radio map decides each pixel's beams"
    if dataset.kind is DatasetKind.POWERS and "scene" not in dataset.settings:
        causes |= dict.fromkeys(STEERING, "the data hold the powers of their own beams")
    if settings.stations and not inputs.masts:
        causes["base_station.position"] = "only a scene can place it among rows in degrees"
    given, usual = settings.flat(), Settings().flat()
    return [
        f"{key} has no effect: {why}" for key, why in causes.items() if given[key] != usual[key]
    ]
