"""What needs new rays: where the masts stand, how high the buildings are, and of what.

Each is searched by a quick look. Whether the best stays is for held-out blocks to say.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.measured.fitting.arrivals import Arrivals, direct_arrivals, standing, traced_arrivals
from riskbeam.measured.fitting.levels.estimating import Screen, fit_levels
from riskbeam.measured.fitting.levels.judging import Candidate
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.levels.unknowns import Unknowns
from riskbeam.measured.fitting.solving import NARROWED, REACH, Prior, Priors
from riskbeam.measured.fitting.squares import SIDE
from riskbeam.scenes.checks import station_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.placing.probing import UPRIGHT
from riskbeam.scenes.site import Site, load_site
from riskbeam.settings import MaterialSettings
from riskbeam.settings.site import LOBES
from riskbeam.simulate.engine.channels import MaterialSets, Route
from riskbeam.simulate.engine.device import one_thread
from riskbeam.simulate.network.masts import Masts, by_mast
from riskbeam.stations import RadioCell
from riskbeam.twins.summary import FittedValue

WORTH_TRACING, ON_THE_WAY = 12.0, 2.0  # gains in chi-squared: of a change, and of a further one
MOST_ROUNDS = 6
MAST = Priors([Prior(0, 10), Prior(0, 10), Prior(0, 5)])  # metres in x, y and z
STRIDES = (16, 8, 4, 2)
MOST_STRIDES = 4  # of each length
MOVES = np.array(
    [(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y] + [(0, 0, 0.5), (0, 0, -0.5)]
)
HEIGHTS = np.array([1, 0.5, 0.7, 1.4, 2])  # times the one that is assumed
HEIGHT_SPREAD = 0.4  # of its logarithm
KINDS = ("wood", "concrete", "metal")  # from one that hardly reflects to one that reflects all
MOST_MATERIALS = 3
LEAST_SHARE = 0.1  # of the power, on paths that meet a material


@dataclass(frozen=True)
class Trial:
    """A scene as it may be. Its site lists every cell as a network's."""

    experiment: Experiment
    site: Site
    places: dict[str, dict[str, FittedValue]] = field(default_factory=dict)  # of moved cells
    building_height: FittedValue | None = None
    materials: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, experiment: Experiment, site: Site) -> "Trial":
        settings = site.settings.changed(base_station={"position": None})
        return cls(experiment, replace(site, settings=settings, network=site.cells, twin=None))

    def with_cells(self, cells: list[RadioCell]) -> "Trial":
        return replace(self, site=replace(self.site, network=tuple(cells)))

    def rebuilt(self, experiment: Experiment) -> "Trial | None":
        """None if a mast could not stand in that scene."""
        site = load_site(experiment, users=False)
        if site.problems or any(station_problems(site.ground, k) for k in self.site.stations):
            return None
        site = Trial.of(experiment, site).with_cells(list(self.site.cells)).site
        return replace(self, experiment=experiment, site=site)

    def traced(self, model: LevelModel) -> LevelModel:
        (arrivals,) = traced_arrivals(self.site, model.squares.xy, model.squares.cell)
        return replace(model, cells=self.site.cells, arrivals=arrivals)


def moved(cell: RadioCell, shift: Floats) -> RadioCell:
    x, y, z = np.add(cell.station.position, shift).round(3).tolist()
    return replace(cell, station=replace(cell.station, position=(x, y, z)))


