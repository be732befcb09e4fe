"""From a table of measured sweeps to a certificate."""

from pathlib import Path

from riskbeam.formats.dataset import open_dataset
from riskbeam.formats.folder import DATASET
from riskbeam.formats.staleness import why_make_dataset
from riskbeam.pipeline.stages import _refuse_idle, finish, results_folder
from riskbeam.progress import Reporter as Terminal
from riskbeam.settings.toml_files import overridden, validated


def run_measured(path: Path, overrides: list[str], out: Path | None, terminal: Terminal) -> bool:
    from riskbeam.measured.drive_dataset import write_drive_dataset
    from riskbeam.measured.drive_test import read_drive_test

    settings = validated(overridden({}, overrides), "--set")
    _refuse_idle(overrides, (), "on measured data")
    drive_test = read_drive_test(path, settings.measured)
    terminal.say(f"Read {len(drive_test.power):,} rows of {len(drive_test.beam_numbers)} beams")
    with results_folder(out, path.stem).held() as folder:
        if reason := why_make_dataset(folder, drive_test.recipe(settings)):
            terminal.say(f"Making the dataset: {reason}")
        write_drive_dataset(folder.path / DATASET, drive_test, settings)
        with open_dataset(folder.path) as dataset:
            for warning in dataset.attribute("warnings"):
                terminal.warn(warning)
            return finish("figures", folder, path.stem, dataset, settings, terminal)
