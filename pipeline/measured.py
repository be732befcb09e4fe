"""`riskbeam measured`: from a table of measured sweeps to a certificate."""

import os
from functools import partial
from pathlib import Path

from riskbeam.analysis.outputs import redraw_size
from riskbeam.analysis.report.drive_wording import absolute_levels
from riskbeam.analysis.survey.files import MISSED_SWEEPS, walk_names
from riskbeam.assignments import Changes
from riskbeam.beams.codebooks import Codebook
from riskbeam.beams.limits import require_list_fits
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.losses.served import require_served
from riskbeam.calibration.predictors import Predictors
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import require_known
from riskbeam.errors import InputError
from riskbeam.formats.certificate import TOO_HOPEFUL
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.geodesy import LOCAL
from riskbeam.measured.drive_dataset import warnings_for, write_drive_dataset
from riskbeam.measured.earlier_datasets import table_as_read
from riskbeam.measured.leaks import rows_behind, without_fitted_rows
from riskbeam.measured.reading.drive_test import DriveTest, read_drive_test
from riskbeam.measured.survey.sweeps import at_spots
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.pipeline.idle_settings import refuse_idle
from riskbeam.pipeline.results import Results
from riskbeam.pipeline.stages import (
    as_formerly_traced,
    as_traced,
    finish,
    refuse_early,
    require_predictors,
    require_replaceable,
)
from riskbeam.pipeline.survey.notes import note_sweeps, noted_sweeps
from riskbeam.pipeline.survey.sweeps import (
    doubts_of_twin,
    list_missed,
    open_survey,
    require_older_twin,
)
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import bundled, open_experiment
from riskbeam.scenes.experiment import Experiment
from riskbeam.settings import Settings
from riskbeam.settings.toml_files import as_assignments, overridden, validated
from riskbeam.simulate.earlier_datasets import needs_a_look, why_model_outdated
from riskbeam.store.datasets import put_dataset, why_make_dataset
from riskbeam.store.folder import DATASET, ResultFolder, results_folder
from riskbeam.store.staleness import CODEBOOK, Recipe

SPLIT_WITH_A_SCENE = (0.0, 0.8, 0.2)


def run_measured(
    sweeps: PathLike,
    out: PathLike | None = None,
    settings: Changes = None,
    *,
    scene: PathLike | None = None,
    verbose: bool = False,
    predictors: Predictors | None = None,
    survey: PathLike | None = None,
) -> Results:
    """As `riskbeam measured`: certifies a policy and a beam map from a drive test.

    scene: the site whose traced model the rows certify; without one, some rows make the model.
    predictors: as for `run`.
    survey: the folder of `run_survey`, for each of whose spots one sweep counts.
    """
    require_predictors(predictors)
    path, overrides, reporter = Path(sweeps), as_assignments(settings), reporter_for(verbose)
    experiment = _site_of(os.fspath(scene), overrides) if scene else None
    chosen = experiment.settings if experiment else _settings_without_scene(overrides)
    drawn = Path(survey).expanduser() if survey else None
    spots = open_survey(drawn, chosen) if drawn else None
    drive_test = whole = read_drive_test(path, chosen.measured)
    reporter.say(f"Read {len(drive_test.power):,} rows of {len(drive_test.beam_numbers)} beams")
    if scene and experiment and (fitted := rows_behind(experiment, scene, overrides)):
        drive_test = without_fitted_rows(drive_test, fitted, chosen.scene.frame)
        if spots and drive_test is not whole:
            require_older_twin(spots, experiment, path)
    if drawn and spots:
        drive_test, first_sweeps = at_spots(drive_test, spots, noted_sweeps(drawn))
        drive_test.warnings.extend(doubts_of_twin(spots, experiment.twin if experiment else None))
    require_list_fits(chosen.beams.shortlist, len(drive_test.beam_numbers))
    recipe = (
        _site_recipe(drive_test, experiment, reporter) if experiment else drive_test.recipe(chosen)
    )
    with results_folder(out, path.stem).held() as folder:
        require_replaceable(folder, figures=True)
        folder.require_free(*walk_names(MISSED_SWEEPS) * bool(spots))
        as_read = partial(table_as_read, drive_test=drive_test)
        if experiment:
            experiment, recipe = as_formerly_traced(folder, experiment, recipe, reporter, as_read)
        reason = why_make_dataset(folder, recipe, as_read)
        reason = reason or _new_warnings(folder, drive_test, chosen)
        made = folder.private / DATASET
        if reason:
            reporter.say(f"Making the dataset: {reason}")
        if experiment and (reason or needs_a_look(folder, experiment)):
            from riskbeam.measured.scene_dataset import write_scene_dataset  # loads Sionna

            frame = chosen.scene.frame if drive_test.degrees else None
            if not reason:  # a dataset that stands keeps its frame
                with open_dataset(folder.path) as dataset:
                    frame = dataset._frame
            write_scene_dataset(made, drive_test, experiment, frame, recipe, reporter)
            if not reason and (reason := why_model_outdated(folder, made)):
                reporter.say(f"Making the dataset: {reason}")
        elif reason:
            write_drive_dataset(made, drive_test, chosen)
        if reason:
            _require_usable(made, experiment, chosen)
            put_dataset(folder, made, reporter)
        made.unlink(missing_ok=True)
        folder.remove(*walk_names(MISSED_SWEEPS))
        if drawn and spots and drive_test.spots:
            note_sweeps(drawn, first_sweeps)
            list_missed(folder, spots, drive_test.spots.missed, reporter)
        with open_dataset(folder.path) as dataset:
            reporter.warn(*dataset.attribute("warnings"))
            inputs = _inputs(dataset, experiment, chosen)
            if levels := absolute_levels(dataset, inputs.settings):
                (reporter.warn if levels.far_off else reporter.say)(levels.words)
            return finish(folder, path.stem, inputs, True, reporter, predictors)


