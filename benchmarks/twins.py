"""Twins against real and simulated measurements, through the commands that a user runs.

python benchmarks/twins.py scattered|blocks|rows|parts|new_site|speed FOLDER [DRAWS]
python benchmarks/twins.py beams|ideal_beams|certificate FOLDER [DRAWS]

FOLDER is what examples/public_data.py writes: `duke` for the first line, `street` for the second.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import riskbeam
from riskbeam.arrays import Floats, Indices
from riskbeam.measured.fitting.fit import SCATTERING
from riskbeam.scenes.catalog import open_experiment
from timing import COMMAND, process, show

FARTHEST, SQUARE, BLOCK = 800, 4, 100  # metres
Split = tuple[Indices, Indices]  # the squares that are fitted, and those that are tested


class Campus:
    """Each cell's mean dB in squares, without the repeated and the far rows of the walk test."""

    def __init__(self, folder: Path) -> None:
        self.scene, self.settings = (
            folder / "campus.osm",
            {"network.cells": str(folder / "cells.csv")},
        )
        rough = f"tracing.diffuse_reflection=true scene.scattering={SCATTERING}"  # as `fit` has it
        overrides = [f"network.cells={folder / 'cells.csv'}", rough]
        self.experiment = open_experiment(
            self.scene, overrides, {"diffraction": True, "over_roofs": True}
        )
        self.stations = {each.name: each.station for each in self.experiment.network.cells}
        rows = pd.read_csv(folder / "walk.csv").drop_duplicates()
        rows[["x", "y"]] = self.experiment.settings.scene.frame.to_metres(
            rows[["latitude", "longitude"]].values
        )
        rows = rows[np.hypot(*self.from_mast(rows)[:, :2].T) <= FARTHEST]
        rows["place"] = rows.groupby([rows.x // SQUARE, rows.y // SQUARE]).ngroup()
        rows["square"] = rows.groupby(["PCI", "place"]).ngroup()
        self.rows, means = rows, dict.fromkeys(("x", "y", "rsrp"), "mean")
        self.squares = rows.groupby("square").agg({"PCI": "first", "place": "first"} | means)

    def from_mast(self, rows: pd.DataFrame) -> Floats:
        users = np.column_stack([rows.x, rows.y, np.full(len(rows), 1.5)])
        return users - [self.stations[name].position for name in rows.PCI]

    def _drawn(self, among: pd.DataFrame, count: int, random: np.random.Generator) -> Indices:
        return among.groupby("PCI").sample(count, random_state=random).index.values

    def scattered(self, draw: int) -> list[Split]:
        fitted, place = (
            self._drawn(self.squares, 100, np.random.default_rng(draw)),
            self.squares.place,
        )
        return [(fitted, np.flatnonzero(~place.isin(place[fitted])))]

    def blocks(self, draw: int) -> list[Split]:
        random, squares = np.random.default_rng(draw), self.squares
        block = squares.groupby([squares.x // BLOCK, squares.y // BLOCK]).ngroup().values
        fold = (random.permutation(block.max() + 1) % 4)[block]
        splits = []
        for k in range(4):  # a square that a block's edge cuts is seen by no cell
            unseen = squares.place.isin(squares.place[fold == k])
            splits.append((self._drawn(squares[~unseen], 200, random), np.flatnonzero(fold == k)))
        return splits

    def baseline(self, fitted: Indices, tested: Indices) -> Floats:
        """Least squares on log distance, a sector's pattern and the cells, with a set kernel."""
        squares, toward = self.squares, self.from_mast(self.squares)
        facing = [self.stations[name].azimuth_deg for name in squares.PCI]
        off = (np.degrees(np.arctan2(toward[:, 1], toward[:, 0])) - facing + 180) % 360 - 180
        cells = pd.get_dummies(squares.PCI).values * 1.0
        known = cells[fitted].any(axis=0)
        cells = cells[:, known] + cells[:, ~known].sum(axis=1, keepdims=True) / known.sum()
        terms = np.column_stack(
            [np.log10(np.linalg.norm(toward, axis=1)), np.minimum(12 * (off / 65) ** 2, 30), cells]
        )
        level = terms @ np.linalg.lstsq(terms[fitted], squares.rsrp.values[fitted])[0]

        def kernel(rows: Indices) -> Floats:
            one, other = squares.iloc[rows], squares.iloc[fitted]
            metres = cdist(one[["x", "y"]], other[["x", "y"]])
            same = np.array(one.PCI)[:, None] == np.array(other.PCI)
            return same * (32 * np.exp(-metres / 60) + 8 * np.exp(-metres / 10))

        left = (squares.rsrp.values - level)[fitted]
        return level[tested] + kernel(tested) @ np.linalg.solve(
            kernel(fitted) + 16 * np.eye(len(fitted)), left
        )

    def twin(self, table: pd.DataFrame, tested: Indices) -> Floats:
        """(tested, 3): RSRP, and the ends of its interval."""
        at = self.squares.iloc[tested]
        with tempfile.TemporaryDirectory() as out:
            table.to_csv(f"{out}/walk.csv", index=False)
            twin = riskbeam.run_fit(
                self.scene, f"{out}/walk.csv", f"{out}/twin", self.settings
            ).twin
            found = pd.read_csv(
                riskbeam.run_coverage(twin, at[["x", "y"]].values, f"{out}/map").path
            )
        return np.array(
            [
                [found[f"{end}_dbm_{name}"][k] for end in ("rsrp", "low", "high")]
                for k, name in enumerate(at.PCI)
            ]
        )

    def score(self, tested: Indices, predicted: Floats) -> float:
        squares = self.squares.iloc[tested]
        return float(((squares.rsrp - predicted) ** 2).groupby(squares.PCI).mean().pow(0.5).mean())

    def compare(self, label: str, draws: list[list[Split]], of_rows: bool = False) -> None:
        """With `of_rows`, the twin is fitted to the squares' own readings, not their means."""
        found = []
        for splits in draws:
            tested = np.concatenate([each for _, each in splits])
            tables = (
                self.rows[self.rows.square.isin(k)][["PCI", "x", "y", "device", "rsrp"]]
                if of_rows
                else self.squares.iloc[k][["PCI", "x", "y", "rsrp"]]
                for k, _ in splits
            )
            level, low, high = np.vstack(
                [self.twin(table, k) for table, (_, k) in zip(tables, splits, strict=True)]
            ).T
            theirs = np.concatenate([self.baseline(*each) for each in splits])
            single = self.rows.join(
                pd.DataFrame({"low": low, "high": high}, tested), "square", "inner"
            )
            held = (
                self.squares.rsrp.iloc[tested].between(low, high),
                single.rsrp.between(single.low, single.high),
            )
            found.append(
                [self.score(tested, level), self.score(tested, theirs), *(k.mean() for k in held)]
            )
            show(f"  draw {len(found)}", " ".join(f"{each:.3f}" for each in found[-1]))
        ours, theirs, means, singles = np.transpose(found)
        gain, error = np.mean(theirs - ours), np.std(theirs - ours) / max(len(found) - 1, 1) ** 0.5
        show(
            label,
            f"{ours.mean():.2f} dB; baseline {theirs.mean():.2f}; gain {gain:.2f} +- {error:.2f}",
        )
        show(
            "  the 90 % intervals hold",
            f"{means.mean():.1%} of squares, {singles.mean():.1%} of rows",
        )

    @cached_property
    def model(self) -> object:
        from riskbeam.measured.fitting.arrivals import traced_arrivals
        from riskbeam.measured.fitting.levels.model import LevelModel
        from riskbeam.measured.fitting.squares import Squares
        from riskbeam.scenes.site import load_site
        from riskbeam.simulate.network.beam_power import BeamPower

        site, xy, dbm = (
            load_site(self.experiment, users=False),
            self.squares[["x", "y"]].values,
            self.squares.rsrp.values,
        )
        cell = np.array([list(self.stations).index(name) for name in self.squares.PCI])
        squares = Squares(
            xy, cell, 0 * cell, dbm, 0 * cell + 1, dbm, SQUARE, 0, np.ones(1), -np.inf
        )
        beams = BeamPower(site.stations[0], self.experiment.codebook.weights)
        return LevelModel(site.cells, beams, squares, traced_arrivals(site, xy, cell)[0])


def scattered(folder: Path, draws: int = 24) -> None:
    campus = Campus(folder)
    campus.compare("scattered", [campus.scattered(k) for k in range(draws)])


def blocks(folder: Path, draws: int = 8) -> None:
    campus = Campus(folder)
    campus.compare("blocks", [campus.blocks(k) for k in range(draws)])


def rows(folder: Path, draws: int = 1) -> None:
    campus = Campus(folder)
    campus.compare(
        "scattered, single readings", [campus.scattered(k) for k in range(2 * draws)], True
    )
    campus.compare("blocks, single readings", [campus.blocks(k) for k in range(draws)], True)


def new_site(folder: Path, draws: int = 4) -> None:
    """Each mast is predicted from 200 squares of each cell of the other."""
    campus = Campus(folder)
    squares, south = campus.squares, campus.squares.PCI < "E"
    splits = [
        [
            (campus._drawn(squares[~own], 200, np.random.default_rng(k)), np.flatnonzero(own))
            for own in (south, ~south)
        ]
        for k in range(draws)
    ]
    campus.compare("a site that was not measured", splits)


def parts(folder: Path, draws: int = 8) -> None:
    """Each step of the fit by itself, on the same draws."""
    from riskbeam.measured.fitting.levels import validation
    from riskbeam.measured.fitting.levels.judging import Judge
    from riskbeam.measured.fitting.levels.unknowns import ALL, SIMPLER
    from riskbeam.simulate.engine.channels import Route
    from riskbeam.twins.corrections import Propagation

    campus = Campus(folder)

    def predicted(step: object, fitted: Indices, tested: Indices) -> Floats:
        if step == "baseline":
            return np.array([np.nan * tested, campus.baseline(fitted, tested)])
        model, seen = (
            campus.model[np.append(fitted, tested)],
            np.arange(len(fitted) + len(tested)) < len(fitted),
        )
        if step == "baseline, its kernel fitted":
            trend = validation.baseline(model, seen)
        else:
            if step in ("no diffuse paths", "no rays"):  # the background stays
                paths = model.arrivals.paths
                kept = paths.route != Route.DIFFUSE
                kept = paths.route == Route.BACKGROUND if step == "no rays" else kept
                field = paths.field * kept[:, None]
                model, step = (
                    replace(
                        model, arrivals=replace(model.arrivals, paths=replace(paths, field=field))
                    ),
                    ALL,
                )
            judge = Judge(model[seen], Propagation(), (), np.random.default_rng(0))
            trend = validation.Trend.of(judge.fit(model[seen], step), model)
        found = validation.held_out([trend], model, seen * 1, ~seen)
        return np.array([found.alone_dbm, found.kriged_dbm])[:, ~seen]

    show("RMSE in dB: alone; kriged", "scattered    blocks")
    for step in (
        "baseline",
        "baseline, its kernel fitted",
        *SIMPLER,
        ALL,
        "no diffuse paths",
        "no rays",
    ):
        scores = []
        for protocol in (campus.scattered, campus.blocks):
            found = []
            for splits in map(protocol, range(draws)):
                tested = np.concatenate([each for _, each in splits])
                found.append(
                    [
                        campus.score(tested, k)
                        for k in np.hstack([predicted(step, *each) for each in splits])
                    ]
                )
            scores.append("{:.2f}; {:.2f}".format(*np.mean(found, axis=0)))
        show(getattr(step, "words", step), "   ".join(scores))


def speed(folder: Path) -> None:
    """All rows, as a whole process, beside the coverage that it then gives."""
    with tempfile.TemporaryDirectory() as out:
        scene = (folder / "campus.osm", "--set", f"network.cells={folder / 'cells.csv'}")
        plain, _ = process(*COMMAND, "coverage", *scene, "--out", f"{out}/plain")
        taken, peak = process(*COMMAND, "fit", *scene, folder / "walk.csv", "--out", f"{out}/twin")
        show(
            "fit, with its tracing",
            f"{taken:.0f} s, {peak:.0f} MB; {taken / plain:.2f} times coverage",
        )
        taken, peak = process(*COMMAND, "coverage", f"{out}/twin/twin.toml", "--out", f"{out}/map")
        show(
            "coverage of the twin",
            f"{taken:.0f} s, {peak:.0f} MB; {taken / plain:.2f} times the scene's",
        )


def _street_twin(
    folder: Path, out: str, draw: int, count: int, settings: dict
) -> tuple[Path, pd.DataFrame]:
    """And the other sweeps, in random order."""
    sweeps = pd.read_csv(folder / "sweeps.csv").sample(frac=1, random_state=draw)
    sweeps[:count].to_csv(f"{out}/few.csv", index=False)
    return riskbeam.run_fit(
        folder / "site.toml", f"{out}/few.csv", f"{out}/twin", settings
    ).twin, sweeps[count:]


def beams(folder: Path, draws: int = 20, settings: dict | None = None) -> None:
    """Among the 16 beams 1, 5, 9 and so on, as the published figures are."""
    for count in (20, 100):
        found = []
        for draw in range(draws):
            with tempfile.TemporaryDirectory() as out:
                twin, rest = _street_twin(folder, out, draw, count, settings or {})
                table = riskbeam.run_coverage(
                    twin, rest.values[:, :2], f"{out}/map", {"beams.shortlist": 64}
                )
                lists = np.array([each.split() for each in pd.read_csv(table.path).beams], int)
                known = pd.read_csv(f"{out}/few.csv").values
            nearest = known[cdist(rest.values[:, :2], known[:, :2]).argmin(axis=1), 3::4]
            orders = (lists[lists % 4 == 1].reshape(-1, 16) // 4, np.argsort(-nearest))
            hits = [each == rest.values[:, 3::4].argmax(axis=1)[:, None] for each in orders]
            found.append([100 * each[:, :k].any(axis=1).mean() for each in hits for k in (1, 2)])
        mean, least = np.mean(found, axis=0), np.min(found, axis=0)
        show(
            f"top-1; top-2 from {count} sweeps",
            "{:.1f}; {:.1f} %, the nearest row {:.1f}; {:.1f}".format(*mean),
        )
        show("  in the worst draw", "{:.1f}; {:.1f} %".format(*least))


def ideal_beams(folder: Path, draws: int = 5) -> None:
    """Without the measured patterns: 16 antennas, and the built-in codebook."""
    beams(folder, draws, {"beams.patterns": None, "base_station.antennas": 16})


def certificate(folder: Path, draws: int = 20, tested: int = 20) -> None:
    """A twin from 20 sweeps, and 300 more to certify it. The rest test the map.

    `tested` is the percentage of the 300 that the report keeps for its own tests.
    """
    asked = {"beams.loss": "power_db", "beams.cap_db": 10, "beams.shortlist": 3, "risk.target": 1.5}
    asked["measured.split"] = [0, 1 - tested / 100, tested / 100]
    found = []
    for draw in range(draws):
        with tempfile.TemporaryDirectory() as out:
            twin, rest = _street_twin(folder, out, draw, 20, {})
            rest[:300].to_csv(f"{out}/more.csv", index=False)
            results = riskbeam.run_measured(
                f"{out}/more.csv", f"{out}/run", asked | {"analysis.redraws": 2}, scene=twin
            )
        fresh, stored = rest.values[300:], results.certificate
        lists = results.beam_map.shortlist(fresh[:, :2])
        used = np.where(lists >= 0, np.take_along_axis(fresh[:, 2:], lists, axis=1), 0).max(axis=1)
        loss = np.sort(
            np.minimum(10 * np.log10(fresh[:, 2:].max(axis=1)[used > 0] / used[used > 0]), 10)
        )
        risk = loss[-len(loss) // 5 :].mean()
        found.append(
            [
                stored.certified,
                stored.beam_map.certified,
                risk > stored.beam_map.upper_bound,
                stored.upper_bound,
                stored.mean_size,
                risk,
            ]
        )
        show(f"  draw {len(found)}", " ".join(f"{each:.3g}" for each in found[-1]))
    counts, medians = np.sum(found, axis=0)[:3], np.median(found, axis=0)[3:]
    show(
        f"of {draws}: certified; the map too; over its bound on fresh rows",
        "{:.0f}; {:.0f}; {:.0f}".format(*counts),
    )
    show(
        "medians: bound; beams; the map's risk on fresh rows",
        "{:.2f} dB; {:.2f}; {:.2f} dB".format(*medians),
    )


PARTS = (scattered, blocks, rows, parts, new_site, speed, beams, ideal_beams, certificate)

if __name__ == "__main__":
    known = {each.__name__: each for each in PARTS}
    if len(sys.argv) < 3 or sys.argv[1] not in known:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    known[sys.argv[1]](Path(sys.argv[2]).resolve(), *map(int, sys.argv[3:]))
