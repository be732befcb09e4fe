"""From an experiment to `dataset.h5`."""

from riskbeam.beams.pixels import require_pixels_fit
from riskbeam.formats.dataset_layout import DatasetKind
from riskbeam.formats.dataset_writing import format_for
from riskbeam.formats.hdf5_writing import Layout
from riskbeam.progress import Reporter
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.site import load_site
from riskbeam.scenes.telling import save_proposal, say_cells
from riskbeam.settings import Settings
from riskbeam.simulate.jobs.chunks import Cluster, chunk_length
from riskbeam.simulate.jobs.resuming import PartialFile
from riskbeam.simulate.jobs.runner import trace_into
from riskbeam.simulate.network.sampling import NetworkSampler, TwinSampler
from riskbeam.simulate.radio_map import MapSampler
from riskbeam.simulate.reach import coverage_problems, covered_share
from riskbeam.simulate.sampling import Sampler
from riskbeam.store.datasets import put_dataset
from riskbeam.store.folder import ResultFolder

MOST_ROWS = 16384  # of a chunk


def sampler_for(settings: Settings) -> type[Sampler]:
    if settings.scene.twin or settings.network.cells:
        return TwinSampler if settings.scene.twin else NetworkSampler
    return MapSampler if settings.dataset_kind is DatasetKind.RADIO_MAP else Sampler


def make_dataset(
    folder: ResultFolder, experiment: Experiment, cluster: Cluster, reporter: Reporter
) -> None:
    settings, book = experiment.settings, experiment.traced_codebook
    cells = experiment.network.cells if experiment.network else ()

    def file_for(layout: Layout) -> PartialFile:
        row = max(array.row_bytes for array in layout["test"].values())
        step = chunk_length(settings.tracing, row, MOST_ROWS, "lower model.draws")
        cure = "lower samples.test, samples.calibration or model.draws"
        return PartialFile(
            folder, experiment.recipe(), format_for(layout, bool(cells)), layout, step, cure
        )

    kind = sampler_for(settings)
    if not (file := file_for(kind.splits(settings, book, len(cells) or 1))).path.exists():
        file.left_to_do()  # refuses what is too large, before the scene is loaded

    site = load_site(experiment)
    say_cells(experiment, site, reporter)
    experiment.refuse_any(site.problems)
    require_pixels_fit(site.area, settings.beam_map.cell)
    if site.proposed:
        save_proposal(folder, experiment, site.settings, reporter)
    reporter.say("\n".join([*site.provenance_note, site.ground_note]))
    sampler = kind(site, book)
    experiment.refuse_any(coverage_problems(site.settings, covered_share(sampler)))
    reporter.warn(*site.warnings)
    file = file_for(sampler.layout())
    recipes = [experiment.recipe(), experiment.recipe(site.settings)]
    trace_into(file, sampler, sampler.attributes() | {"recipes": recipes}, cluster, reporter)
    put_dataset(folder, file.path, reporter)
    file.forget()
