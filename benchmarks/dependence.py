"""How often rows are said to depend on each other, where they do and where they do not.

python benchmarks/dependence.py [RUNS]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from riskbeam.arrays import Floats
from riskbeam.measured.independence import dependence
from timing import show

Rows = tuple[Floats, Floats]  # reported positions, and the beams' powers in dB
STREET, SQUARE = (100, 4), (300, 300)
ORDERS = ("in turn", "any order in a tick", "own rates", "at random")


def heard(true: Floats, area: tuple[int, int], generator: Generator) -> Floats:
    """By 16 beams, from a station beside the area."""
    toward = true - (area[0] / 2, -40)
    distance = np.linalg.norm(toward, axis=1, keepdims=True)
    lobe = np.maximum(-150 * (toward[:, :1] / distance - np.linspace(-1, 1, 16)) ** 2, -20)
    return (lobe - 20 * np.log10(distance) - 30 + generator.normal(0, 1, lobe.shape)).round(1)


def devices(count: int, n: int, order: str, generator: Generator) -> Rows:
    """Each has its own bias of 3 m, and moves 0.5 to 10 m between its rows."""
    area, ticks = (STREET, SQUARE)[generator.integers(2)], np.arange(n)[:, None]
    time = {
        "in turn": ticks + np.arange(count) / count,
        "any order in a tick": ticks + generator.random((n, count)),
        "own rates": (ticks + generator.random(count)) * generator.uniform(0.5, 2, count),
        "at random": generator.exponential(1, (n, count)).cumsum(axis=0),
    }[order]
    tick, device = np.divmod(time.argsort(axis=None)[:n], count)
    heading = generator.uniform(0, 2 * np.pi, count) * (area == SQUARE)
    velocity = 0.5 * 20 ** generator.random() * np.column_stack([np.cos(heading), np.sin(heading)])
    along = generator.uniform(0, 2, (count, 2))[device] * area
    along += time[tick, device, None] * velocity[device]
    true = np.abs(along % np.multiply(2, area) - area)
    error = generator.normal(0, 3, (count, 2))[device] + generator.normal(0, 0.3, (n, 2))
    return (true + error).round(1), heard(true, area, generator)


def _in_square(n: int, generator: Generator) -> Floats:
    return generator.uniform(0, SQUARE, (n, 2))


PLACES: dict[str, Callable[[int, Generator], Floats]] = {
    "a square": _in_square,
    "a street": lambda n, g: g.uniform(0, STREET, (n, 2)),
    "a line": lambda n, g: g.uniform(0, (300, 0), (n, 2)),
    "two hot spots": lambda n, g: _in_square(2, g)[g.integers(2, size=n)] + g.normal(0, 3, (n, 2)),
    "whole metres": lambda n, g: g.integers(0, 12, (n, 2)).astype(float),
    "a few far off": lambda n, g: g.standard_cauchy((n, 2)),
    "sorted by x": lambda n, g: np.unique(_in_square(n, g), axis=0),
}


def independent(places: str, n: int, generator: Generator) -> Rows:
    reported = PLACES[places](n, generator).round(2)
    return reported, heard(reported + generator.normal(0, 3, (n, 2)), SQUARE, generator)


def warnings_on(rows: Rows) -> list[str]:
    position, db = rows
    level = db.max(axis=1)
    return dependence(position, None, level, 10 ** ((db - level[:, None]) / 10))


def warned(table: Callable[[Generator], Rows], runs: int) -> int:
    return sum(bool(warnings_on(table(np.random.default_rng(seed)))) for seed in range(runs))


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    for n in (300, 1200):
        for order in ORDERS:
            found = [warned(partial(devices, count, n, order), runs) for count in range(2, 31)]
            worst = f"at worst {min(found)} of {runs}, for {2 + np.argmin(found)} devices"
            show(f"{n:,} rows of 2 to 30 devices, {order}", f"{np.mean(found) / runs:.1%}; {worst}")
    for places in PLACES:
        found = [warned(partial(independent, places, n), runs) for n in (40, 300, 1200, 5000)]
        show(f"Independent rows, {places}", f"{sum(found)} of {4 * runs}")
