"""From a dataset to its certificate and its beam map. It reads and writes no file itself."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from riskbeam.arrays import joined
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.losses.served import require_served, served_share
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.map_policy import certified_map
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.policies.var import Events, coverage_events, price_policy
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.zones.certifying import Certifier
from riskbeam.formats.certificate import Baseline, Choice, StoredCertificate, Verdict
from riskbeam.formats.samples import Samples, independent_samples
from riskbeam.progress import Reporter
from riskbeam.threads import in_threads


def calibrated(inputs: Inputs, reporter: Reporter) -> tuple[StoredCertificate, BeamMap | None]:
    (losses, training), dataset, settings = loss_tables(inputs), inputs.dataset, inputs.settings
    require_served(tables := losses["calibration"], "calibration")
    located = tables.located and training.located
    pixels = training.pixels(settings.region, settings.beam_map.cell) if located else None
    certifier = Certifier.of(tables, settings, training)
    control, risk = certifier.control, settings.risk
    with ThreadPoolExecutor(1) as aside:  # each has steps that keep only one core busy
        mapped = pixels and aside.submit(
            certified_map, tables, training, pixels, certifier, settings.seed
        )
        certificate, baseline = _policy(tables, certifier, risk.alpha / risk.shift, reporter)
    of_map, beam_map = (mapped and mapped.result()) or (None, None)
    if failed := inputs.failed_assumption:
        certificate, of_map = certificate.failing(failed), of_map and of_map.failing(failed)
        beam_map = beam_map and replace(beam_map, certified=False, failed_assumption=failed)

    choice = Choice(
        losses.beams, control.most, losses.loss.kind, losses.loss.highest, len(losses.cells) or None
    )
    served = served_share(tables, risk.delta)
    stored = StoredCertificate(
        **vars(certificate),
        dataset_fingerprint=dataset.fingerprint,
        truth=dataset.truth,
        rows=len(tables.split),
        no_path=tables.silent(),
        warnings=inputs.warnings,
        var=baseline,
        beam_map=of_map,
        recipe=inputs.recipe,
        grouped="group" in tables.split,
        needed_in_all=_needed_in_all(certificate, dataset, settings.measured.split[1]),
        served=served,
        choice=choice if served or choice.most > 1 or choice.loss != "capacity_gap" else None,
        reading=inputs.reading,
    )
    return stored, beam_map


def _policy(
    tables: LossTables, certifier: Certifier, alpha: float, reporter: Reporter
) -> tuple[Verdict, Baseline | None]:
    """Algorithm 1 and, for single beams, the VaR baseline, in one pass over the samples."""
    control = certifier.control

    def work(rows: slice) -> tuple[Outcomes, Events | None]:
        model, truth = tables.model(rows), tables.truth(rows)
        events = coverage_events(model, truth, control.loss_range[1]) if control.most == 1 else None
        return control.ranking(model).against(truth, tables.apparent(rows)), events

    outcomes, events = [], []
    with reporter.progress("Calibrating", len(tables)) as advance:
        for part, changes in in_threads(work, tables.chunks):
            outcomes.append(part)
            events += [changes] if changes else []
            advance(len(part))
    beams, baseline = tables.losses.beams, None
    if events:
        prices, changed = joined(events)
        price = price_policy((prices, changed), len(tables), alpha, control.loss_range, beams).price
        baseline = Baseline(alpha, price if price < math.inf else None)
    return certifier(Outcomes.joined(outcomes), tables.zone(), tables.groups()), baseline


def _needed_in_all(certificate: Verdict, dataset: Samples, share: float) -> int | None:
    """A drive test is split, so it takes more than the calibration's samples."""
    needed = certificate.diagnosis and certificate.diagnosis.samples_needed
    if not needed or dataset.truth != "measured":
        return None
    measured = [each for each in (dataset.calibration, dataset.test, dataset.training) if each]
    counts = [independent_samples(each) for each in measured if "true_power" in each]
    if abs(share * sum(counts) - counts[0]) > 1:  # it was split in another way
        share = counts[0] / sum(counts)
    return math.ceil(needed * counts[0] / certificate.n / share)
