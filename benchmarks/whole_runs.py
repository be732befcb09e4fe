"""Whole processes, from the prompt to the prompt."""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from riskbeam.formats.certificate import read_certificate
from riskbeam.formats.dataset import open_dataset
from timing import COMMAND, RELEASED, process, show, unpack_release


def runs() -> None:
    """The default run, in turn with the released commit's. A first run compiles every kernel."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        paths = {"then": str(unpack_release(scratch)), "now": ""}

        def run(version: str, *more: str, keep: bool = False) -> tuple[float, float]:
            home, out = str(scratch / version), scratch / version / "out"
            if not keep:
                shutil.rmtree(out, ignore_errors=True)
            caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), home)
            Path(home).mkdir(exist_ok=True)
            return process(
                *COMMAND, "run", "--out", out, *more, **caches, PYTHONPATH=paths[version]
            )

        for label, repeats in (("the first time", 1), ("with kernels cached", 3)):
            found = [(run("then"), run("now")) for _ in range(repeats)]
            (then, _), (now, peak) = (
                sorted(each)[repeats // 2] for each in zip(*found, strict=True)
            )
            result = f"{now:.1f} s, {peak:.0f} MB; {now / then:.0%} of {RELEASED}'s {then:.1f} s"
            show(f"the default run, {label}", result)
        again = statistics.median(run("now", keep=True)[0] for _ in range(3))
        show("a rerun with nothing changed", f"{again:.2f} s, {again / now:.0%} of that")
        changed = [run("now", "--set", f"risk.alpha=0.{k}", keep=True)[0] for k in (1, 3, 4)]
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


def cell_beside_release(turns: int = 4) -> None:
    """`munich_cell`, by turns with the released commit, which prunes nothing. Each has run once."""
    with tempfile.TemporaryDirectory() as name:
        folders = {version: Path(name, version) for version in ("then", "now")}
        paths, times = {"then": str(unpack_release(Path(name))), "now": ""}, []
        for version, out in [*folders.items()] * (turns + 1):
            shutil.rmtree(out, ignore_errors=True)
            caches = {"XDG_CACHE_HOME": f"{out}-cache", "PYTHONPATH": paths[version]}
            times.append(process(*COMMAND, "run", "munich_cell", "--out", out, **caches))
        (then, _), (now, peak) = np.median(np.reshape(times[2:], (turns, 2, 2)), axis=0)
        result = f"{now:.1f} s, {peak:.0f} MB; {now / then:.0%} of {RELEASED}'s {then:.1f} s"
        show("munich_cell", result)
        powers = []
        for version, out in folders.items():
            found = read_certificate(out / "certificate.json")
            show(f"  {version}", f"{found.upper_bound:.3f} dB; {found.served.share:.2%} served")
            with open_dataset(out) as dataset:
                splits = (dataset.calibration, dataset.test)
                powers.append(np.vstack([each["true_power"] for each in splits]).max(axis=1))
        change = np.abs(10 * np.log10(powers[1][powers[0] > 0] / powers[0][powers[0] > 0]))
        quantiles = np.quantile(change, [0.5, 0.99, 1])
        show(
            "  a best beam's change in dB",
            "median {:.4f}, 99 % {:.3f}, worst {:.2f}".format(*quantiles),
        )


PARTS = (runs, stages, cells, cell_beside_release)
