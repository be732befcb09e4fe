"""From an experiment to `dataset.h5`."""

import time
from contextlib import closing
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from riskbeam import __version__
from riskbeam.beams.codebooks import Codebook, codebook
from riskbeam.beams.pixels import require_pixels_fit
from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import COLUMNS, RADIO_MAP
from riskbeam.formats.dataset_writing import Shapes, Tables
from riskbeam.formats.records import Json
from riskbeam.progress import Reporter, duration
from riskbeam.scenes.catalog import Experiment
from riskbeam.scenes.site import Site, load_site, save_proposal
from riskbeam.settings import Settings
from riskbeam.simulate.agreement import check_against_stock, check_warnings
from riskbeam.simulate.coverage import coverage_problems, covered_share
from riskbeam.simulate.jobs.resuming import PartialDataset, row_bytes
from riskbeam.simulate.sampling import BandSampler, Chunk, Job, Sampler
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import put_dataset

CHUNK_BYTES = 1 << 24
STOCK_CHUNK = 8  # fixed, because the stock solver's rounding depends on its batch
MOST_SAMPLE_BYTES = 1 << 28


def make_dataset(
    folder: ResultFolder,
    experiment: Experiment,
    reporter: Reporter,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    book = codebook(experiment.settings) if experiment.settings.link.bandwidth_hz else None
    shapes, versions = _shapes(experiment.settings, book), library_versions()
    step, identity = _chunk_length(experiment.settings, shapes), [experiment.recipe(), versions]
    partial = PartialDataset(folder, identity, shapes)
    begun, todo = partial.left_to_do(step)

    site = load_site(experiment)
    experiment.refuse_any(site.problems)
    require_pixels_fit(site.settings.region, site.settings.beam_map.cell)
    if site.proposed:
        save_proposal(folder, experiment, site.settings, reporter)
    reporter.say(site.ground_note)
    job = Job(site.model, site.settings, None if book is None else book.weights)
    sampler = job.sampler(site.ground)
    if isinstance(sampler, BandSampler):  # a radio map's size is known only now
        points = len(sampler.map_points)
        shapes[RADIO_MAP] = {"position": (points, 3), "power": (points, len(book or ()))}
        partial = PartialDataset(folder, identity, shapes)
        begun, todo = partial.left_to_do(step)
    sampler.prepare()
    experiment.refuse_any(coverage_problems(sampler, covered_share(sampler)))
    for warning in site.warnings:
        reporter.warn(warning)
    for path in partial.others():
        reporter.say(f"Unfinished work for other settings is kept in {path}")
    if site.settings.tracing.engine == "sionna":
        reporter.say(_time_estimate(sampler, todo))
    if not begun:
        attributes = _attributes(experiment, site, sampler, versions, reporter)
        partial.begin(attributes, _tables(site, sampler, book))

    total = sum(_row_counts(shapes).values())
    done = total - sum(chunk.stop - chunk.start for chunk in todo)
    if done:
        reporter.say(f"Going on from {done:,} finished samples")
    if workers or scheduler:
        from riskbeam.simulate.jobs.cluster import trace_on_cluster

        traced: Any = trace_on_cluster(job, todo, workers, scheduler, reporter)
    else:
        traced = ((chunk, sampler(chunk)) for chunk in todo)
    with closing(traced), reporter.progress("Tracing", total, done) as advance:
        partial.write_behind(traced, advance)
    put_dataset(folder, partial.path, reporter)
    partial.forget()


def _shapes(settings: Settings, book: Codebook | None) -> Shapes:
    """With a codebook, the splits hold its powers and no model."""
    sizes: dict[str | int, int] = {
        3: 3,
        "antennas": settings.base_station.antennas * settings.base_station.rows,
        "samples": len(settings.location_error.offsets) * settings.model.draws,
        "beams": len(book or ()),
    }
    places = ["estimated_position", "true_position"]
    middle = ["true_power"] if book else ["model_channel", "model_weight"]
    traced = [*places, "true_channel", *middle, "path_count", "line_of_sight"]
    return {
        split: {
            name: (n, *(sizes[axis] for axis in COLUMNS[name].axes))
            for name in (places if book and split == "training" else traced)
        }
        for split, n in settings.sample_counts.items()
    }


def _row_counts(shapes: Shapes) -> dict[str, int]:
    return {split: next(iter(arrays.values()))[0] for split, arrays in shapes.items()}


def _chunk_length(settings: Settings, shapes: Shapes) -> int:
    row = max(row_bytes(name, shape) for name, shape in shapes["test"].items())
    if row > MOST_SAMPLE_BYTES:
        raise InputError(
            f"offsets x model.draws x antennas is {row // 8:,}, past the limit of "
            f"{MOST_SAMPLE_BYTES // 8:,} values a sample; lower model.draws"
        )
    if settings.tracing.engine == "sionna":
        return STOCK_CHUNK
    most = max(1, MOST_SAMPLE_BYTES // row)
    return min(settings.tracing.chunk or min(max(1, CHUNK_BYTES // row), 16384), most)


def library_versions() -> dict[str, str]:
    libraries = ("sionna-rt", "mitsuba", "drjit", "numpy", "h5py")
    return {"riskbeam": __version__} | {name: version(name) for name in libraries}


def _time_estimate(sampler: Sampler, todo: list[Chunk]) -> str:
    radio, users = sampler.radio, sampler.users(Chunk("survey", 0, 4))
    for _ in range(2):  # the first call compiles
        started = time.perf_counter()
        radio.engine(users.true, radio.true_materials)
    each = (time.perf_counter() - started) / len(users.true)
    channels = len(radio.settings.location_error.offsets) * (radio.settings.model.draws + 1)
    channels = 1 if radio.settings.link.bandwidth_hz else channels
    channels *= sum(chunk.stop - chunk.start for chunk in todo)
    return (
        f"The sionna engine will take about {duration(each * channels)} in one process (an "
        f"estimate: {channels:,} channels at {each:.2g} s). Ctrl-C keeps what is finished"
    )


def _attributes(
    experiment: Experiment,
    site: Site,
    sampler: Sampler,
    versions: dict[str, str],
    reporter: Reporter,
) -> Json:
    settings, check, warnings = site.settings, None, []
    if settings.tracing.engine == "fast":
        users = sampler.users(Chunk("calibration", 0, 64))
        check = check_against_stock(sampler.radio, users.true)
        warnings = check_warnings(check)
        for warning in warnings:
            reporter.warn(warning)
    complete = settings.changed(base_station={"azimuth_deg": settings.azimuth_deg})
    return {
        "settings": complete.model_dump(mode="json"),
        "versions": versions,
        "recipes": [experiment.recipe(), experiment.recipe(settings)],
        "check": check,
        "ground": site.ground_note,
        "warnings": site.warnings + warnings,
        **({RADIO_MAP: asdict(sampler.lattice)} if isinstance(sampler, BandSampler) else {}),
    }


def _tables(site: Site, sampler: Sampler, book: Codebook | None) -> Tables:
    materials, true, drawn = (
        site.model.materials,
        sampler.radio.true_materials,
        sampler.drawn_materials,
    )
    low, high, heights = site.plan()
    return {
        "materials/name": (np.array([each.name for each in materials]), "text"),
        "materials/itu": (np.array([each.itu or "" for each in materials]), "text"),
        "materials/origin": (np.array([each.origin for each in materials]), "text"),
        "materials/thickness": (np.array([each.thickness for each in materials]), "m"),
        "materials/true_permittivity": (true.permittivity[0], "1 (relative)"),
        "materials/true_conductivity": (true.conductivity[0], "S/m"),
        "materials/drawn_permittivity": (drawn.permittivity, "1 (relative)"),
        "materials/drawn_conductivity": (drawn.conductivity, "S/m"),
        "plan/corners": (np.array([low, high]), "m"),
        "plan/building_height": (heights.astype(np.float32), "m"),
        **{
            f"codebook/factor_{k}": (each, "1")
            for k, each in enumerate(book.factors if book else ())
        },
    }
