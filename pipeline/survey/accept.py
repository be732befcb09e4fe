"""`riskbeam accept`: from a survey and the log of its walk to a verdict on the area."""

import datetime
from pathlib import Path

import numpy as np

from riskbeam.analysis.survey import wording
from riskbeam.analysis.survey.files import (
    MISSED_SPOTS,
    READINGS,
    SPOTS,
    left_to_walk,
    readings_csv,
    walk_names,
)
from riskbeam.assignments import Changes
from riskbeam.errors import InputError
from riskbeam.measured.survey.judging import judged, readings_of
from riskbeam.measured.survey.log import levels_at_spots
from riskbeam.measured.survey.records import (
    ACCEPTANCE_FILE,
    Acceptance,
    JudgedLog,
    Survey,
    keep_acceptance,
    read_acceptance,
    read_survey,
)
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.pipeline.survey.notes import changed_terms, kept_buildings, note_walked
from riskbeam.progress import Reporter, counted
from riskbeam.settings import MeasuredSettings
from riskbeam.settings.toml_files import as_assignments, overridden, validated
from riskbeam.store.folder import ResultFolder, digest, figure_files
from riskbeam.store.staleness import changes

PAGE = "acceptance.html"
OUTPUTS = (ACCEPTANCE_FILE, PAGE, READINGS, *walk_names(MISSED_SPOTS), *figure_files("acceptance"))


def run_accept(
    folder: PathLike, table: PathLike, settings: Changes = None, *, verbose: bool = False
) -> Acceptance:
    """As `riskbeam accept`. `folder` is a survey's, and `table` the whole log of its walk."""
    directory, path = Path(folder).expanduser(), Path(table).expanduser()
    survey, reporter = read_survey(directory), reporter_for(verbose)
    if not survey.terms.has_criteria:
        raise InputError(
            f"{directory} was drawn without acceptance.rsrp_dbm or acceptance.sinr_db, which "
            "cannot be chosen afterwards; set them, draw a new survey and walk it"
        )
    options = reading_options(survey, as_assignments(settings))
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path")
    with ResultFolder(directory, None).held() as held:
        earlier = read_acceptance(held) or judged(survey, ())
        if earlier.draw != survey.draw:
            raise InputError(
                f"{directory} holds the readings of another survey than its own; restore the "
                "folder, or draw a new survey with another --out and seed"
            )
        if earlier.logs:  # before anybody is asked to move a file
            keep_acceptance(held, earlier)
        held.require_free(*OUTPUTS)
        reporter.warn(*changed_terms(held), *_edited_spots(held))
        found = _with_log(earlier, survey, path, options, reporter)
        written = _write(held, survey, found)
    if rows := wording.level_table(found):
        reporter.table(rows)
    lines = [wording.verdict(survey, found), wording.counts(found), *wording.outlook(found)]
    lines += [f"Missed: no. {wording.listed([*found.missed_spots])}."] * bool(found.missed)
    reporter.say("\n".join([*lines, "", f"In {directory}: {', '.join(written)}"]))
    return found


def reading_options(survey: Survey, overrides: list[str]) -> MeasuredSettings:
    """--set may repeat the terms, but not change them."""
    terms = dict(vars(survey.terms))
    drawn = {"measured": survey.measured, "risk": {"delta": terms.pop("delta")}}
    drawn["acceptance"] = {key: each for key, each in terms.items() if each is not None}
    before, now = (validated(overridden(drawn, each), "--set") for each in ([], overrides))
    fixed = [
        {k: v for k, v in each.flat().items() if "measured." not in k} for each in (before, now)
    ]
    if changed := changes(*fixed):
        raise InputError(
            f"--set: {changed}, but the terms were fixed when the spots were drawn. Only the "
            "settings under measured apply; for other terms, draw a new survey and walk it"
        )
    return now.measured


def _edited_spots(folder: ResultFolder) -> list[str]:
    name = walk_names(SPOTS)[0]
    edited = folder.lists(name) and (folder.path / name).exists() and not folder.wrote(name)
    return [f"{folder.path / name} was changed, but the spots stay as they were drawn"] * edited


def _with_log(
    earlier: Acceptance, survey: Survey, path: Path, options: MeasuredSettings, reporter: Reporter
) -> Acceptance:
    levels, sha256, logs = levels_at_spots(path, survey, options), digest(path), earlier.logs
    reporter.say(f"Read {counted(levels.rows, 'row')}")
    reporter.warn(*(f"{path.name}: {each}" for each in levels.warnings))
    if sha256 not in (known := [each.sha256 for each in logs]):
        today, warnings = datetime.date.today().isoformat(), tuple(levels.warnings)
        logs += (JudgedLog(path.name, sha256, today, levels.rows, levels.any_cell, warnings),)
    new = readings_of(levels, survey.terms, [*known, sha256].index(sha256) + 1)
    before = {each.spot: (each.rsrp_dbm, each.sinr_db) for each in earlier.readings}
    other = sum(before.get(k.spot, now := (k.rsrp_dbm, k.sinr_db)) != now for k in new)
    if other:
        reporter.warn(
            f"{path.name} has other readings for {counted(other, 'spot')} that an earlier log "
            "reached. The first ones stand: a spot gets no second try"
        )
    return judged(survey, [*earlier.readings, *new], logs)


def _write(folder: ResultFolder, survey: Survey, found: Acceptance) -> list[str]:
    from riskbeam.analysis.survey.figures import found_map  # Matplotlib is slow to import
    from riskbeam.analysis.survey.report import acceptance_html

    drawn = found_map(survey, found, buildings := kept_buildings(folder))
    page = acceptance_html(survey, found, drawn, buildings)
    files = {PAGE: page, READINGS: readings_csv(survey, found)}
    files |= left_to_walk(MISSED_SPOTS, survey, np.array(found.missed_spots, np.intp) - 1)
    keep_acceptance(folder, found)
    if found.readings:
        note_walked(survey.draw)
    folder.remove(*OUTPUTS[1:])  # none may outlive the verdict that it shows
    folder.write_json(ACCEPTANCE_FILE, found.as_json(), 1)
    folder.write_all({**drawn, **files})
    return [*files, "figures/", ACCEPTANCE_FILE]