def _inputs(dataset: Dataset, experiment: Experiment | None, settings: Settings) -> Inputs:
    return as_traced(experiment, dataset) if experiment else Inputs(dataset, settings)


def _require_usable(path: Path, experiment: Experiment | None, settings: Settings) -> None:
    """What the later stages would refuse of a new dataset, before it replaces the earlier one."""
    with open_dataset(path) as dataset:
        redraw_size(settings.analysis.test_size, len(dataset.test))
        losses, training = loss_tables(inputs := _inputs(dataset, experiment, settings))
        for title in ("calibration", "test"):
            require_served(losses[title], title)
        training.pixels(inputs.settings.region, settings.beam_map.cell)


def _settings_without_scene(overrides: list[str]) -> Settings:
    if "link" in overridden({}, overrides):
        raise InputError(
            "--set link has no effect on measured data without --scene; leave it out. To count "
            "weak rows as not heard, set measured.least_power"
        )
    settings = validated(overridden({}, overrides), "--set")
    require_known(settings.risk, "--set")
    placed = bool(settings.stations)  # for the maps, and for zones that are rings
    refuse_idle(overrides, ("base_station",) * placed, "on measured data without --scene")
    return settings


def _new_warnings(folder: ResultFolder, drive_test: DriveTest, settings: Settings) -> str | None:
    """The same numbers may come with other doubts than the stored dataset states."""
    with open_dataset(folder.path) as dataset:
        stored, now = dataset.attribute("warnings", []), warnings_for(drive_test, settings)
        of_site = stored[len(now) :] if dataset.plan else []
    same = stored == now + of_site and not any(TOO_HOPEFUL in each for each in of_site)
    return None if same else "the warnings about the table changed"


def _site_of(scene: str, overrides: list[str]) -> Experiment:
    """The site, with the split and the bound that suit few measured rows."""
    experiment = open_experiment(scene, overrides)
    experiment.refuse_network("measured")
    settings, facing = experiment.settings, experiment.settings.base_station.facing_deg
    if not settings.stations or (facing is None and not settings.region):
        raise InputError(
            f"{experiment.place} does not say where the measured station stands and faces; give "
            "base_station.position and base_station.azimuth_deg"
        )
    refuse_early(experiment)
    split = settings.measured.split
    if "split" not in settings.measured.model_fields_set:
        split = SPLIT_WITH_A_SCENE
    elif split[0]:
        raise InputError(
            f"{experiment.place}: with --scene no row goes to training, so measured.split must "
            "start with 0, as in [0, 0.8, 0.2]"
        )
    chosen = "bound" in settings.risk.model_fields_set
    if scene in bundled():
        chosen = "bound" in overridden({}, overrides).get("risk", {})
    bound = settings.risk.bound if chosen else "planned"
    changed = settings.changed(measured={"split": split}, risk={"bound": bound})
    return experiment.with_settings(changed)


def _site_recipe(drive_test: DriveTest, experiment: Experiment, reporter: Reporter) -> Recipe:
    settings, book = experiment.settings, experiment.codebook
    _require_same_beams(drive_test, book, experiment.place)
    if drive_test.degrees and not settings.scene.frame:
        raise InputError(
            f"{drive_test.path} has latitudes and longitudes, but {experiment.place} does not say "
            "where on Earth its x = y = 0 lies; set scene.origin = [latitude, longitude]"
        )
    recipe = experiment.recipe() | drive_test.recipe(settings) | experiment.steering
    recipe |= {CODEBOOK: book.digest} if book.digest else {}
    recipe["scene.origin"] = list(settings.scene.origin or ()) if drive_test.degrees else None
    if drive_test.degrees and settings.scene.projection != LOCAL:
        recipe["scene.projection"] = settings.scene.projection
    del recipe["samples.calibration"], recipe["samples.test"]
    everybody = settings.measured.least_power is None and drive_test.power.any(axis=1).all()
    if settings.link.power_dbm is not None and everybody:
        reporter.warn(
            "every row has a beam that was heard, so every row counts as served; give the level "
            "that a user needs, in the table's unit, with --set measured.least_power=LEVEL"
        )
    return recipe


def _require_same_beams(drive_test: DriveTest, book: Codebook, place: str) -> None:
    numbers = drive_test.beam_numbers
    if len(numbers) != len(book):
        raise InputError(
            f"{drive_test.path} has {len(numbers)} beams, but the codebook of {place} has "
            f"{len(book)}; describe the measured beams with beams.count and beams.rows, or give "
            "their weights with beams.file"
        )
    if numbers[-1] - numbers[0] >= len(book) or numbers[0] > 1:
        raise InputError(
            f"{drive_test.path} numbers its {len(numbers)} beams from {numbers[0]} to "
            f"{numbers[-1]}; number them from 0 or from 1, without gaps, in the codebook's order"
        )
