"""The figures about cells and bounds that are no matter of speed.

python benchmarks/guarantees.py [planned] [band] [fresh] [stronger] [baselines]
"""

import shutil
import statistics
import sys
import tempfile

import h5py
import numpy as np

import riskbeam
from riskbeam.beams.codebooks import codebook
from riskbeam.calibration import CVaR
from riskbeam.scenes.catalog import open_experiment
from timing import show

CELLS = ("munich_cell", "munich_cell_28ghz")


def planned() -> None:
    for n in (200, 400):
        bounds = []
        for seed in range(15):
            chosen = {
                "seed": seed,
                "samples": {"calibration": n, "test": 1},
                "risk.bound": "planned",
            }
            with tempfile.TemporaryDirectory() as out:
                found = riskbeam.run("munich", out, chosen, figures=False).certificate
            bounds.append((found.upper_bound, min(found.all_bounds["betting"])))
        ours, betting = map(statistics.median, zip(*bounds, strict=True))
        show(
            f"munich, {n} samples, median of 15 seeds", f"planned {ours:.3f}, betting {betting:.3f}"
        )


def band(users: int = 48) -> None:
    """Without diffraction, of which no single run of the stock solver is complete."""
    from riskbeam.scenes.backend import rt
    from riskbeam.scenes.site import load_site
    from riskbeam.simulate.jobs.chunks import Chunk
    from riskbeam.simulate.radio_map import MapSampler

    for name in CELLS:
        site = load_site(open_experiment(name, ["tracing={}"]))
        sampler = MapSampler(site, codebook(site.settings))
        beams = sampler.book.weights
        traced, scene = sampler(Chunk("test", 0, 4 * users)), sampler.engine.world.scene
        rows = np.flatnonzero(traced["path_count"])[:users]
        scene.add(sampler.engine.source.transmitter)
        scene.tx_array, scene.rx_array = sampler.engine.arrays
        offsets = ((np.arange(128) - 63.5) / 128 * site.settings.link.bandwidth_hz).tolist()
        stock, counts = [], []
        for some in rows.reshape(-1, 4):
            for k, position in enumerate(traced["true_position"][some].tolist()):
                scene.add(rt.Receiver(f"user{k}", position))
            paths = rt.PathSolver()(scene, samples_per_src=4_000_000, refraction=False)
            channel = paths.cfr(offsets, normalize_delays=False, out_type="numpy")[:, 0, 0, :, 0]
            stock += list((np.abs(beams.conj() @ channel) ** 2).mean(axis=2))
            counts += paths.valid.numpy().sum(axis=(1, 2)).tolist()
            for receiver in list(scene.receivers):
                scene.remove(receiver)
        power = traced["true_power"][rows]
        errors = np.abs(10 * np.log10(power / np.maximum(stock, 1e-30)))
        worst = np.where(power >= power.max(axis=1, keepdims=True) / 100, errors, 0).max(axis=1)
        alike = traced["path_count"][rows] == counts
        show(
            f"{name}: worst beam within 20 dB of the best, {users} users",
            f"median {np.median(worst):.4f} dB; worst {worst[alike].max():.3f} dB at the "
            f"{alike.sum()} with as many paths, {worst.max():.3f} dB at all",
        )


def fresh() -> None:
    """The beam map of seed 0, on the served users of seed 1."""
    for name in CELLS:
        with tempfile.TemporaryDirectory() as out:
            beam_map = riskbeam.run(name, out, {"samples.test": 1}, figures=False).beam_map
            other = {"seed": 1, "samples.calibration": 100, "model.step": 20}
            riskbeam.run(name, out, other, figures=False)
            with riskbeam.open_dataset(out) as dataset:
                positions, power = dataset.test["estimated_position"], dataset.test["true_power"]
        served = power.max(axis=1) >= open_experiment(name).settings.link.least_gain
        lists, power = beam_map.shortlist(positions[served]), power[served]
        kept = np.where(lists >= 0, np.take_along_axis(power, lists, axis=1), 0).max(axis=1)
        risk = CVaR(0.2).risk(-10 * np.log10(np.maximum(kept / power.max(axis=1), 0.01)))
        result = f"{risk:.3f} dB on {served.sum():,} users; its bound is {beam_map.upper_bound:.3f}"
        show(f"{name}: the beam map on another seed", result)


def stronger() -> None:
    """Certified on seed 0, and tested on the users of seed 1; then certified on those."""
    with tempfile.TemporaryDirectory() as out:
        for seed in (0, 1):
            riskbeam.run("munich_cell", f"{out}/{seed}", {"seed": seed}, figures=False)
        mixed = shutil.copy(f"{out}/0/dataset.h5", out)
        with h5py.File(mixed, "r+") as file, h5py.File(f"{out}/1/dataset.h5") as other:
            for name, values in other["test"].items():
                file["test"][name][...] = values
        for key, value in (
            ("risk.shift", 1),
            ("risk.zones", [50, 100, 175]),
            ("risk.shift", 2),
            ("beams.reading_error_db", 1.5),
        ):
            results = riskbeam.run(dataset=mixed, out=f"{out}/mixed", settings={key: value})
            again = riskbeam.run("munich_cell", f"{out}/1", {"seed": 1, key: value}, figures=False)
            stored, summary = results.certificate, results.summary
            print(f"{key} = {value}")
            for name, found, risk, zones in (
                ("policy", stored, summary.policies["oce"].test_risk, summary.zones),
                ("beam map", stored.beam_map, summary.beam_map.test_risk, summary.beam_map.zones),
            ):
                _show_verdict(f"  the {name}", found, risk)
                for zone, test in zip(found.zones or (), zones or (), strict=True):
                    _show_verdict(f"    {zone.name}", zone, test.test_risk)
            show("  the worst place", "{0.name}: {0.test_risk:.3f}".format(summary.worst_places[0]))
            _show_verdict("  certified on seed 1", again.certificate, np.nan)


def _show_verdict(name: str, found: object, risk: float) -> None:
    stated = "{0.certified}, n {0.n}, {0.mean_size:.2f} beams, bound {0.upper_bound:.3f}"
    show(name, f"{stated.format(found)}, test {risk:.3f}")


def baselines() -> None:
    for name, settings in ((CELLS[0], {}), (CELLS[0], {"tracing": None}), (CELLS[1], {})):
        with tempfile.TemporaryDirectory() as out:
            results = riskbeam.run(name, out, settings)
        stored, summary = results.certificate, results.summary
        print(f"{name} {settings or ''}: {stored.served}")
        _show_verdict("  the beam map", stored.beam_map, summary.beam_map.test_risk)
        _show_verdict("  the policy", stored, summary.policies["oce"].test_risk)
        for policy, each in summary.policies.items():
            show(f"  {policy}", f"{each.test_risk:.3f} dB with {each.mean_size:.2f} beams")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (planned, band, fresh, stronger, baselines)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
