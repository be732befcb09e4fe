"""Runs the stages in order, each only where its result is missing or stale.

The stages return values, and their files are written here. Sionna and Matplotlib are imported only
for a stage that runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from riskbeam.analysis import outputs
from riskbeam.analysis.report import wording
from riskbeam.beams.limits import require_list_fits, require_model_fits
from riskbeam.beams.pixels import require_pixels_fit
from riskbeam.calibration.losses.served import NobodyServed
from riskbeam.calibration.predictors import Examples, Predictors, certified_predictors
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import require_known
from riskbeam.calibration.stage import calibrated
from riskbeam.calibration.zones.shapes import zones_of
from riskbeam.errors import InputError
from riskbeam.formats.beam_map import beam_map_json
from riskbeam.formats.certificate import StoredCertificate, read_certificate
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.formats.summary import Summary, read_summary
from riskbeam.pipeline.idle_settings import idle_settings
from riskbeam.pipeline.results import Results, tell
from riskbeam.progress import Reporter, size
from riskbeam.scenes.experiment import Experiment
from riskbeam.settings import TRACED
from riskbeam.settings.toml_files import validated
from riskbeam.simulate.earlier_datasets import former_recipes, why_outdated
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.store.datasets import why_make_dataset
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, DATASET, REPORT, SUMMARY, ResultFolder
from riskbeam.store.staleness import Recipe, why_stale


def refuse_early(experiment: Experiment) -> None:
    """What the calibration would refuse of the settings, before the long work."""
    settings, beams = experiment.settings, len(experiment.codebook)
    beams *= len(experiment.network.cells) if experiment.network else 1
    require_known(settings.risk, experiment.place)
    require_list_fits(settings.beams.shortlist, beams)
    if settings.dataset_kind is DatasetKind.CHANNELS:
        samples = len(settings.location_error.offsets) * settings.model.draws
        require_model_fits(samples * settings.beam_map.neighbours, beams)
    require_pixels_fit(settings.region, settings.beam_map.cell)
    masts = experiment.masts(settings.scene.frame).tolist()
    masts = masts or [each.position for each in settings.stations]
    if masts or isinstance(settings.risk.zones, str):  # or the station is yet to be proposed
        zones_of(settings, masts, settings.scene.frame).require_within(settings.region)


def require_predictors(predictors: Predictors | None) -> None:
    if not isinstance(predictors, Mapping | None):
        raise InputError('predictors must be a dict, such as {"mine": train}')
    for name, train in (predictors or {}).items():
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 40):
            raise InputError(f"predictors has the key {name!r}; name it with 1 to 40 characters")
        if name in wording.POLICIES:
            raise InputError(f"the predictor {name!r} has the name of a built-in policy; rename it")
        if not callable(train):
            raise InputError(
                f"the predictor {name!r} is no function; give one that takes the training rows' "
                "positions and powers, and returns a function from positions to scores"
            )


def require_replaceable(folder: ResultFolder, figures: bool) -> None:
    """Refuses now what a later stage would, before any result is replaced."""
    stored_certificate(folder)
    folder.require_free(BEAM_MAP, *(*outputs.FILES, *outputs.LINE_OF_SIGHT) * figures)


def ensure_dataset(
    folder: ResultFolder, experiment: Experiment, cluster: Cluster, reporter: Reporter
) -> None:
    experiment, recipe = as_formerly_traced(folder, experiment, experiment.recipe(), reporter)
    path = folder.path / DATASET
    reason = why_make_dataset(folder, recipe) or why_outdated(folder, experiment)
    if reason is None:
        reporter.say(f"The dataset {path} is up to date")
        reporter.warn(*experiment.slips)
        return
    reporter.say(f"Making the dataset: {reason}")
    from riskbeam.simulate.stage import make_dataset

    make_dataset(folder, experiment, cluster, reporter)
    with open_dataset(path) as dataset:
        if check := dataset.attribute("check"):
            reporter.say(wording.stock_check(check))
        silent = sum(int((dataset[k]["path_count"] == 0).sum()) for k in ("calibration", "test"))
        reporter.say(
            f"Wrote {path} ({size(path.stat().st_size)}): {len(dataset.calibration):,} calibration "
            f"and {len(dataset.test):,} test samples, {silent:,} of them with no path"
        )


def as_formerly_traced(
    folder: ResultFolder, experiment: Experiment, recipe: Recipe, reporter: Reporter,
    amended: Callable[[Dataset], Recipe] = lambda _: {},
) -> tuple[Experiment, Recipe]:  # fmt: skip
    """With what an earlier release chose by itself, if the folder's dataset then stands."""
    if not ((folder.path / DATASET).is_file() and why_make_dataset(folder, recipe, amended)):
        return experiment, recipe
    with open_dataset(folder.path) as dataset:
        stored, settings = dataset.settings, experiment.settings
    for former, told in former_recipes(experiment, recipe, stored):
        if not why_make_dataset(folder, former, amended):
            reporter.say(told)
            tracing = settings.tracing.model_copy(
                update={"engine": former["tracing.engine"], "prune": 0.0}
            )
            return experiment.with_settings(
                settings.model_copy(update={"tracing": tracing})
            ), former
    return experiment, recipe


