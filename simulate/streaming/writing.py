"""From a site and positions to `channels.h5`, chunk by chunk."""

import json
import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from riskbeam.errors import InputError
from riskbeam.formats.channel_file import CHANNELS, create_channel_frame, open_channels
from riskbeam.progress import Reporter, size
from riskbeam.scenes.site import Site
from riskbeam.simulate.agreement import check_against_stock, check_warnings
from riskbeam.simulate.jobs.resuming import PartialFile
from riskbeam.simulate.sampling import Arrays
from riskbeam.simulate.stage import CHUNK_BYTES, MOST_SAMPLE_BYTES, STOCK_CHUNK, library_versions
from riskbeam.simulate.streaming.places import Places
from riskbeam.simulate.streaming.rows import ChannelJob, Task
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import AS_READ, FILE, Recipe, changes

POSITIONS = f"{FILE}the list of positions"
MOST_ROWS = 8192  # of a chunk


def why_trace(folder: ResultFolder, recipe: Recipe, places: Places) -> str | None:
    """None if the folder's file is current."""
    if not folder.wrote(CHANNELS):
        return "there are none yet"
    with open_channels(folder.path) as file:
        stored = json.loads(file.attrs["recipe"])
        if not places.are_in(file):
            stored[POSITIONS] = "others"
        elif not stored[POSITIONS].startswith(AS_READ):
            stored[POSITIONS] = recipe[POSITIONS]
    return changes(stored, recipe)


def write_channels(
    folder: ResultFolder,
    site: Site,
    job: ChannelJob,
    places: Places,
    recipe: Recipe,
    cluster: tuple[int | None, str | None],
    reporter: Reporter,
) -> list[str]:
    """`cluster` is a number of local workers, or a scheduler's address. Returns the warnings
    that it gave."""
    arrays, versions = job.arrays(places.count), library_versions()
    layout = {"/": {name: (each.shape, each.dtype) for name, each in arrays.items()}}
    identity = [recipe, versions, site.settings.flat("users"), site.settings.scene.origin]
    partial = PartialFile(folder, identity, layout, "take fewer positions or subcarriers")
    begun, todo = partial.left_to_do(_chunk_length(job))
    for path in partial.others():
        reporter.say(f"Unfinished work for other settings is kept in {path}")
    rows = job.sampler(site.ground)
    check, warnings = None, []
    if not begun:
        if site.settings.tracing.engine == "fast":
            step = math.ceil(len(places.landmarks) / 256)
            check = check_against_stock(rows.radio, places.landmarks[::step])
            warnings = check_warnings(check)
        for warning in warnings:
            reporter.warn(warning)
        complete = site.settings.changed(base_station={"azimuth_deg": site.settings.azimuth_deg})
        attributes = {
            "settings": complete.model_dump(mode="json"),
            "versions": versions,
            "recipe": recipe,
            "ground": site.ground_note_at(places.landmarks[:, :2]),
            "check": check,
            "warnings": site.warnings + warnings,
        }
        with partial.framing() as file:
            create_channel_frame(file, arrays, attributes, job.frequencies)

    done = places.count - sum(chunk.stop - chunk.start for chunk in todo)
    if done:
        reporter.say(f"Going on from {done:,} finished positions")
    tasks = (Task(chunk, *places.read(chunk.start, chunk.stop)) for chunk in todo)
    traced: Generator[tuple[Task, Arrays], None, None] = ((task, rows(task)) for task in tasks)
    if any(cluster):
        from riskbeam.simulate.jobs.cluster import trace_on_cluster

        traced = trace_on_cluster(job, tasks, *cluster, reporter)
    with closing(traced), reporter.progress("Tracing", places.count, done) as advance:
        partial.write_behind(((task.chunk, values) for task, values in traced), advance)
    folder.put(CHANNELS, partial.path)
    partial.forget()
    return warnings


def _chunk_length(job: ChannelJob) -> int:
    row = sum(math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in job.arrays(1).values())
    if row > MOST_SAMPLE_BYTES:
        raise InputError(
            f"one position takes {size(row)}, past the limit of {size(MOST_SAMPLE_BYTES)}; take "
            "fewer antennas or subcarriers"
        )
    tracing = job.settings.tracing
    if tracing.engine == "sionna":
        return STOCK_CHUNK
    usual = min(max(1, CHUNK_BYTES // row), MOST_ROWS // (4 if tracing.diffraction else 1))
    return min(tracing.chunk or usual, MOST_SAMPLE_BYTES // row)
