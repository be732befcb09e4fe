"""What a finished fit gives: its summary, and the twin."""

from dataclasses import replace
from itertools import product

import numpy as np

from riskbeam.measured.fitting import findings
from riskbeam.measured.fitting.beams.twin import BeamTwin
from riskbeam.measured.fitting.levels.choosing import FitChoice
from riskbeam.measured.fitting.levels.estimating import LevelFit, new_error_db
from riskbeam.measured.fitting.levels.judging import Candidate
from riskbeam.measured.fitting.levels.unknowns import PATTERN
from riskbeam.measured.fitting.levels.validation import Trend
from riskbeam.measured.fitting.observations import Observations
from riskbeam.measured.fitting.testing import FinalTests
from riskbeam.progress import counted
from riskbeam.scenes.cell_doubts import under_a_twin
from riskbeam.settings import Settings
from riskbeam.twins.fitted_rows import FittedRows
from riskbeam.twins.summary import FitSummary
from riskbeam.twins.twin import FittedCell, Twin, TwinDraw, TwinValues

DRAWS = 32
ROUTES = (
    "line of sight",
    "reflected",
    "diffracted",
    "mixed",
    "diffuse",
    "over roofs",
    "background",
)
FAR_OFF_DB = 20.0


def summary_of(
    choice: FitChoice, tests: FinalTests, seen: Observations, beams: BeamTwin | None
) -> FitSummary:
    best, trial = choice.best, choice.trial
    fit, model, squares = best.fit, best.model, best.model.squares
    heard = {k: model.cells[k] for k in np.unique(squares.cell).tolist()}
    cells = {
        c.name: findings.cell_values(fit, k, c) | trial.places.get(c.name, {})
        for k, c in heard.items()
    }
    propagation = findings.propagation_values(fit)
    if beams:
        of_cell, of_paths, _ = findings.pose_values(beams.fit)
        cells = {
            name: (values if seen.absolute else {}) | of_cell for name, values in cells.items()
        }
        propagation |= of_paths
    missed = tests.comparison.measured - tests.comparison.before
    reached = np.isfinite(missed)
    bias = float(missed[reached].mean()) if reached.any() and seen.absolute else None
    shares = model[best.judge.sample].shares(fit.unknowns, fit.posterior.z)
    overall = [
        tests.rmse(k) if seen.absolute else replace(tests.rmse(k), before=None) for k in (0, 1)
    ]
    return FitSummary(
        table=seen.path.name,
        readings=len(seen.xy),
        left_out=seen.left_out,
        squares=len(squares),
        square_m=squares.side,
        block_m=best.judge.block_m,
        rmse_db=overall[0],
        scattered_rmse_db=overall[1],
        cell_rmse_db={
            c.name: tests.rmse(0, k)
            for k, c in heard.items()
            if k in tests.comparison.cell and not beams
        },
        bias_before_db=bias,
        reached_before=float(reached.mean()),
        steps=choice.steps,
        cells=cells,
        propagation=propagation,
        devices=findings.device_values(fit, seen.devices),
        building_height_m=trial.building_height,
        materials=trial.materials,
        tried=tuple(choice.tried),
        power_shares=dict(zip(ROUTES, shares.tolist(), strict=True)),
        kernel=fit.kernel if tests.kriged else None,
        beams=beams.findings if beams else None,
        warnings=(*seen.warnings, *_lasting_doubts(best, seen), *_far_off(bias)),
    )


def _far_off(bias_db: float | None) -> list[str]:
    if bias_db is None or abs(bias_db) < FAR_OFF_DB:
        return []
    return [
        f"The readings are {abs(bias_db):.0f} dB {'under' if bias_db < 0 else 'over'} the scene's "
        "levels on average. The twin makes up for that, but check the cells' power and antennas, "
        "and that the table holds RSRP in dBm"
    ]