class _Unsearched:
    """The sample's model in a scene, without the rays that need a search."""

    def __init__(self, site: Site, sample: LevelModel) -> None:
        self._site, self._sample = site, sample
        self._positions = standing(site, sample.squares.xy)
        self._masts = Masts(site, self._positions[:0])
        self.heard = [k for k in by_mast(site.cells) if np.isin(sample.squares.cell, k).any()]

    def of_mast(self, cells: list[int], shift: Floats) -> tuple[LevelModel, Indices]:
        """And its rows."""
        rows, site = np.flatnonzero(np.isin(self._sample.squares.cell, cells)), self._site
        source, squares = shift + site.stations[cells[0]].position, self._sample.squares[rows]
        way, parts = self._masts.way_from(source), []
        for k in np.unique(squares.cell):
            own, hertz = np.flatnonzero(squares.cell == k), site.cells[k].frequency_hz
            found = direct_arrivals(way, site.ground, source, self._positions[rows[own]], hertz)
            parts.append((own, found))
        return replace(self._sample, squares=squares, arrivals=Arrivals.gathered(parts)), rows

    def model(self, shifts: Floats | None = None) -> LevelModel:
        """`shifts` is (heard masts, 3)."""
        shifts = np.zeros((len(self.heard), 3)) if shifts is None else shifts
        parts = map(self.of_mast, self.heard, shifts)
        arrivals = Arrivals.gathered((rows, each.arrivals) for each, rows in parts)
        return replace(self._sample, arrivals=arrivals)

    def screen(self, unknowns: Unknowns, shifts: Floats | None = None) -> Screen:
        model = self.model(shifts)
        return Screen(model, fit_levels(model, unknowns))


@one_thread()
def other_positions(trial: Trial, now: Candidate) -> Trial | None:
    """A screen is good only near its own fit, so the search goes on from each move."""
    quick, scale = (
        _Unsearched(trial.site, now.model[now.judge.sample]),
        now.model.squares.side / SIDE,
    )
    cells, shifts = list(trial.site.cells), np.zeros((len(quick.heard), 3))
    places: dict[str, dict[str, FittedValue]] = {}

    def cost_of(own: list[int], screen: Screen, *shift: float) -> float:
        if station_problems(trial.site.ground, moved(cells[own[0]], np.array(shift)).station):
            return np.inf
        prior = sum(MAST.z_of(k, each / scale) ** 2 for k, each in enumerate(shift))
        return screen(*quick.of_mast(own, np.array(shift))) + float(prior)

    waiting = list(range(len(shifts)))
    for _ in range(MOST_ROUNDS):
        screen = quick.screen(now.fit.unknowns, shifts)
        for k in list(waiting):
            own = quick.heard[k]
            cost = cache(partial(cost_of, own, screen))
            best = _descended(cost, shifts[k], scale)
            if cost(*best) > cost(*shifts[k]) - (ON_THE_WAY if shifts[k].any() else WORTH_TRACING):
                waiting.remove(k)
            else:
                shifts[k] = best
            if shifts[k].any():
                found = _place(cost, cells[own[0]].station.position, shifts[k], scale)
                places |= {cells[each].name: found for each in own}
        if not waiting:
            break
    for own, shift in zip(quick.heard, shifts, strict=True):
        for k in own if shift.any() else ():
            cells[k] = moved(cells[k], shift)
    return replace(trial.with_cells(cells), places=places) if places else None


def _place(
    cost: Callable[..., float], stated: tuple[float, ...], shift: Floats, scale: float
) -> dict[str, FittedValue]:
    offsets, found = scale * np.array([0, *STRIDES, *np.negative(STRIDES)]), {}
    for k, name in enumerate(("x_m", "y_m", "z_m")):
        costs = np.array([cost(*(shift + each * np.eye(3)[k])) for each in offsets])
        error = float(np.hypot(_deviation(offsets, costs), scale * STRIDES[-1] / 2))
        value, reach = float(stated[k] + shift[k]), REACH * error
        pinned = bool(error < NARROWED * scale * MAST.spread[k])
        found[name] = FittedValue(value, value - reach, value + reach, stated[k], pinned)
    return found


def _descended(cost: Callable[..., float], best: Floats, scale: float) -> Floats:
    for stride in STRIDES:
        for _ in range(MOST_STRIDES):
            earlier, best = (
                best,
                min([best, *(best + scale * stride * MOVES)], key=lambda k: cost(*k)),
            )
            if best is earlier:
                break
    return best


def _deviation(values: Floats, costs: Floats) -> float:
    """From the first value, where each has that chi-squared."""
    return float(
        np.sqrt(np.average((values - values[0]) ** 2, weights=np.exp((costs.min() - costs) / 2)))
    )


