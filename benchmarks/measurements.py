"""The figures for tables, drive tests and the monitor.

python benchmarks/measurements.py [select] [alarms] [noisy] [drives] [skewed] [scene]
"""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import riskbeam
from riskbeam.arrays import Floats, Indices
from riskbeam.beams.losses import Loss
from riskbeam.calibration import CVaR
from riskbeam.calibration.oce.bounds.sequential import BettingTest
from timing import COMMAND, show

RISK, DELTA, LOSS = CVaR(0.2), 0.05, Loss("capacity_gap")
OTHER_MATERIALS = {
    "materials.marble": "wood",
    "materials.brick": "glass",
    "materials.concrete": "medium_dry_ground",
    "materials.metal": "concrete",
}


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        yield Path(folder)


def write_sweeps(path: Path, xy: Floats, power: Floats, drive: Indices | None = None) -> Path:
    names = ["x", "y", *(f"beam_{k} (dB)" for k in range(power.shape[1]))]
    columns = [xy[:, :2], 10 * np.log10(power + 1e-30), *([] if drive is None else [drive])]
    header = ",".join(names + ["drive"] * (drive is not None))
    np.savetxt(path, np.column_stack(columns), "%.3f", ",", header=header, comments="")
    return path


def street(
    drives: int, generator: np.random.Generator, lorries: float = 0
) -> tuple[Floats, Floats, Indices]:
    """Drives of 40 rows past 16 beams. Each has its own position error, of 3 m; a share of them
    follows a lorry for half the way, which moves the best beam by 25 m."""
    drive = np.repeat(np.arange(drives), 40)
    xy = generator.uniform((0, 0), (100, 4), (len(drive), 2))
    hidden = (generator.random(drives) < lorries)[drive] & (generator.random(len(drive)) < 0.5)
    seen = xy[:, 0] + generator.normal(0, 3, drives)[drive] + 25 * hidden
    db = -np.minimum(0.05 * (seen[:, None] - np.linspace(0, 100, 16)) ** 2, 25)
    return xy, 10 ** ((db - 60 + generator.normal(0, 1, db.shape)) / 10), drive


def select() -> None:
    """Whole processes, from file to file."""
    generator = np.random.default_rng(0)
    with scratch() as folder:
        sweeps = write_sweeps(folder / "sweeps.csv", *street(300, generator)[:2])
        riskbeam.run_measured(sweeps, folder, {"risk.target": 0.9, "analysis.redraws": 1})
        xy = generator.uniform((0, 0), (100, 4), (2_000_000, 2))

        def seconds() -> float:
            command = [*COMMAND, "select", ".", "positions.csv"]
            with (folder / "beams.csv").open("wb") as out:
                started = time.perf_counter()
                subprocess.run(command, stdout=out, stderr=-3, cwd=folder, check=True)
            return time.perf_counter() - started

        forms = {"two decimals": ("%.2f", ","), "17 digits": ("%.17g", ","), "tabs": ("%.2f", "\t")}
        for name, (form, mark) in forms.items():
            np.savetxt(folder / "positions.csv", xy, form, mark, header=f"x{mark}y", comments="")
            result = f"{2 / statistics.median(seconds() for _ in range(3)):.1f} million/s"
            show(f"riskbeam select, 2 million rows, {name}", result)


def munich_rows(folder: Path, n: int, settings: dict[str, object]) -> tuple[Floats, Floats]:
    """Estimated positions and the 64 beams' true powers."""
    small = {"samples.calibration": 2000, "samples.test": n, "model.draws": 2}
    results = riskbeam.run("munich", folder, small | settings, figures=False)
    assert results.beam_map
    with riskbeam.open_dataset(folder) as dataset:
        power = np.abs(dataset.test["true_channel"] @ results.beam_map.codebook.conj().T) ** 2
        return dataset.test["estimated_position"], power.astype(float)


def map_losses(beam_map: riskbeam.BeamMap, xy: Floats, power: Floats) -> Floats:
    beams = beam_map.select(xy)
    return LOSS.of_power(power)[np.arange(len(beams)), beams][beams >= 0].astype(float)