def as_traced(experiment: Experiment, dataset: Dataset) -> Inputs:
    """With the site as it was proposed and traced."""
    settings = experiment.settings
    # The files of the cells and the antenna count by their content, and may have moved.
    stored = {name: dataset.settings[name] for name in TRACED if name != "network"}
    stored["base_station"] = stored["base_station"] | {"pattern": settings.base_station.pattern}
    stored["scene"] = stored["scene"] | settings.scene.placing  # it traces nothing
    traced = validated(settings.model_dump() | stored, dataset.path)
    return Inputs(dataset, traced, experiment.codebook)


def stored_certificate(folder: ResultFolder) -> StoredCertificate | None:
    """Refuses one that is another's."""
    path = folder.path / CERTIFICATE
    stored = read_certificate(path) if path.exists() else None
    folder.require_free(CERTIFICATE)
    return stored


def ensure_certificate(
    folder: ResultFolder, inputs: Inputs, reporter: Reporter
) -> tuple[StoredCertificate, bool]:
    """And whether it differs from the one that was there."""
    stored = stored_certificate(folder)
    reason = why_stale([stored.recipe] if stored else [], inputs.recipe)
    if stored and not reason:
        if stored.warnings != inputs.warnings:
            reason = "the dataset's warnings changed"
        elif stored.failed_assumption != inputs.failed_assumption:
            reason = "it does not say that its assumption fails"
        elif stored.beam_map and not folder.wrote(BEAM_MAP):
            reason = f"{BEAM_MAP} is missing"
        else:
            reporter.say(f"The certificate {folder.path / CERTIFICATE} is up to date")
            if stored.reading != inputs.reading:
                reporter.say("It now notes how the monitor reads new sweeps")
                stored = replace(stored, reading=inputs.reading)
                folder.write_json(CERTIFICATE, stored.as_json())
            return stored, False
    reporter.say(f"Making the certificate: {reason}")
    try:
        certificate, beam_map = calibrated(inputs, reporter)
    except NobodyServed:
        folder.remove(CERTIFICATE, BEAM_MAP, *outputs.FILES)
        raise
    # In this order, a kill never leaves a certificate beside a map that it does not describe.
    folder.remove(CERTIFICATE, BEAM_MAP)
    if beam_map:
        folder.write_json(BEAM_MAP, beam_map_json(beam_map), indent=None)
    folder.write_json(CERTIFICATE, certificate.as_json())
    return certificate, not stored or replace(stored, reading=inputs.reading) != certificate


def ensure_analysis(
    folder: ResultFolder, title: str, inputs: Inputs, results: Results, reporter: Reporter
) -> Summary:
    recipe = partial(outputs.analysis_recipe, folder, title, inputs.settings)
    if not (results.predictors or why_stale(folder.noted(outputs.ANALYSIS_NOTE), recipe())):
        reporter.say(f"The figures and the report {folder.path / REPORT} are up to date")
        return read_summary(folder.path / SUMMARY)
    from riskbeam.analysis.stage import analysed

    summary, files = analysed(
        title, inputs, results.certificate, results.beam_map, reporter, results.predictors
    )
    for result, page in outputs.OTHER_REPORTS if not folder.wrote(SUMMARY) else ():
        if folder.wrote(REPORT) and folder.wrote(result) and not folder.wrote(page):
            folder.write(page, (folder.path / REPORT).read_bytes())
    folder.remove(*outputs.FILES)  # none may outlive the results that it shows
    folder.write_json(SUMMARY, summary.as_json())
    folder.write_all(files)
    # No recipe can tell whether a function is still the same.
    folder.note(
        outputs.ANALYSIS_NOTE, recipe() | ({"predictors": True} if results.predictors else {})
    )
    return summary


def finish(
    folder: ResultFolder,
    title: str,
    inputs: Inputs,
    figures: bool,
    reporter: Reporter,
    predictors: Predictors | None = None,
    examples: Examples | None = None,
) -> Results:
    """The stages that follow the dataset."""
    require_replaceable(folder, figures)
    book = inputs.steering or inputs.codebook
    if figures:
        outputs.redraw_size(inputs.settings.analysis.test_size, len(inputs.dataset.test))
    reporter.warn(*idle_settings(inputs), *(book.warnings if book else ()))
    certificate, changed = ensure_certificate(folder, inputs, reporter)
    beam_map = (folder.path / BEAM_MAP).read_bytes() if certificate.beam_map else None
    theirs = certified_predictors(inputs, predictors, examples, reporter) if predictors else {}
    results = Results(folder.path, certificate, None, (), beam_map, theirs)
    if figures:
        summary = ensure_analysis(folder, title, inputs, results, reporter)
        paths = (folder.path / name for name in (*outputs.FILES, *outputs.LINE_OF_SIGHT))
        drawn = (path for path in paths if path.suffix in (".pdf", ".png") and path.exists())
        theirs = {k: replace(v, test_risk=summary.policies[k].test_risk) for k, v in theirs.items()}
        results = replace(results, summary=summary, figures=tuple(drawn), predictors=theirs)
    elif changed and folder.wrote(REPORT) and folder.wrote(SUMMARY):
        reporter.warn("the figures and the report show the earlier certificate; run `figures`")
    tell(results, reporter)
    return results
