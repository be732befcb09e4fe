"""From a table of measured sweeps to a certificate."""

from pathlib import Path

from riskbeam.formats.dataset import open_dataset
from riskbeam.formats.folder import DATASET
from riskbeam.formats.staleness import put_dataset, why_make_dataset
from riskbeam.pipeline.results import Results
from riskbeam.pipeline.stages import finish, refuse_idle, results_folder
from riskbeam.progress import Reporter
from riskbeam.settings.toml_files import overridden, validated


def run_measured(path: Path, overrides: list[str], out: Path | None, reporter: Reporter) -> Results:
    from riskbeam.measured.drive_dataset import write_drive_dataset
    from riskbeam.measured.drive_test import read_drive_test

    settings = validated(overridden({}, overrides), "--set")
    refuse_idle(overrides, (), "on measured data")
    drive_test = read_drive_test(path, settings.measured)
    reporter.say(f"Read {len(drive_test.power):,} rows of {len(drive_test.beam_numbers)} beams")
    with results_folder(out, path.stem).held() as folder:
        if reason := why_make_dataset(folder, drive_test.recipe(settings)):
            reporter.say(f"Making the dataset: {reason}")
            write_drive_dataset(folder.private / DATASET, drive_test, settings)
            put_dataset(folder, folder.private / DATASET, reporter)
        with open_dataset(folder.path) as dataset:
            for warning in dataset.attribute("warnings"):
                reporter.warn(warning)
            return finish("figures", folder, path.stem, dataset, settings, reporter)
