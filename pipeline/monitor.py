"""`riskbeam monitor` watches a deployed beam map: new sweeps bet against its certificate."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from riskbeam.analysis.report import wording
from riskbeam.arrays import Indices, Mask
from riskbeam.assignments import Changes
from riskbeam.calibration.oce.bounds.sequential import BettingTest, EProcess
from riskbeam.errors import InputError
from riskbeam.formats.certificate import INDEPENDENCE
from riskbeam.formats.monitor import (
    FIGURE,
    FILES,
    MonitorState,
    Waiting,
    Watch,
    read_watch,
    write_watch,
)
from riskbeam.measured.monitor.deployed import Deployed, Outcome, open_deployed
from riskbeam.measured.monitor.doubts import judged
from riskbeam.measured.monitor.new_sweeps import Marks, Seen, are_distinctive, edited, read_growing
from riskbeam.measured.monitor.noise import READINGS, undeclared_noise
from riskbeam.measured.monitor.settings import with_settings
from riskbeam.measured.reading.drive_test import DriveTest
from riskbeam.pipeline.arguments import PathLike, reporter_for
from riskbeam.progress import Reporter
from riskbeam.settings.toml_files import as_assignments
from riskbeam.store.folder import ResultFolder


def monitor(
    folder: PathLike,
    sweeps: PathLike,
    settings: Changes = None,
    *,
    finished: bool = False,
    restart: bool = False,
    allow_uncertified: bool = False,
    verbose: bool = False,
) -> Watch:
    """As `riskbeam monitor`: bets against the folder's beam map on the sweeps that are new.

    finished: the file will not grow, so its last line and its last drive count too.
    restart: forgets the evidence and any alarm, but not which rows have counted.
    """
    directory, overrides, reporter = Path(folder), as_assignments(settings), reporter_for(verbose)
    deployed = open_deployed(directory, allow_uncertified, reporter)
    test = deployed.test()
    if wording.says_nothing(test.limit, deployed.stored) or not test.can_reject():
        raise InputError(
            f"{directory}: no losses can pass the map's limit of {test.limit:.3g}, so there is "
            "nothing to watch; certify a lower risk.target first"
        )
    with ResultFolder(directory, chosen_by=None).held() as held:
        watch, state = _resume(held, deployed, test, restart, reporter)
        held.require_free(*FILES)
        watch, options = with_settings(watch, overrides, deployed, reporter)
        read, unended = read_growing(Path(sweeps), options, deployed.degrees, finished)
        before, watch = watch.rows, replace(watch, rows_waiting=int(unended))
        if read:
            watch, state = _read_on(watch, state, read, deployed, finished, reporter)
        else:
            watch = _with_waiting(watch, None, reporter)
        watch = write_watch(held, watch, state)
        if not watch.rows:
            held.remove(*FILES[1:])
        elif watch.rows > before or restart or not all(map(held.wrote, FILES)):
            from riskbeam.analysis.figures.monitor import evidence_over_time
            from riskbeam.plotting.style import figure_bytes

            label = _risk_name(deployed) + " (dB)" * deployed.stored.in_db
            label += ", as read," * bool(_error_db(watch, deployed))
            held.write_all(figure_bytes(FIGURE, evidence_over_time, watch, state, test.risk, label))
    reporter.warn(*watch.warnings)
    _tell(watch, watch.rows - before, deployed, reporter)
    return watch


def _resume(
    folder: ResultFolder, deployed: Deployed, test: BettingTest, restart: bool, reporter: Reporter
) -> tuple[Watch, MonitorState]:
    watch = Watch(
        threshold=1 / deployed.certificate.delta,
        limit=test.limit,
        measured=deployed.measured,
        beam_map=deployed.digest,
    )
    empty = (np.zeros(0, kind) for kind in (*[np.uint64] * 4, float, np.intp, *[np.float32] * 2))
    state, stored = MonitorState(test.start().capital, *empty), read_watch(folder)
    if stored is None:
        if deployed.stored.truth == "measured" and not len(deployed.own_rows):
            reporter.say("Without the map's dataset.h5, the rows that made it would count as new")
        return watch, state
    if stored[0].beam_map != deployed.digest:
        reporter.say("The beam map has changed, so the watch starts anew")
        return watch, state
    if restart:
        watch = replace(
            watch,
            measured=stored[0].measured,
            given=stored[0].given,
            reading_error_db=stored[0].reading_error_db,
        )
        return watch, state._replace(**_seen(stored[1])._asdict())
    return stored


def _error_db(watch: Watch, deployed: Deployed) -> float:
    own = watch.reading_error_db
    return deployed.stored.reading_error_db if own is None else own


def _risk_name(deployed: Deployed) -> str:
    risk = deployed.test().risk
    return risk.label.format(**vars(risk))


def _seen(state: MonitorState) -> Seen:
    return Seen(state.own, state.so_far, state.ends, state.tails)


def _with_waiting(watch: Watch, marks: Marks | None, reporter: Reporter) -> Watch:
    """`rows_waiting` comes as this file's. Those of other files wait until they are read again."""
    others = [each for each in watch.waiting if not (marks and marks.hold(each.own, each.so_far))]
    if rows := sum(each.rows for each in others):
        files = list(dict.fromkeys(each.file for each in others))
        reporter.warn(
            f"{rows:,} rows that ended {', '.join(files[-3:])}{' and others' * (len(files) > 3)} "
            "when last read have not counted, as their line, sweep or drive might go on; monitor "
            "each file that is whole with --finished"
        )
    if marks and watch.rows_waiting:
        others.append(Waiting(str(marks.path), watch.rows_waiting, *marks.last))
    return replace(watch, waiting=tuple(others), rows_waiting=watch.rows_waiting + rows)


