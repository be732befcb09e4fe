"""Runs the stages in order, each only where its result is missing or stale.

Each stage is imported when it is needed: calibration and figures never load Sionna.
"""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

from riskbeam.analysis import wording
from riskbeam.errors import InputError
from riskbeam.formats.dataset import Dataset, open_dataset
from riskbeam.formats.folder import BEAM_MAP, CERTIFICATE, DATASET, ResultFolder
from riskbeam.formats.staleness import why_make_dataset
from riskbeam.progress import Reporter as Terminal
from riskbeam.progress import size
from riskbeam.scenes.catalog import Experiment, open_experiment
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import overridden, validated
from riskbeam.simulate.rechecking import why_outdated


@dataclass(frozen=True)
class Cluster:
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise InputError(
                "give --workers for a local cluster or --scheduler for yours, not both"
            )
        if (self.workers or self.scheduler) and not importlib.util.find_spec("distributed"):
            raise InputError('--workers and --scheduler need Dask: pip install ".[cluster]"')


def results_folder(out: Path | None, name: str) -> ResultFolder:
    return ResultFolder(out.expanduser() if out else Path("results", name))


def run_experiment(
    last: str,
    scene: str | None,
    overrides: list[str],
    out: Path | None,
    cluster: Cluster,
    terminal: Terminal,
) -> bool:
    """Whether the policy is certified; true if no certificate was asked for."""
    experiment = open_experiment(scene or "munich", overrides)
    with results_folder(out, experiment.name).held() as folder:
        _refuse_early(last, folder, experiment.settings)
        if not scene:
            _keep_other_scene(folder, experiment.settings.scene.file)
        ensure_dataset(folder, experiment, cluster, terminal)
        if last == "dataset":
            return True
        with open_dataset(folder.path) as dataset:
            settings = as_traced(experiment.settings, dataset)
            return finish(last, folder, experiment.name, dataset, settings, terminal)


def _keep_other_scene(folder: ResultFolder, default: str) -> None:
    """A forgotten SCENE must not replace hours of tracing with Munich."""
    if (folder.path / DATASET).is_file():
        with open_dataset(folder.path) as dataset:
            held = dataset.attribute("source") or dataset.settings.get("scene", {}).get("file")
        if held and held != default:
            raise InputError(
                f"{folder.path} holds the dataset of {held}, but no SCENE was given; name the "
                f"SCENE, or use that dataset as it is with --dataset {dataset.path}"
            )


def _refuse_early(last: str, folder: ResultFolder, settings: Settings) -> None:
    """What a later stage would refuse, before the long work."""
    if last != "dataset":
        from riskbeam.calibration.stage import read_certificate

        if (folder.path / CERTIFICATE).exists():
            read_certificate(folder)
        folder.require_free(CERTIFICATE, BEAM_MAP)
    if last == "figures":
        from riskbeam.analysis.redraws import redraw_size
        from riskbeam.analysis.stage import FILES, LINE_OF_SIGHT

        redraw_size(settings, settings.samples.test)
        folder.require_free(*FILES, *LINE_OF_SIGHT)


def ensure_dataset(
    folder: ResultFolder, experiment: Experiment, cluster: Cluster, terminal: Terminal
) -> None:
    path, reason = folder.path / DATASET, why_make_dataset(folder, experiment.recipe())
    reason = reason or why_outdated(folder, experiment)
    if reason is None:
        terminal.say(f"The dataset {path} is up to date")
        return
    terminal.say(f"Making the dataset: {reason}")
    from riskbeam.simulate.stage import make_dataset

    make_dataset(folder, experiment, terminal, cluster.workers, cluster.scheduler)
    with open_dataset(path) as dataset:
        if check := dataset.attribute("check"):
            terminal.say(wording.stock_check(check))
        silent = sum(int((dataset[k]["path_count"] == 0).sum()) for k in ("calibration", "test"))
        terminal.say(
            f"Wrote {path} ({size(path.stat().st_size)}): {len(dataset.calibration):,} calibration "
            f"and {len(dataset.test):,} test samples, {silent:,} of them with no path"
        )


