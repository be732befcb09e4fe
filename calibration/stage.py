"""From a dataset to `certificate.json` and `beam_map.json`."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from riskbeam import __version__
from riskbeam.calibration.loss_tables import LOSS_RANGE, LossTables, risk_parameters, terms_of
from riskbeam.calibration.map_policy import certified_map
from riskbeam.calibration.oce.certificate import Certificate, certify, realized_losses
from riskbeam.calibration.oce.guarantee_terms import Terms
from riskbeam.calibration.oce.threads import in_threads
from riskbeam.calibration.oce.var import Events, VarPolicy, coverage_events, price_policy
from riskbeam.formats.beam_map import as_record
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.folder import BEAM_MAP, CERTIFICATE, ResultFolder, read_record
from riskbeam.formats.staleness import FILE, Recipe, changes
from riskbeam.progress import Reporter
from riskbeam.settings import Settings

FORMAT = "riskbeam-certificate"
FORMAT_VERSION = 1


def read_certificate(folder: ResultFolder) -> dict[str, Any]:
    return read_record(folder.path / CERTIFICATE, FORMAT, FORMAT_VERSION)


def why_calibrate(folder: ResultFolder, dataset: Dataset, settings: Settings) -> str | None:
    """None if the folder's certificate is current."""
    if not (folder.path / CERTIFICATE).exists():
        return "there is none yet"
    record = read_certificate(folder)
    folder.require_free(CERTIFICATE)
    lost = record["beam_map"] and not folder.wrote(BEAM_MAP)
    return changes(record["recipe"], _recipe(dataset, settings)) or (
        f"{BEAM_MAP} is missing" if lost else None
    )


def _recipe(dataset: Dataset, settings: Settings) -> Recipe:
    return settings.shaping("risk", "beams", "beam_map") | {
        "base_station.rows": settings.base_station.rows,
        "users": settings.shaping("users"),
        "the version of riskbeam": __version__,
        f"{FILE}the dataset": dataset.fingerprint,
    }


def write_certificate(
    folder: ResultFolder, dataset: Dataset, settings: Settings, reporter: Reporter
) -> dict[str, Any]:
    folder.require_free(CERTIFICATE, BEAM_MAP)
    terms, tables = terms_of(settings.risk), LossTables(dataset, "calibration", settings)
    certificate, baseline = _calibrate_both(tables, terms, settings.risk.alpha, reporter)
    mapped = certified_map(dataset, settings, terms)
    risk = {"measure": settings.risk.measure, **risk_parameters(settings.risk)}
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **_as_record(certificate, risk),
        "dataset_fingerprint": dataset.fingerprint,
        "truth": _kind_of_truth(dataset),
        "rows": len(tables.split),
        "no_path": sum(map(tables.silent, tables.chunks)),
        "warnings": dataset.attribute("warnings", []),
        "var": {
            "alpha": baseline.alpha,
            "price": baseline.price if math.isfinite(baseline.price) else None,
        },
        "beam_map": mapped
        and {
            **_as_record(mapped.certificate, risk),
            "cell": mapped.cells.size,
            "cells": len(mapped.cells.keys),
            "rows_outside": mapped.outside,
        },
        "recipe": _recipe(dataset, settings),
    }
    # In this order, a kill never leaves a certificate beside a map that it does not describe.
    folder.remove(CERTIFICATE, BEAM_MAP)
    if mapped:
        folder.write_json(BEAM_MAP, as_record(mapped.beam_map), indent=None)
    folder.write_json(CERTIFICATE, record)
    return record


def _calibrate_both(
    tables: LossTables, terms: Terms, alpha: float, reporter: Reporter
) -> tuple[Certificate, VarPolicy]:
    """Algorithm 1 and the VaR baseline, in one pass over the samples."""
    n = len(tables.split)
    realized = np.empty((n, len(terms.reserves)), np.float32, order="F")

    def work(rows: slice) -> Events:
        model, truth = tables.model(rows), tables.truth(rows)
        realized[rows] = realized_losses(terms, model, truth)
        return coverage_events(model, truth, LOSS_RANGE[1])

    found = []
    with reporter.progress("Calibrating", n) as advance:
        for rows, events in zip(tables.chunks, in_threads(work, tables.chunks), strict=True):
            found.append(events)
            advance(rows.stop - rows.start)
    prices, changed = (np.concatenate(each) for each in zip(*found, strict=True))
    baseline = price_policy((prices, changed), n, alpha, LOSS_RANGE, tables.beams)
    return certify(terms, realized, tables.beams, tables.groups()), baseline


def _as_record(certificate: Certificate, risk: dict[str, Any]) -> dict[str, Any]:
    return {
        "certified": certificate.certified,
        "risk": risk,
        "target": certificate.target,
        "delta": certificate.delta,
        "n": certificate.n,
        "bound": certificate.bound,
        "reserve": certificate.reserve,
        "upper_bound": certificate.upper_bound,
        "reserves": certificate.reserves.tolist(),
        "upper_bounds": certificate.upper_bounds.tolist(),
        "all_bounds": {name: each.tolist() for name, each in certificate.compare_bounds().items()},
        "diagnosis": certificate.diagnosis and asdict(certificate.diagnosis),
    }


def _kind_of_truth(dataset: Dataset) -> str:
    if not dataset.attribute("recipes"):
        return "supplied"
    return "measured" if "true_power" in dataset.calibration else "simulated"
