"""From an experiment to `dataset.h5`."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from importlib.metadata import version
from typing import Any

import numpy as np

from riskbeam import __version__
from riskbeam.errors import InputError
from riskbeam.formats.dataset import COLUMNS
from riskbeam.formats.dataset_writing import Shapes, Tables
from riskbeam.formats.folder import ResultFolder
from riskbeam.progress import Reporter, duration
from riskbeam.scenes.catalog import Experiment
from riskbeam.scenes.site import Site, load_site, save_proposal
from riskbeam.settings import Settings
from riskbeam.simulate.agreement import check_against_stock, check_warnings
from riskbeam.simulate.coverage import coverage_problems, covered_share
from riskbeam.simulate.resuming import PartialDataset, row_bytes
from riskbeam.simulate.sampling import Arrays, Chunk, Job, Sampler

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
    shapes, versions = _shapes(experiment.settings), _versions()
    step = _chunk_length(experiment.settings, shapes)
    partial = PartialDataset(folder, [experiment.recipe(), versions], shapes)
    whole = partial.resume()
    gaps = _gaps(experiment.settings.sample_counts, whole or [])
    partial.require_room(gaps)
    todo = [
        Chunk(split, at, min(at + step, stop))
        for split, start, stop in gaps
        for at in range(start, stop, step)
    ]

    site = load_site(experiment)
    experiment.refuse_any(site.problems)
    if site.proposed:
        save_proposal(folder, experiment, site.settings, reporter)
    reporter.say(site.ground_note)
    job = Job(site.model, site.settings)
    sampler = job.sampler(site.ground)
    sampler.prepare()
    experiment.refuse_any(coverage_problems(sampler, covered_share(sampler)))
    for warning in site.warnings:
        reporter.warn(warning)
    for path in partial.others():
        reporter.say(f"Unfinished work for other settings is kept in {path}")
    if site.settings.tracing.engine == "sionna":
        reporter.say(_time_estimate(sampler, todo))
    if whole is None:
        partial.begin(
            _attributes(experiment, site, sampler, versions, reporter), _tables(site, sampler)
        )

    total = sum(site.settings.sample_counts.values())
    done = total - sum(chunk.stop - chunk.start for chunk in todo)
    if done:
        reporter.say(f"Going on from {done:,} finished samples")
    if workers or scheduler:
        from riskbeam.simulate.cluster import trace_on_cluster

        traced: Any = trace_on_cluster(job, todo, workers, scheduler, reporter)
    else:
        traced = ((chunk, sampler(chunk)) for chunk in todo)
    with closing(traced), reporter.progress("Tracing", total, done) as advance:
        _write_behind(traced, partial, advance)
    partial.finish()


def _write_behind(
    traced: Iterator[tuple[Chunk, Arrays]], partial: PartialDataset, advance: Callable[[int], None]
) -> None:
    """One chunk goes to disk while the next is traced."""

    def write(chunk: Chunk, arrays: Arrays) -> None:
        partial.write(chunk, arrays)
        advance(chunk.stop - chunk.start)

    with ThreadPoolExecutor(1) as writer:
        writing: Future[None] | None = None
        for chunk, arrays in traced:
            if writing:
                writing.result()
            writing = writer.submit(write, chunk, arrays)
        if writing:
            writing.result()


def _shapes(settings: Settings) -> Shapes:
    sizes: dict[str | int, int] = {
        3: 3,
        "antennas": settings.base_station.antennas * settings.base_station.rows,
        "samples": len(settings.location_error.offsets) * settings.model.draws,
    }
    names = [name for name in COLUMNS if name != "group" and not name.endswith("power")]
    return {
        split: {name: (n, *(sizes[axis] for axis in COLUMNS[name].axes)) for name in names}
        for split, n in settings.sample_counts.items()
    }


def _chunk_length(settings: Settings, shapes: Shapes) -> int:
    row = row_bytes("model_channel", shapes["test"]["model_channel"])
    if row > MOST_SAMPLE_BYTES:
        raise InputError(
            f"offsets x model.draws x antennas is {row // 8:,}, past the limit of "
            f"{MOST_SAMPLE_BYTES // 8:,} values a sample; lower model.draws"
        )
    if settings.tracing.engine == "sionna":
        return STOCK_CHUNK
    return settings.tracing.chunk or min(max(1, CHUNK_BYTES // row), 16384)


def _gaps(counts: dict[str, int], whole: list[Chunk]) -> list[Chunk]:
    """The stretches of samples that the sorted chunks leave open."""
    gaps = []
    for split, n in counts.items():
        reached = 0
        for _, start, stop in [*(c for c in whole if c.split == split), Chunk(split, n, n)]:
            gaps += [Chunk(split, reached, start)] if start > reached else []
            reached = max(reached, stop)
    return gaps


def _versions() -> dict[str, str]:
    libraries = ("sionna-rt", "mitsuba", "drjit", "numpy", "h5py")
    return {"riskbeam": __version__} | {name: version(name) for name in libraries}


def _time_estimate(sampler: Sampler, todo: list[Chunk]) -> str:
    radio, users = sampler.radio, sampler.users(Chunk("survey", 0, 4))
    for _ in range(2):  # the first call compiles
        started = time.perf_counter()
        radio.engine(users.true, radio.true_materials)
    each = (time.perf_counter() - started) / len(users.true)
    channels = len(radio.settings.location_error.offsets) * (radio.settings.model.draws + 1)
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
) -> dict[str, Any]:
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
    }


def _tables(site: Site, sampler: Sampler) -> Tables:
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
    }
