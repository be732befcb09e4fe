"""Each cell's gain at any number of positions, a mast at a time, in a file that survives a kill."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.beams.codebooks import Codebook
from riskbeam.errors import InputError
from riskbeam.formats.hdf5_reading import open_hdf5
from riskbeam.formats.hdf5_writing import Array, Layout, Tables
from riskbeam.formats.records import Format
from riskbeam.progress import Reporter, counted
from riskbeam.simulate.jobs.chunks import Arrays, Chunk, Cluster, chunk_length
from riskbeam.simulate.jobs.resuming import VERSIONS, PartialFile
from riskbeam.simulate.jobs.runner import trace_into, traced
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.simulate.network.masts import by_mast
from riskbeam.simulate.streaming.places import Places, PlacesJob
from riskbeam.store.folder import ResultFolder, put_in_place
from riskbeam.store.staleness import EDITION, Recipe, why_stale

GAINS = "coverage.h5"  # in the private folder: it only saves tracing again
FORMAT = Format("riskbeam-coverage-gains", 1)
MOST_ROWS = 32768  # of a chunk; a quarter with diffraction


class CellGains(NamedTuple):
    best: Numbers  # (n, cells): through the best beam
    mean: Numbers  # (n, cells): over the beams
    beams: Numbers  # (n, cells, most): the strongest first
    margin: Numbers | None = None  # (n, cells): of a twin, the dB to each side for one reading


@dataclass(eq=False)
class CoverageJob(PlacesJob):
    """A chunk's group is the number of its mast."""

    book: Codebook

    rows_are = "pairs of a mast and a position"
    one_mast_at_a_time = True

    def __post_init__(self) -> None:
        self.groups = by_mast(self.site.cells)
        self._most = min(self.site.settings.beams.shortlist, len(self.book))

    def layout(self, n: int) -> Layout:
        return {str(k): self._arrays(n, len(cells)) for k, cells in enumerate(self.groups)}

    def _arrays(self, n: int, cells: int) -> dict[str, Array]:
        gain = Array((n, cells), "<f4", "1 (linear power)")
        arrays = {"best": gain, "mean": gain, "beams": Array((n, cells, self._most), "<i4", "1")}
        return arrays | ({"margin": Array((n, cells), "<f4", "dB")} if self.site.twin else {})

    def tables(self) -> Tables:
        return {}

    @cached_property
    def _beams(self) -> BeamPower:
        return BeamPower(self.site.stations[0], self.book.weights)

    def __call__(self, chunk: Chunk) -> Arrays:
        (positions, blocked), mast = chunk.given, self.masts[int(chunk.group)]
        layout, cells = self._arrays(chunk.rows, len(mast.cells)), list(mast.cells)
        found = {name: np.zeros(each.shape, each.dtype) for name, each in layout.items()}
        on_map = np.flatnonzero(np.isfinite(positions[:, 2]))
        powers = mast.powers(positions[on_map], self.true_materials, self._beams, ~blocked[on_map])
        for paths, cell, power in powers:
            at = on_map[paths.rows], cells.index(cell)
            found["best"][at], found["mean"][at] = power.max(axis=1), power.mean(axis=1)
            found["beams"][at] = _strongest(power, self._most)
        if twin := self.site.twin:
            places = positions[on_map, :2], mast.shadows(positions[on_map])[1]
            margins = [twin.margin_db(each, *places) for each in mast.cells.values()]
            found["margin"][on_map] = np.column_stack(margins)
        return found

    def gains(self, groups: h5py.File | dict[str, Arrays], rows: slice) -> CellGains:
        """Of some rows, with the cells in the site's order."""
        order = np.argsort(np.concatenate(self.groups))
        parts = (
            [groups[str(k)][name][rows] for k in range(len(self.groups))]
            for name in self._arrays(0, 0)
        )
        return CellGains(*(np.concatenate(each, axis=1)[:, order] for each in parts))


def _strongest(power: Numbers, most: int) -> Numbers:
    if most == 1:
        return power.argmax(axis=1)[:, None]
    return np.argsort(-power, axis=1, kind="stable")[:, :most]


def gains_at(job: CoverageJob, places: Places, reporter: Reporter) -> CellGains:
    """In memory."""
    groups = job.layout(places.count)
    chunks = [each for group in groups for each in Chunk(group, 0, places.count).cut(MOST_ROWS)]
    parts = list(traced(job, chunks, reporter, places.read))
    found = {
        group: {
            name: np.concatenate([v[name] for k, v in parts if k.group == group]) for name in own
        }
        for group, own in groups.items()
    }
    return job.gains(found, slice(None))


def traced_gains(
    folder: ResultFolder,
    job: CoverageJob,
    places: Places,
    recipe: Recipe,
    cluster: Cluster,
    reporter: Reporter,
) -> tuple[Path, list[str]]:
    """The file, and what the check against the stock solver warned of. Traces only if stale."""
    path, recipe = folder.private / GAINS, recipe | VERSIONS | {"the tracing's edition": EDITION}
    try:
        with open_hdf5(path) as earlier:
            stored, warnings = (json.loads(earlier.attrs[k]) for k in ("recipe", "warnings"))
        reason = why_stale([stored], json.loads(json.dumps(recipe)))
    except (InputError, KeyError):
        reason = why_stale([], recipe)
    if not reason:
        reporter.say("The traced gains are up to date")
        reporter.warn(*(warnings := [k for k in warnings if k not in job.site.warnings]))
        return path, warnings
    masts = counted(len(job.groups), "mast")
    reporter.say(f"Tracing {masts} to {places.count:,} positions: {reason}")
    layout = job.layout(places.count)
    row = max(sum(each.row_bytes for each in arrays.values()) for arrays in layout.values())
    tracing = job.site.settings.tracing
    step = chunk_length(
        tracing, row, MOST_ROWS // (4 if tracing.diffraction else 1), "lower beams.shortlist"
    )
    file = PartialFile(folder, recipe, FORMAT, layout, step, "take fewer positions or cells")
    warnings = trace_into(file, job, {"recipe": recipe}, cluster, reporter, places.read)
    put_in_place(file.path, path)
    file.forget()
    return path, warnings
