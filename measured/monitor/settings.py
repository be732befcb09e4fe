"""The settings with which the monitor reads: the certificate's, then those of each --set."""

from dataclasses import replace

from riskbeam.errors import InputError
from riskbeam.formats.monitor import MONITOR, Watch
from riskbeam.formats.records import Json
from riskbeam.measured.monitor.deployed import Deployed
from riskbeam.progress import Reporter
from riskbeam.settings import MeasuredSettings, Settings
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
    chosen = _chosen(watch, news, overrides, deployed)
    options, stated = chosen.measured, "reading_error_db" in chosen.beams.model_fields_set
    error_db = chosen.beams.reading_error_db if stated else None
    if deployed.stored.most > 1 and (error_db or 0) > deployed.stored.reading_error_db:
        reporter.warn(
            "if users' readings err as these sweeps do, the certificate does not cover them; "
            f"certify again with beams.reading_error_db={error_db:g}"
        )
    measured = options.model_dump(mode="json")
    changed = [f"measured.{key}" for key in _OF_THE_LOSSES if measured[key] != watch.measured[key]]
    changed += moved
    if changed and (watch.rows or watch.rows_outside or watch.rows_unserved):
        reporter.warn(
            f"the change of {', '.join(changed)} holds for new rows only; to judge the earlier "
            f"ones by it too, remove {MONITOR} and give their files again"
        )
    return replace(watch, measured=measured, given=given, reading_error_db=error_db), options


def _chosen(watch: Watch, news: Json, overrides: list[str], deployed: Deployed) -> Settings:
    typed = overridden({}, overrides)
    if isinstance(beams := typed.get("beams"), dict) and beams.keys() <= {"reading_error_db"}:
        del typed["beams"]
    if others := typed.keys() - {"measured"}:
        raise InputError(
            f"--set {min(others)} has no effect on the monitor, which takes it from the "
            "certificate; only beams.reading_error_db and the settings under measured apply"
        )
    tree: Json = {"measured": watch.measured | news}
    if watch.reading_error_db is not None:
        tree["beams"] = {"reading_error_db": watch.reading_error_db}
    options = (chosen := validated(overridden(tree, overrides), "--set")).measured
    stored = deployed.stored
    if (stored.grouped or (stored.n < stored.rows and not stored.served)) and not options.group:
        raise InputError(
            "the certificate counts each drive as one sample, so the monitor must too; name the "
            "column that tells them apart with --set measured.group=COLUMN"
        )
    return chosen
