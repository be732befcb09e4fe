"""What beam sweeps add to a twin, and how well it then picks beams."""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.beams.losses import decibels_below
from riskbeam.beams.nearest_rows import NearestRows
from riskbeam.measured.fitting.arrivals import traced_arrivals
from riskbeam.measured.fitting.beams.orders import beam_orders
from riskbeam.measured.fitting.beams.pose import (
    COLUMN,
    OF_PATHS,
    SHIFT,
    Pose,
    PoseFit,
    Scan,
    SweepModel,
    fit_pose,
    pose_priors,
    scatter_of,
)
from riskbeam.measured.fitting.findings import pose_values
from riskbeam.measured.fitting.kernels import LeftOver, fitted_kernel, usual_kernel
from riskbeam.measured.fitting.levels.geometry import Trial, moved
from riskbeam.measured.fitting.levels.validation import clearly_lower
from riskbeam.measured.fitting.observations import Observations
from riskbeam.measured.fitting.solving import Posterior
from riskbeam.measured.fitting.squares import blocks_of, folds_of, numbered
from riskbeam.scenes.checks import station_problems
from riskbeam.scenes.experiment import Experiment
from riskbeam.settings import LocationErrorSettings
from riskbeam.twins.kriging import Kriging
from riskbeam.twins.summary import BeamFindings, BeamScores
from riskbeam.twins.twin import DEPTH, Twin, TwinDraw, shaped

SCANNED, FITTED, TESTED = 40, 300, 3000  # the most sweeps for each
MOST_VALUES = 1 << 21  # sweeps times beams that are kriged
CAP_DB = 10.0
NEIGHBOURS = (1, 4, 16)  # of the baseline, which gets its best


@dataclass(frozen=True)
class BeamTwin:
    trial: Trial  # with the station in its pose
    fit: PoseFit
    kriging: Kriging | None
    findings: BeamFindings

    def located(self, experiment: Experiment) -> Experiment:
        """With the error that the rows' positions have, unless one is stated."""
        settings = experiment.settings
        if settings.location_error.model_fields_set or settings.model.probabilities:
            return experiment
        spread = round(min(self.findings.position_error_m, 1000), 2)
        error = LocationErrorSettings(offsets=((0, 0),), probabilities=(1,), spread=spread)
        return experiment.with_settings(settings.model_copy(update={"location_error": error}))

    def added_to(self, twin: Twin, sent_db: float, random: np.random.Generator) -> Twin:
        """`sent_db` is what a gain of 1 would read in the table. The draws keep the mast's place
        and the beams' spacing, since those would need new rays and weights."""
        pose, posterior, draws = self.fit.pose, self.fit.posterior, []
        precision = posterior.precision.copy()
        held = [COLUMN[name] for name in (*SHIFT, "spacing")]
        precision[held, held] += 1e12
        given = Posterior(posterior.z, precision, posterior.cost)
        others = given.draws(len(twin.values.draws), self.fit.problem.misfit, random)
        for draw, other in zip(twin.values.draws, map(self.fit.problem.pose, others), strict=True):
            cell = replace(other.adjustment.since(pose.adjustment), level_db=draw.cells[0].level_db)
            paths = replace(draw.propagation, **{name: other[name] for name in OF_PATHS})  # type: ignore[arg-type]
            draws.append(TwinDraw(paths, (cell,)))
        floor, error = 10 ** ((pose.floor_db - sent_db) / 10), self.findings.beam_error_db
        values = replace(twin.values, draws=tuple(draws), floor_gain=floor, beam_error_db=error)
        return replace(
            twin,
            values=values,
            beams=self.kriging and replace(self.kriging, masts=twin.levels.masts),
        )


