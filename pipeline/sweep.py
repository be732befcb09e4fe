"""`riskbeam sweep`: the stages again, for each value of one setting."""

import re
from pathlib import Path

from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.outputs import redraw_size
from riskbeam.analysis.studies.parameter_sweep import sweep_csv, sweep_table, tested
from riskbeam.errors import InputError
from riskbeam.formats.dataset import open_dataset
from riskbeam.pipeline.stages import (
    as_formerly_traced,
    as_traced,
    ensure_certificate,
    ensure_dataset,
    refuse_early,
    require_replaceable,
)
from riskbeam.plotting.style import figure_bytes
from riskbeam.progress import Reporter
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.experiment import Experiment
from riskbeam.settings.toml_files import parse_value
from riskbeam.simulate.earlier_datasets import why_outdated
from riskbeam.simulate.jobs.chunks import Cluster
from riskbeam.store.datasets import why_make_dataset
from riskbeam.store.folder import ResultFolder, figure_files, results_folder

FILES = ("sweep.csv", *figure_files("sweep"))


def run_sweep(
    scene: str, key: str, values: list[str], overrides: list[str], out: Path | None,
    cluster: Cluster, reporter: Reporter,
) -> None:  # fmt: skip
    experiments = [open_experiment(scene, [*overrides, f"{key}={value}"]) for value in values]
    for each in experiments:
        redraw_size(each.settings.analysis.test_size, each.settings.samples.test)
        refuse_early(each)
    usual = results_folder(None, experiments[0].name)
    with results_folder(out, f"{experiments[0].name}/sweep_{_file_name(key)}").held() as folder:
        folder.require_free(*FILES)
        folders = [ResultFolder(folder.path / _file_name(f"{key}={value}")) for value in values]
        for own in folders:
            require_replaceable(own, figures=False)
        shared = all(each.recipe() == experiments[0].recipe() for each in experiments)
        rows = []
        for value, experiment, own in zip(values, experiments, folders, strict=True):
            reporter.say(f"\n{key} = {value}")
            with own.held():
                source = _with_dataset(
                    experiment, [folder] if out else [folder, usual], shared, reporter
                )
                if source is None:
                    source = folder if shared else own
                    ensure_dataset(source, experiment, cluster, reporter)
                else:
                    reporter.say(f"Reusing the dataset in {source.path}")
                with open_dataset(source.path) as dataset:
                    inputs = as_traced(experiment, dataset)
                    certificate, _ = ensure_certificate(own, inputs, reporter)
                    rows.append(tested(value, inputs, certificate, reporter))
        folder.write(FILES[0], sweep_csv(key, rows))
        folder.write_all(
            figure_bytes("sweep", figures.sweep, key, [*map(parse_value, values)], rows)
        )
    reporter.table(sweep_table(key, rows))
    reporter.say("The columns with a policy's name give its risk on the test samples.")
    reporter.say(f"In {folder.path}: {', '.join(FILES)}")


def _with_dataset(
    experiment: Experiment, folders: list[ResultFolder], shared: bool, reporter: Reporter
) -> ResultFolder | None:
    recipe = experiment.recipe()
    for folder in folders:
        try:
            former, its_recipe = experiment, recipe
            if shared:  # or one curve would mix engines
                former, its_recipe = as_formerly_traced(folder, experiment, recipe, reporter)
            if not (why_make_dataset(folder, its_recipe) or why_outdated(folder, former)):
                return folder
        except InputError:
            continue  # another's file is of no use here, and is left alone
    return None


def _file_name(text: str) -> str:
    return re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII)[:100]
