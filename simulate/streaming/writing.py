"""From a site and positions to `channels.h5`, chunk by chunk."""

import json
import math

import h5py

from riskbeam.formats.channel_file import CHANNELS, FORMAT, open_channels
from riskbeam.progress import Reporter
from riskbeam.simulate.earlier_datasets import MOST_USERS, other_paths, rechecked
from riskbeam.simulate.jobs.chunks import Chunk, Cluster, chunk_length
from riskbeam.simulate.jobs.resuming import PartialFile
from riskbeam.simulate.jobs.runner import trace_into
from riskbeam.simulate.streaming.places import Places
from riskbeam.simulate.streaming.rows import ChannelJob
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import AS_READ, EDITION, FILE, Recipe, why_stale

POSITIONS = f"{FILE}the list of positions"
MOST_ROWS = 8192  # of a chunk
MOST_VALUES = 1 << 24  # of an earlier file, that are compared


def why_trace(folder: ResultFolder, recipe: Recipe, places: Places, job: ChannelJob) -> str | None:
    """None if the folder's file is current."""
    if not folder.wrote(CHANNELS):
        return why_stale([], recipe)
    with open_channels(folder.path) as file:
        stored = json.loads(file.attrs["recipe"])
        if not places.are_in(file):
            stored[POSITIONS] = "others"
        elif not stored[POSITIONS].startswith(AS_READ):
            stored[POSITIONS] = recipe[POSITIONS]
        edition = json.loads(file.attrs.get("edition", "null"))
        if (reason := why_stale([stored], recipe)) or edition == EDITION:
            return reason
        return rechecked(folder, CHANNELS, lambda: _lost_paths(file, job))


def _lost_paths(file: h5py.File, job: ChannelJob) -> str | None:
    if json.loads(file.attrs["recipe"])["tracing.engine"] != "fast":
        return None
    most = min(MOST_USERS, MOST_VALUES // math.prod(file["channel"].shape[1:]) + 1)
    rows = slice(None, None, -(-len(file["position"]) // most))
    position, blocked, *then = (
        file[k][rows] for k in ("position", "blocked", "channel", "path_count")
    )
    now = job(Chunk("/", 0, len(position), (position, blocked)))
    return other_paths(now["channel"], now["path_count"], *then)


def write_channels(
    folder: ResultFolder,
    job: ChannelJob,
    places: Places,
    recipe: Recipe,
    cluster: Cluster,
    reporter: Reporter,
) -> list[str]:
    """Returns the warnings that it gave."""
    settings, arrays = job.site.settings, job.arrays(places.count)
    row = sum(each.row_bytes for each in arrays.values())
    most = MOST_ROWS // (4 if settings.tracing.diffraction else 1)
    step = chunk_length(settings.tracing, row, most, "take fewer antennas or subcarriers")
    whole = recipe | settings.flat("users") | {"scene": settings.scene.placing}
    cure = "take fewer positions or subcarriers"
    file = PartialFile(folder, whole, FORMAT, {"/": arrays}, step, cure)
    ground = job.site.ground_note_at(places.landmarks[:, :2])
    attributes = {"recipe": recipe, "ground": ground, "edition": EDITION, **job.site.provenance}
    warnings = trace_into(file, job, attributes, cluster, reporter, places.read)
    folder.put(CHANNELS, file.path)
    file.forget()
    return warnings
