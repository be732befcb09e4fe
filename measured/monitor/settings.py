"""The settings with which the monitor reads: the certificate's, then those of each --set."""

from dataclasses import replace

from riskbeam.errors import InputError
from riskbeam.formats.monitor import MONITOR, Watch
from riskbeam.formats.records import Json
from riskbeam.measured.monitor.deployed import Deployed
from riskbeam.progress import Reporter
from riskbeam.settings import MeasuredSettings
from riskbeam.settings.toml_files import overridden, validated

_OF_THE_LOSSES = ("least_power", "not_heard", "heard", "group")  # the rest is a file's spelling


def with_settings(
    watch: Watch, overrides: list[str], deployed: Deployed, reporter: Reporter
) -> tuple[Watch, MeasuredSettings]:
    frame = deployed.scene_frame
    placed = {
        "scene.origin": list(frame.origin or ()) if frame else [],
        "scene.projection": frame.projection if frame else "",
    }
    given = deployed.measured | placed
    news = {key: value for key, value in given.items() if watch.given.get(key, value) != value}
    moved = [key for key in placed if news.pop(key, None) is not None and watch.given[key]]
    options = _options(watch.measured | news, overrides, deployed)
    measured = options.model_dump(mode="json")
    changed = [f"measured.{key}" for key in _OF_THE_LOSSES if measured[key] != watch.measured[key]]
    changed += moved
    if changed and (watch.rows or watch.rows_outside or watch.rows_unserved):
        reporter.warn(
            f"the change of {', '.join(changed)} holds for new rows only; to judge the earlier "
            f"ones by it too, remove {MONITOR} and give their files again"
        )
    return replace(watch, measured=measured, given=given), options


def _options(measured: Json, overrides: list[str], deployed: Deployed) -> MeasuredSettings:
    if others := overridden({}, overrides).keys() - {"measured"}:
        raise InputError(
            f"--set {min(others)} has no effect on the monitor, which takes it from the "
            "certificate; only the settings under measured apply"
        )
    tree: Json = {"measured": measured}
    options = validated(overridden(tree, overrides), "--set").measured
    stored = deployed.stored
    if (stored.grouped or (stored.n < stored.rows and not stored.served)) and not options.group:
        raise InputError(
            "the certificate counts each drive as one sample, so the monitor must too; name the "
            "column that tells them apart with --set measured.group=COLUMN"
        )
    return options