def alarms() -> None:
    """200 runs of 10,000 rows, drawn from 48,000 users of munich."""
    generator, runs, rows = np.random.default_rng(0), 200, 10_000
    with scratch() as folder:
        xy, power = munich_rows(folder, 48_000, {"samples.calibration": 12_000, "model.draws": 16})
        beam_map = riskbeam.open_beam_map(folder)
    good = map_losses(beam_map, xy, power)

    def first_alarm(limit: float, losses: Floats) -> float:
        test, each = BettingTest(RISK, limit, 1), np.arange(len(losses))
        crossed = test.update(test.start(), losses, each >= 0, each)[1] >= 1 / DELTA
        return crossed.argmax() + 1 if crossed.any() else np.inf

    cases = {
        f"munich, risk {RISK.risk(good):.3f} under the target 0.25": (0.25, good),
        "munich, the target set to its risk": (RISK.risk(good), good),
        "losses of 0 and 1, with a risk at the target": (0.25, np.arange(20) == 0),
    }
    for name, (limit, pool) in cases.items():
        found = [first_alarm(limit, generator.choice(pool, rows)) for _ in range(runs)]
        show(f"False alarms: {name}", f"{np.isfinite(found).sum()} of {runs}")
    for beams in (6, -6, 3, 2):
        bad = map_losses(beam_map, xy, np.roll(power, beams, axis=1))
        draws = (np.append(*(generator.choice(k, rows) for k in (good, bad))) for _ in range(runs))
        delays = np.array([first_alarm(0.25, each) for each in draws]) - rows
        middle, most = np.percentile(delays, [50, 95], method="higher")
        result = f"median {middle:g} rows, 95 % within {most:g}"
        show(
            f"Turned by {beams:+d} of 64 beams after 10,000 rows, risk {RISK.risk(bad):.2f}", result
        )


def noisy(runs: int = 200, rows: int = 5000, error_db: float = 1) -> None:
    """The served test users of munich_cell, each of whose readings errs."""
    from riskbeam.calibration.oce.policies.shortlists import list_losses
    from riskbeam.measured.monitor.noise import undeclared_noise
    from riskbeam.measured.monitor.reading_error import NoisyBettingTest, gaps_db
    from riskbeam.scenes.catalog import open_experiment

    generator, loss, each = np.random.default_rng(0), Loss("power_db"), np.arange(rows)
    with scratch() as folder:
        chosen = {"beams.reading_error_db": error_db}
        beam_map = riskbeam.run("munich_cell", folder, chosen, figures=False).beam_map
        with riskbeam.open_dataset(folder) as dataset:
            power, known = dataset.test["true_power"], dataset.calibration["true_power"]
            lists = beam_map.shortlist(dataset.test["estimated_position"])
    kept = power.max(axis=1) >= open_experiment("munich_cell").settings.link.least_gain
    power, lists = power[kept & (lists[:, 0] >= 0)], lists[kept & (lists[:, 0] >= 0)]

    def read(true: Floats) -> Floats:
        return true * 10 ** (generator.normal(0, error_db, true.shape) / 10)

    def risk(true: Floats) -> float:
        return RISK.risk(list_losses(loss.of_power(true), lists, -read(true)))

    def alarm_rows(limit: float, declared: bool, true: Floats) -> Floats:
        claim, found = (RISK, limit, loss.highest), []
        test = NoisyBettingTest(*claim, loss, error_db, 64) if declared else BettingTest(*claim)
        for _ in range(runs):
            some = generator.integers(len(true), size=rows)
            gaps = gaps_db(read(true[some]), lists[some]).clip(0, None if declared else 20)
            crossed = test.update(test.start(), gaps, each >= 0, each)[1] >= 1 / DELTA
            found.append(crossed.argmax() + 1 if crossed.any() else np.inf)
        return np.array(found)

    for name, limit, declared in (
        ("not declared, target 1 dB", 1, False),
        ("declared, target 1 dB", 1, True),
        ("declared, the target set to the risk", risk(power), True),
    ):
        false = np.isfinite(alarm_rows(limit, declared, power)).sum()
        show(f"False alarms at a risk of {risk(power):.2f}: {name}", f"{false} of {runs}")
    for name, true in (
        ("by 1 of 16 columns", np.roll(power, 4, axis=1)),
        (
            "for a tenth of the users",
            np.where(np.arange(len(power))[:, None] % 10, power, np.roll(power, 4, axis=1)),
        ),
    ):
        middle, most = np.percentile(alarm_rows(1, True, true), [50, 95], method="higher")
        show(
            f"Turned {name}, risk {risk(true):.2f}", f"median {middle:g} rows, 95 % within {most:g}"
        )
    for declared in (0, error_db):
        drawn = (read(power[generator.integers(len(power), size=300)]) for _ in range(runs))
        warned = sum(bool(undeclared_noise(known, some, declared)) for some in drawn)
        show(f"Warnings of noise on 300 rows, with {declared} dB declared", f"{warned} of {runs}")