def as_traced(settings: Settings, dataset: Dataset) -> Settings:
    """With the site as it was proposed and traced."""
    stored = {name: dataset.settings[name] for name in TRACED}
    return validated(settings.model_dump() | stored, dataset.path)


def run_on_file(
    last: str,
    path: Path,
    scene: str | None,
    overrides: list[str],
    out: Path | None,
    terminal: Terminal,
) -> bool:
    """For a dataset from anywhere. Its own settings count, then SCENE's, then --set."""
    _refuse_idle(overrides, ("base_station", "users"), "with --dataset")
    with open_dataset(path) as dataset:
        tree = dict(dataset.settings)
        if scene:
            chosen = open_experiment(scene).settings.model_dump(exclude_unset=True)
            tree |= {name: value for name, value in chosen.items() if name not in TRACED}
        settings = validated(overridden(tree, overrides), path)
        if "true_channel" in dataset.calibration:
            station, antennas = settings.base_station, dataset.calibration.shape("true_channel")[1]
            if "antennas" not in station.model_fields_set:
                row = {"antennas": max(1, antennas // station.rows)}
                settings = settings.changed(base_station=row)
        name = dataset.path.resolve().parent.name if dataset.path.name == DATASET else path.stem
        with results_folder(out, name).held() as folder:
            return finish(last, folder, name, dataset, settings, terminal)


def _refuse_idle(overrides: list[str], used: tuple[str, ...], where: str) -> None:
    for name in overridden({}, overrides):
        if name in TRACED and name not in ("seed", *used):
            raise InputError(f"--set {name} has no effect {where}: nothing is traced; leave it out")


def ensure_certificate(
    folder: ResultFolder, dataset: Dataset, settings: Settings, terminal: Terminal
) -> wording.Record:
    from riskbeam.calibration.stage import read_certificate, why_calibrate, write_certificate

    reason = why_calibrate(folder, dataset, settings)
    if reason is None:
        terminal.say(f"The certificate {folder.path / CERTIFICATE} is up to date")
        return read_certificate(folder)
    terminal.say(f"Making the certificate: {reason}")
    return write_certificate(folder, dataset, settings, terminal)


def finish(
    last: str,
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    terminal: Terminal,
) -> bool:
    earlier = (folder.path / CERTIFICATE).read_bytes() if folder.wrote(CERTIFICATE) else None
    certificate = ensure_certificate(folder, dataset, settings, terminal)
    changed = earlier != (folder.path / CERTIFICATE).read_bytes()
    if last != "figures" and changed and folder.wrote("report.html"):
        terminal.warn("the figures and the report show the earlier certificate; run `figures`")
    files = [CERTIFICATE, *[BEAM_MAP] * bool(certificate["beam_map"])]
    if last == "figures":
        from riskbeam.analysis.stage import write_analysis, write_line_of_sight

        summary = write_analysis(folder, title, dataset, settings, certificate, terminal)
        if certificate["truth"] == "simulated":
            write_line_of_sight(folder)
        terminal.table(wording.policy_table(certificate, summary))
        files += ["summary.json", "redraws.csv", "figures/", "report.html"]
    terminal.table(wording.bound_table(certificate))
    for line in (wording.verdict(certificate), *wording.advice(certificate)):
        terminal.say(line)
    if certificate["beam_map"]:
        terminal.say("\n".join(wording.map_verdict(certificate)))
    else:
        terminal.say(
            "No beam map: it needs estimated positions near those of the training samples."
        )
    if certificate["no_path"]:
        terminal.say(f"Calibration samples with no signal, and loss 1: {certificate['no_path']:,}.")
    terminal.say(wording.TRUTH[certificate["truth"]])
    terminal.say(f"\nIn {folder.path}: {', '.join(files)}")
    return certificate["certified"]