def _lasting_doubts(best: Candidate, seen: Observations) -> list[str]:
    """Which every command repeats that uses the twin."""
    found = []
    if not seen.has_levels:
        found.append(
            f"Each sweep of {seen.path.name} is relative to its best beam. So the twin's levels "
            "are the scene's, and their errors and intervals mean nothing"
        )
    elif not seen.absolute:
        found.append(
            f"The powers of {seen.path.name} are not in dBm, so the twin's level as a whole is the "
            "scene's, which nothing has confirmed"
        )
    if np.isfinite(weakest := best.model.squares.cut_off_dbm):
        found.append(
            f"The readings of {seen.path.name} end abruptly at {weakest:.0f} dBm. If weaker ones "
            "were not listed, the twin errs high near that level, although the fit allows for it"
        )
    if not best.step.scene:
        found.append(
            "The scene's rays made the twin worse on held-out blocks, so it leaves them out. Check "
            "scene.origin, the cells' positions and the map"
        )
    return found


def twin_of(
    best: Candidate, tests: FinalTests, summary: FitSummary, seen: Observations,
    beams: BeamTwin | None, rows: FittedRows, settings: Settings, random: np.random.Generator,
) -> Twin:  # fmt: skip
    model, fit, squares = best.model, best.fit, best.model.squares
    unknowns, z, heard = fit.unknowns, fit.posterior.z, np.unique(squares.cell).tolist()
    kriging = Trend.of(fit, model).kriging(model, np.full(len(squares), tests.kriged))
    kriging = replace(
        kriging, masts=kriging.masts[heard], cell=np.searchsorted(heard, kriging.cell)
    )
    unit_db = 0.0 if seen.absolute else unknowns.shared_db(z)
    cells = [
        FittedCell(
            *(model.cells[k].name, model.cells[k].station.position, model.cells[k].frequency_hz),
            *(unknowns.adjustment(z, k).level_db - unit_db, float(fit.level_error_db[k])),
        )
        for k in heard
    ]
    draws = [
        TwinDraw(
            unknowns.propagation(each),
            tuple(unknowns.adjustment(each, k).since(unknowns.adjustment(z, k)) for k in heard),
        )
        for each in fit.posterior.draws(DRAWS, fit.problem.misfit, random)
    ]
    reading = np.sqrt(
        fit.kernel.noise_db**2 + squares.within_db**2 + unknowns.devices_db(z) ** 2 @ squares.shares
    )
    tested = tests.comparison.from_reading_m
    values = TwinValues(
        about=_about(summary),
        propagation=unknowns.propagation(z),
        cells=tuple(cells),
        new_level_db=_new_level_db(fit) - unit_db,
        new_level_error_db=new_error_db() * float(np.sqrt(1 + 1 / len(heard))),
        margins=tests.margins(float(reading), float(np.sqrt(fit.kernel.variance))),
        tested_m=float(tested[np.isfinite(tested)].max(initial=summary.block_m)),
        draws=tuple(draws),
        settings=under_a_twin(settings),
        warnings=tuple(_lasting_doubts(best, seen)),
    )
    twin = Twin(values, kriging, None, rows)
    return beams.added_to(twin, model.cells[0].reference_dbm + unit_db, random) if beams else twin


def _new_level_db(fit: LevelFit) -> float:
    """A cell that was not measured keeps its stated tilt and pattern. So it gets the level that
    the others would need with theirs."""
    model, unknowns, z = fit.problem.model, fit.unknowns, fit.posterior.z
    stated, heard = z.copy(), np.unique(model.squares.cell).tolist()
    for k, name in product(heard, ("level_db", "tilt_deg", *PATTERN)):
        stated[unknowns.column(name, k)] = unknowns.priors.z_of(unknowns.column(name, k), 0)
    more = model.levels(unknowns, z) - model.levels(unknowns, stated)
    return unknowns.shared_db(z) + float(
        np.mean([more[model.squares.cell == k].mean() for k in heard])
    )


def _about(summary: FitSummary) -> str:
    used = counted(summary.readings, "sweep" if summary.beams else "reading")
    errors = [f"its first beam lost {summary.beams.fitted.loss_db:.1f} dB"] if summary.beams else []
    errors += [
        f"its levels were off by {summary.rmse_db.fitted:.1f} dB (RMSE)"
    ] * summary.has_levels
    return f"Fitted to {used} of {summary.table}. On held-out blocks, {' and '.join(errors)}."