def drives(runs: int = 200) -> None:
    """How often the interval holds the certified policy's risk on 4,000 new drives."""
    from scipy.spatial import KDTree

    from riskbeam.analysis.studies.drives import by_drives, policy_of
    from riskbeam.calibration.losses.kinds import loss_tables
    from riskbeam.calibration.oce.inputs import Model
    from riskbeam.calibration.recipe import Inputs
    from riskbeam.calibration.stage import calibrated
    from riskbeam.measured.drive_dataset import write_drive_dataset
    from riskbeam.measured.reading.drive_test import read_drive_test
    from riskbeam.progress import Reporter
    from riskbeam.settings import Settings

    # The usual reserves and so the usual policy, with no time spent on why a target was missed.
    settings = Settings().changed(
        measured={"group": "drive"}, risk={"target": 99, "max_reserve": 0.25}
    )
    generator = np.random.default_rng(0)
    for lorries, count in itertools.product((0, 0.1), (12, 30, 100)):
        found = []
        xy, power, _ = (each[::10] for each in street(4000, generator, lorries))
        for _ in range(runs):
            with scratch() as folder:
                path = write_sweeps(folder / "sweeps.csv", *street(count, generator, lorries))
                table = read_drive_test(path, settings.measured)
                write_drive_dataset(folder / "dataset.h5", table, settings)
                with riskbeam.open_dataset(folder) as data:
                    stored = calibrated(inputs := Inputs(data, settings), Reporter())[0]
                    interval = by_drives(loss_tables(inputs)[0], stored, settings.seed)
                    at, known = data.training["estimated_position"], data.training["true_power"]
            near = KDTree(at[:, :2]).query(xy, 16)[1]
            model = Model(LOSS.of_power(known)[near], np.full(near.shape, 1 / 16))
            true = RISK.risk(
                np.take_along_axis(
                    LOSS.of_power(power), policy_of(stored)(model, np.ones((len(xy), 1), bool)), 1
                )[:, 0]
            )
            assert interval
            found.append((true, interval.low, interval.high))
        true, low, high = np.transpose(found)
        show(
            f"Interval across {count} drives, {lorries:.0%} lorries, risk {true.mean():.2f}",
            f"holds in {((low <= true) & (true <= high)).sum()} of {runs}, too low in "
            f"{(high < true).sum()}; median width {np.median(high - low):.2f}",
        )


def skewed(runs: int = 1000) -> None:
    """With a model that has seen no drive, as a traced one. Each drive has its own mean loss."""
    from riskbeam.calibration.oce.bounds.across_groups import Fold, risk_across_groups

    generator = np.random.default_rng(0)

    def drawn(count: int, spread: float) -> Fold:
        drive = np.repeat(np.arange(count), 40)
        losses = generator.exponential(generator.lognormal(-0.7, spread, count)[drive])
        return Fold(np.minimum(losses, 20), drive, np.ones(len(drive)))

    for spread, count in itertools.product((0.5, 1.5), (12, 30, 100)):
        true = RISK.risk(drawn(100_000, spread).losses)
        _, low, high = np.transpose(
            [risk_across_groups(RISK, [drawn(count, spread)], 0.95, generator) for _ in range(runs)]
        )
        held = ((low <= true) & (true <= high)).mean()
        result = f"holds in {held:.0%}, too low in {(high < true).mean():.0%}"
        show(f"Interval across {count} drives, log-normal with sigma {spread}", result)


def scene(runs: int = 15) -> None:
    """300 rows from a Munich with other materials, under the bundled site's model."""
    with scratch() as folder:
        xy, power = munich_rows(folder / "other", 48_000, OTHER_MATERIALS | {"seed": 1})
        fresh, found = slice(300 * runs, None), []
        for rows in np.arange(300 * runs).reshape(runs, -1):
            path = write_sweeps(folder / "sweeps.csv", xy[rows], power[rows])
            results = riskbeam.run_measured(path, folder, {"analysis.redraws": 1}, scene="munich")
            stored, beam_map = results.certificate, results.beam_map
            assert beam_map and not stored.warnings, stored.warnings
            true = RISK.risk(map_losses(beam_map, xy[fresh], power[fresh]))
            found.append((stored.upper_bound, beam_map.upper_bound, true))
    policy, mapped, true = np.transpose(found)
    for name, bounds in (("policy", policy), ("beam map", mapped)):
        result = f"certified in {(bounds <= 0.25).sum()} of {runs}, median {np.median(bounds):.3f}"
        show(f"300 rows with --scene munich: the {name}", result)
    show(
        "The map on fresh rows",
        f"risk {true.mean():.3f}, over its bound in {(true > mapped).sum()}",
    )


PARTS = {each.__name__: each for each in (select, alarms, noisy, drives, skewed, scene)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