@dataclass(frozen=True)
class _Sweeps:
    """In random order, so that the first few are a sample."""

    model: SweepModel
    xy: Floats
    blocks: Indices
    scan: Scan

    def fit(self, rows: Mask) -> PoseFit:
        some = np.flatnonzero(rows)[:FITTED]
        scanned = np.flatnonzero(rows[:SCANNED])
        return fit_pose(self.model[some], self.scan, scanned, self.blocks[some])

    def kriging(self, pose: Pose, rows: Mask) -> Kriging:
        """Of each beam's reading against the model's, at the level of its own sweep."""
        model, xy = self.model[rows], self.xy[rows]
        signal = model.signal(pose)
        depth = DEPTH * signal.max(axis=1, keepdims=True)
        modelled = signal + model.floor(pose)
        read = np.where(model.power > 0, model.power, np.minimum(modelled, model.weakest))
        left = (10 * np.log10((read + depth) / (modelled + depth))).astype(np.float32)
        mast, zeros = (pose.shift + pose.station.position)[None, :2], np.zeros(len(xy))
        points = np.column_stack([xy - mast, zeros, zeros])
        kernel = fitted_kernel([LeftOver(points, left, zeros, left[:, :0])], usual_kernel(xy))
        return Kriging(kernel, mast, xy, zeros.astype(np.intp), left, zeros, zeros)

    def held_out(self, folds: Indices) -> Floats:
        """The beams' scores at the first rows: alone, kriged, and by the nearest rows."""
        power = self.model.power
        alone, kriged, *nearest = found = np.zeros((2 + len(NEIGHBOURS), *power[:TESTED].shape))
        for fold in np.unique(folds[:TESTED]):
            known, test = folds != fold, np.flatnonzero(folds[:TESTED] == fold)
            pose = self.fit(known).pose
            gains = alone[test] = self.model[test].gains(pose)
            some = self.model[np.flatnonzero(known)[:FITTED]]
            floor = np.median(some.floor(pose)[:, 0] / some.signal(pose).max(axis=1))
            left = self.kriging(pose, known)(0, self.xy[test], np.zeros(len(test))).mean
            kriged[test] = shaped(
                gains / np.maximum(gains.max(axis=1, keepdims=True), 1e-300), left, floor
            )
            for scores, count in zip(nearest, NEIGHBOURS, strict=True):
                scores[test] = power[known][NearestRows(self.xy[known], count)(self.xy[test])].mean(
                    axis=1
                )
        return found


def fit_beams(
    trial: Trial, seen: Observations, unaimed: bool, random: np.random.Generator
) -> BeamTwin:
    assert seen.power is not None
    order = np.lexsort((seen.level_db, *seen.xy.T))[random.permutation(len(seen.xy))]
    order = order[: max(MOST_VALUES // seen.power.shape[1], FITTED)]
    xy, site, everything = seen.xy[order], trial.site, np.ones(len(order), bool)
    (arrivals,) = traced_arrivals(site, xy, seen.cell[order])
    model = SweepModel(arrivals, seen.power[order], seen.level_db[order])
    orders = list(beam_orders(site.stations[0], trial.experiment.codebook))
    blocks = blocks_of(xy, np.ptp(xy, axis=0).max() / 1000)[0]
    for fixed in ((), SHIFT):  # a mast must not move into a building
        sweeps = _Sweeps(
            model, xy, blocks, Scan(model[:SCANNED], orders, pose_priors(orders[0], unaimed, fixed))
        )
        pose = (fit := sweeps.fit(everything)).pose
        cell = moved(replace(site.cells[0], station=pose.station), pose.shift)
        if not station_problems(site.ground, cell.station):
            break

    losses = decibels_below(model.power[:TESTED].astype(np.float32), CAP_DB)
    on_blocks, scattered = (sweeps.held_out(folds_of(k, random)) for k in (blocks, numbered(xy)))
    alone, kriged = (_first(on_blocks[k], losses) + _first(scattered[k], losses) for k in (0, 1))
    helps = clearly_lower(kriged, alone, blocks[:TESTED])
    stated = Pose(orders[0], 0 * pose.values, pose.weak_db).changed(background_db=-200)
    metres = np.hypot(*(xy[:FITTED] - cell.station.position[:2]).T)
    position_error_m, beam_error_db = scatter_of(model[:FITTED], pose, metres)
    findings = BeamFindings(
        order=pose.order.words,
        order_pinned=fit.order_pinned,
        values=pose_values(fit)[2],
        position_error_m=position_error_m,
        beam_error_db=beam_error_db,
        kriged=helps,
        has_levels=seen.has_levels,
        before=_scores(model[:TESTED].gains(stated), losses),
        fitted=_scores(on_blocks[int(helps)], losses),
        baseline=min((_scores(each, losses) for each in on_blocks[2:]), key=lambda k: k.loss_db),
    )
    kriging = sweeps.kriging(pose, everything) if helps else None
    return BeamTwin(trial.with_cells([cell]), fit, kriging, findings)


def _first(scores: Floats, losses: Numbers) -> Floats:
    return losses[np.arange(len(losses)), scores.argmax(axis=1)]


def _scores(scores: Floats, losses: Numbers) -> BeamScores:
    hit = np.take_along_axis(losses, np.argsort(-scores, axis=1)[:, :2], axis=1) == 0
    return BeamScores(
        float(hit[:, 0].mean()), float(hit.any(axis=1).mean()), float(_first(scores, losses).mean())
    )