def has_assumed_heights(trial: Trial) -> bool:
    return bool(getattr(trial.experiment.source, "assumed_heights", 0)) and trial.site.over_roofs


def other_heights(trial: Trial, now: Candidate) -> Trial | None:
    """Of the buildings that the map gives none."""
    settings, sample = trial.experiment.settings, now.model[now.judge.sample]
    screen = _Unsearched(trial.site, sample).screen(now.fit.unknowns)
    stated = settings.scene.building_height
    trials, costs = {stated: trial}, {stated: 0.0}
    for height in np.clip(stated * HEIGHTS[1:], 1, 1000).round(1).tolist():
        scene = settings.scene.model_copy(update={"building_height": height})
        changed = replace(trial.experiment, settings=settings.model_copy(update={"scene": scene}))
        if other := trial.rebuilt(changed):
            prior = (np.log(height / stated) / HEIGHT_SPREAD) ** 2
            trials[height], costs[height] = (
                other,
                screen(_Unsearched(other.site, sample).model()) + prior,
            )
    best, *_ = heights = sorted(costs, key=costs.__getitem__)
    if costs[best] > -WORTH_TRACING:
        return None
    error = _deviation(np.log(heights), np.array([costs[k] for k in heights]))
    factor = float(
        np.exp(REACH * np.hypot(error, np.log(HEIGHTS[3]) / 3))
    )  # the heights' own steps
    found = FittedValue(best, best / factor, best * factor, stated, True)
    return replace(trials[best], building_height=found)


def materials_matter(now: Candidate) -> bool:
    shares = now.model[now.judge.sample].shares(now.fit.unknowns, now.fit.posterior.z)
    return bool(
        shares[[Route.SPECULAR, Route.BENT, Route.OTHER, Route.DIFFUSE]].sum() > LEAST_SHARE
    )


def other_materials(trial: Trial, now: Candidate) -> Trial | None:
    """The one change that gains most."""
    site, sample, changes = (
        trial.site,
        now.model[now.judge.sample],
        list(_material_changes(trial.site)),
    )
    if not changes:
        return None
    sets = [each for *_, each in changes]
    found = traced_arrivals(site, sample.squares.xy, sample.squares.cell, sets)
    screen = Screen(sample, now.fit)
    costs = [screen(replace(sample, arrivals=each)) for each in found]
    if min(costs) > -WORTH_TRACING:
        return None
    (name, kind, _), settings = changes[int(np.argmin(costs))], trial.experiment.settings
    own = site.model.materials[[each.name for each in site.model.materials].index(name)]
    lobes = dict[str, object](zip(LOBES["backscattering"], own.lobes or (), strict=False))
    lobes |= {"scattering_pattern": "backscattering"} if lobes else {}
    rough = {"scattering": own.scattering, "xpd": own.xpd or None, **lobes}
    entry = MaterialSettings.model_validate({"itu": kind, "thickness": own.thickness, **rough})
    settings = settings.model_copy(update={"materials": settings.materials | {name: entry}})
    other = trial.rebuilt(trial.experiment.with_settings(settings))
    return other and replace(other, materials={name: kind})


def _material_changes(site: Site) -> Iterator[tuple[str, str, MaterialSets]]:
    """Of those that make most of the walls."""
    geometry, materials = site.ground.geometry, site.model.materials
    upright = np.abs(geometry.normal[:, 2]) < UPRIGHT
    walls = np.bincount(geometry.material, geometry.area * upright, len(materials))
    for k in np.argsort(-walls)[: min(MOST_MATERIALS, np.count_nonzero(walls))]:
        for kind in (each for each in KINDS if each != materials[k].itu):
            other = [*materials]
            other[k] = replace(other[k], itu=kind).at(site.model.frequency)
            values = np.array([[(each.permittivity, each.conductivity) for each in other]])
            if np.isfinite(values).all():
                yield materials[k].name, kind, MaterialSets(values[..., 0], values[..., 1])