def _new_and_whole(
    sweeps: DriveTest, old: Mask, finished: bool, reporter: Reporter
) -> tuple[Mask, int]:
    """The sweeps whose turn it is, and how many must wait."""
    if (mended := edited(old)).any():
        reporter.warn(
            f"{sweeps.path}: {mended.sum():,} rows from row {sweeps.row_numbers[mended][0]} on "
            "have changed amid rows that were read before; they do not count again"
        )
    new = ~(old | mended)
    if sweeps.drive is None:
        return new, 0
    if (late := new & np.isin(sweeps.drive, sweeps.drive[~new])).any():
        reporter.warn(
            f"{sweeps.path}: {late.sum():,} rows from row {sweeps.row_numbers[late][0]} on are "
            "left out, because their drives have counted already; give each new drive a new name"
        )
    waiting = new & ~late & (sweeps.drive == sweeps.drive[-1]) & (not finished)
    return new & ~late & ~waiting, int(waiting.sum())


def _read_on(
    watch: Watch,
    state: MonitorState,
    sweeps: DriveTest,
    deployed: Deployed,
    finished: bool,
    reporter: Reporter,
) -> tuple[Watch, MonitorState]:
    error_db = _error_db(watch, deployed)
    outcome, marks = deployed.outcome(sweeps, error_db, reporter), Marks.of(sweeps)
    if not (test := deployed.test(error_db, outcome.power.shape[1])).can_reject():
        raise InputError(
            f"with beams.reading_error_db = {error_db:g}, no sweep can be told from one within the "
            "map's limit; give means of several readings of each beam, and declare their error"
        )
    if own := int(outcome.certifying.sum()):
        reporter.say(f"Left out: {own:,} rows from which the map was made and certified")
    old, doubtful = marks.among(_seen(state), are_distinctive(deployed.own_rows))
    if old.any():
        reporter.say(f"Read before, and not counted again: {old.sum():,} rows")
    old |= outcome.certifying
    new, waiting = _new_and_whole(sweeps, old, finished, reporter)
    warnings = sweeps.warnings * bool(new.any())
    if again := int((new & doubtful).sum()):
        warnings.append(
            f"{sweeps.path}: {again:,} rows count as new although they equal earlier ones, which "
            "luck could explain; if they are copies, an alarm may be false: keep one growing file"
        )
    if new.any():
        doubts, latest = judged(state.latest, sweeps, outcome.position, new)
        state = state._replace(latest=latest)
        if doubts:  # they stand as long as the evidence that those rows gave
            watch = replace(watch, failed_assumption=INDEPENDENCE, warnings=tuple(doubts))
        elif not watch.failed_assumption or watch.failed_assumption == READINGS:
            power = outcome.power[~outcome.certifying & outcome.served]
            if noisy := undeclared_noise(deployed.known_power, power, error_db):
                watch = replace(watch, failed_assumption=READINGS, warnings=tuple(noisy))
    reporter.warn(*warnings)
    watch = replace(
        watch,
        rows_waiting=watch.rows_waiting + waiting + sweeps.rows_left,
        rows_unserved=watch.rows_unserved + int((new & ~outcome.served).sum()),
        rows_outside=watch.rows_outside + int((new & outcome.served & ~outcome.inside).sum()),
    )
    watch = _with_waiting(watch, marks, reporter)
    state = state._replace(**marks.added_to(_seen(state), new)._asdict())
    unit = np.arange(len(new)) if sweeps.drive is None else sweeps.drive
    counted = new & outcome.served & outcome.inside
    rows = np.flatnonzero(new & np.isin(unit, unit[counted]))
    rows = rows[np.argsort(unit[rows], kind="stable")]
    if not len(rows):
        return watch, state
    return _bet(watch, state, test, sweeps, outcome, rows, np.unique_inverse(unit[rows])[1])


