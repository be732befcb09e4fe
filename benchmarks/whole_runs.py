"""Whole processes, from the prompt to the prompt."""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from riskbeam.formats.certificate import read_certificate
from riskbeam.formats.dataset import open_dataset
from timing import COMMAND, process, show


def runs() -> None:
    """The default run. A first one compiles every kernel."""
    with tempfile.TemporaryDirectory() as home:
        caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), home)

        def run(*more: str, keep: bool = False) -> tuple[float, float]:
            if not keep:
                shutil.rmtree(Path(home, "out"), ignore_errors=True)
            return process(*COMMAND, "run", "--out", Path(home, "out"), *more, **caches)

        for label, repeats in (("the first time", 1), ("with kernels cached", 3)):
            taken, peak = sorted(run() for _ in range(repeats))[repeats // 2]
            show(f"the default run, {label}", f"{taken:.1f} s, {peak:.0f} MB")
        again = statistics.median(run(keep=True)[0] for _ in range(3))
        show("a rerun with nothing changed", f"{again:.2f} s, {again / taken:.0%} of that")
        changed = [run("--set", f"risk.alpha=0.{k}", keep=True)[0] for k in (1, 3, 4)]
        show("a rerun with another risk.alpha", f"{statistics.median(changed):.1f} s")


def stages() -> None:
    from tracing import stock_rate

    show("riskbeam --help", f"{min(process(*COMMAND, '--help')[0] for _ in range(3)):.2f} s")
    importing = (sys.executable, "-c", "import riskbeam.scenes.backend")
    show("start-up: importing Sionna", f"{min(process(*importing)[0] for _ in range(3)):.1f} s")
    with tempfile.TemporaryDirectory() as scratch:
        process(*COMMAND, "run", "--out", f"{scratch}/warm")
        tenfold = ("--set", "samples.calibration=120000 samples.test=480000")
        for stage in ("dataset", "calibrate", "figures"):
            taken, peak = sorted(
                process(*COMMAND, stage, "--out", f"{scratch}/{k}") for k in "abc"
            )[1]
            if stage == "dataset":
                result = f"{taken:.1f} s, {72_000 * 33 / stock_rate() / taken:,.0f} times"
                show("the default dataset, 72,000 x 33 channels", result)
            longer, higher = process(*COMMAND, stage, "--out", f"{scratch}/ten", *tenfold)
            show(
                f"{stage}: {taken:.1f} s and {peak:.0f} MB; with ten times the samples",
                f"{longer / taken:.1f} times the time, {higher / peak:.2f} times the memory",
            )


def cells() -> None:
    plain = "tracing.diffraction=false tracing.edge_diffraction=false"
    wanted = (
        ["munich_cell"],
        ["munich_cell", "--set", plain],
        ["munich_cell_28ghz"],
        ["munich_network"],
    )
    for scene, *more in wanted:
        with tempfile.TemporaryDirectory() as out:
            taken, peak = process(*COMMAND, "run", scene, "--out", out, *more)
            policy = read_certificate(Path(out, "certificate.json"))
        bounds = (
            f"{each.upper_bound:.3f} dB with {each.mean_size:.2f} beams"
            for each in (policy, policy.beam_map)
        )
        label = scene + " without diffraction" * bool(more)
        show(label, f"{taken:.0f} s, {peak:.0f} MB; " + "; the map ".join(bounds))


def pruning() -> None:
    """What `tracing.prune` saves of `munich_cell`'s dataset, and what it changes."""
    with tempfile.TemporaryDirectory() as name:
        found = []
        for share in (0, 0.0001, 0.001):
            out, pruned = Path(name, str(share)), ("--set", f"tracing.prune={share}")
            taken, _ = process(*COMMAND, "dataset", "munich_cell", "--out", out, *pruned)
            with open_dataset(out) as dataset:
                splits = (dataset.calibration, dataset.test)
                power = np.vstack([each["true_power"] for each in splits]).max(axis=1)
                paths = np.concatenate([each["path_count"] for each in splits]).mean()
            found.append((taken, power))
            whole, exact = found[0]
            change = np.abs(10 * np.log10(power[exact > 0] / exact[exact > 0]))
            quantiles = np.quantile(change, [0.5, 0.99, 1])
            show(
                f"pruning {share:g}: {taken / whole:.0%} of the time, {paths:.0f} paths",
                "a best beam changes by {:.4f} dB, 99 % {:.3f}, worst {:.2f}".format(*quantiles),
            )


PARTS = (runs, stages, cells, pruning)
