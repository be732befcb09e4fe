"""From a dataset to its certificate and its beam map. It reads and writes no file itself."""

import math

import numpy as np

from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.losses.served import require_served, served_share
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.map_policy import CertifiedMap, certified_map
from riskbeam.calibration.oce.certificate import Certificate, bound_candidates, certificate_of
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.policies.var import Events, coverage_events, price_policy
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.threads import in_threads
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.settings import control_of
from riskbeam.formats.certificate import (
    Baseline,
    Choice,
    MapCertificate,
    RiskMeasure,
    SizeRule,
    StoredCertificate,
    Verdict,
)
from riskbeam.formats.samples import Samples
from riskbeam.progress import Reporter


def calibrated(inputs: Inputs, reporter: Reporter) -> tuple[StoredCertificate, BeamMap | None]:
    (losses, training), dataset, settings = loss_tables(inputs), inputs.dataset, inputs.settings
    require_served(tables := losses["calibration"], "calibration")
    located = tables.located and training.located
    pixels = training.pixels(settings.region, settings.beam_map.cell) if located else None
    control = control_of(settings.risk, losses.loss.highest, settings.beams.shortlist)
    control = training.planned(control, settings.seed)
    certificate, baseline = certify(tables, control, settings.risk.alpha, reporter)
    mapped = pixels and certified_map(tables, training, pixels, control, settings.seed)

    risk = RiskMeasure(settings.risk.measure, **vars(control.risk))
    choice = Choice(losses.beams, control.most, losses.loss.kind, losses.loss.highest)
    served = served_share(tables, control.delta)
    stored = StoredCertificate(
        **vars(_verdict(certificate, risk)),
        dataset_fingerprint=dataset.fingerprint,
        truth=dataset.truth,
        rows=len(tables.split),
        no_path=tables.silent(),
        warnings=tuple(dataset.attribute("warnings", [])),
        var=baseline,
        beam_map=_map_certificate(mapped, risk) if mapped else None,
        recipe=inputs.recipe,
        grouped="group" in tables.split,
        needed_in_all=_needed_in_all(certificate, dataset, settings.measured.split[1]),
        served=served,
        choice=choice if served or choice.most > 1 or choice.loss != "capacity_gap" else None,
        reading=inputs.reading,
    )
    return stored, mapped.beam_map if mapped else None


def certify(
    tables: LossTables, control: RiskControl, alpha: float, reporter: Reporter
) -> tuple[Certificate, Baseline | None]:
    """Algorithm 1 and, for single beams, the VaR baseline, in one pass over the samples."""

    def work(rows: slice) -> tuple[Outcomes, Events | None]:
        model, truth = tables.model(rows), tables.truth(rows)
        events = coverage_events(model, truth, control.loss_range[1]) if control.most == 1 else None
        return control.ranking(model).against(truth), events

    outcomes, events = [], []
    with reporter.progress("Calibrating", len(tables)) as advance:
        for part, changes in in_threads(work, tables.chunks):
            outcomes.append(part)
            events += [changes] if changes else []
            advance(len(part))
    beams, baseline = tables.losses.beams, None
    if events:
        prices, changed = (np.concatenate(each) for each in zip(*events, strict=True))
        price = price_policy((prices, changed), len(tables), alpha, control.loss_range, beams).price
        baseline = Baseline(alpha, _finite(price))
    found = bound_candidates(control, Outcomes.joined(outcomes), tables.groups())
    return certificate_of(Certificate, found, beams, weighted=False), baseline


def _verdict(certificate: Certificate, risk: RiskMeasure) -> Verdict:
    found = certificate._candidates
    price, least = found.control.rules[found.rule]
    return Verdict(
        certified=certificate.certified,
        risk=risk,
        target=certificate.target,
        delta=certificate.delta,
        n=certificate.n,
        bound=certificate.bound,
        reserve=certificate.reserve,
        upper_bound=certificate.upper_bound,
        reserves=tuple(certificate.reserves.tolist()),
        upper_bounds=tuple(certificate.upper_bounds.tolist()),
        all_bounds={k: tuple(each.tolist()) for k, each in certificate.compare_bounds().items()},
        diagnosis=certificate.diagnosis,
        mean_size=certificate.mean_size,
        rule=SizeRule(_finite(price), least) if found.control.most > 1 else None,
    )


def _map_certificate(mapped: CertifiedMap, risk: RiskMeasure) -> MapCertificate:
    return MapCertificate(
        **vars(_verdict(mapped.certificate, risk)),
        cell=mapped.pixels.size,
        cells=len(mapped.pixels.keys),
        rows_outside=mapped.outside,
    )


def _needed_in_all(certificate: Certificate, dataset: Samples, share: float) -> int | None:
    """A drive test is split, so it takes more than the calibration's samples."""
    needed = certificate.diagnosis and certificate.diagnosis.samples_needed
    if not needed or dataset.truth != "measured":
        return None
    measured = [each for each in (dataset.calibration, dataset.test, dataset.training) if each]
    counts = [
        len(np.unique(each["group"])) if "group" in each else len(each)
        for each in measured
        if "true_power" in each
    ]
    if abs(share * sum(counts) - counts[0]) > 1:  # it was split in another way
        share = counts[0] / sum(counts)
    return math.ceil(needed * counts[0] / certificate.n / share)


def _finite(price: float) -> float | None:
    return price if math.isfinite(price) else None