def _bet(
    watch: Watch,
    state: MonitorState,
    test: BettingTest,
    sweeps: DriveTest,
    outcome: Outcome,
    rows: Indices,
    sample: Indices,
) -> tuple[Watch, MonitorState]:
    """A drive weighs by the share of its rows that are served and inside, as when certified."""
    loss, inside = outcome.loss[rows], (outcome.inside & outcome.served)[rows]
    process, evidence = test.update(
        EProcess(state.capital, watch.samples), outcome.stake_on[rows], inside, sample
    )
    if not watch.alarm and (crossed := evidence >= watch.threshold).any():
        row = sweeps.row_numbers[rows[sample <= crossed.argmax()]].max()
        watch = replace(watch, alarm=True, row=int(row), file=str(sweeps.path))
    weights = (1 / np.bincount(sample)).astype(np.float32)[sample[inside]]
    state = state._replace(
        capital=process.capital,
        evidence=np.append(state.evidence, evidence),
        sizes=np.append(state.sizes, np.bincount(sample[inside])),
        losses=np.append(state.losses, loss[inside]),
        weights=np.append(state.weights, weights),
    )
    risk = test.risk.risk(state.losses, state.weights)
    watch = replace(watch, rows=len(state.losses), samples=process.samples)
    return replace(watch, evidence=float(evidence[-1]), risk=risk), state


def _tell(watch: Watch, new: int, deployed: Deployed, reporter: Reporter) -> None:
    name, db = _risk_name(deployed), wording.unit(deployed.stored)
    drives = f" in {watch.samples:,} drives" * bool(watch.measured["group"])
    lines = [f"New rows counted: {new:,}. In all: {watch.rows:,}{drives}."]
    for count, why in (
        (watch.rows_outside, "Left out in all, because they lie outside the map"),
        (watch.rows_unserved, "Left out in all, because they are not served"),
        (watch.rows_waiting, "Waiting, because their line, sweep or drive may go on (--finished)"),
    ):
        lines += [f"{why}: {count:,}."] * bool(count)
    if watch.risk is not None:
        lines.append(f"The map's {name} on the rows counted is {watch.risk:.3f}{db} (an estimate).")
    if watch.risk is not None and (error_db := _error_db(watch, deployed)):
        lines.append(
            f"An error of {error_db:g} dB in each reading raises that; the bets allow for it."
        )
    claim = f"the map's {name} is within {watch.limit:.3g}{db}"
    if failed := watch.failed_assumption:
        alarm = f"ALARM at row {watch.row:,} of {watch.file}" if watch.alarm else "No alarm"
        lines.append(
            f"The assumption of {failed} fails, so this verdict may be wrong. {alarm} against the "
            f"claim that {claim}. Do as the warning says, and go on with --restart."
        )
    elif watch.alarm:
        lines.append(
            f"ALARM at row {watch.row:,} of {watch.file}: it no longer holds that {claim}. A false "
            f"alarm has probability {100 / watch.threshold:.3g} % at most. Certify again on new "
            "rows, or mend the cause and go on with --restart."
        )
    else:
        lines.append(
            f"No alarm: the evidence against the claim that {claim} is {watch.evidence:.2g}, and "
            f"an alarm needs {watch.threshold:.3g}."
        )
    reporter.say("\n".join(lines))
    if watch.rows_outside > watch.rows:
        reporter.warn("most rows lie outside the map, and nothing is known of them")
