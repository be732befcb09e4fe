"""Risk-averse beam selection with a certificate. The names in `__all__` are public."""

from typing import TYPE_CHECKING

from riskbeam.errors import InputError
from riskbeam.lazy import lazy_names

if TYPE_CHECKING:
    from riskbeam.beams.lookup import BeamMap
    from riskbeam.formats.beam_map import open_beam_map
    from riskbeam.formats.channel_file import open_channels
    from riskbeam.formats.dataset import Dataset, open_dataset
    from riskbeam.formats.dataset_writing import write_dataset
    from riskbeam.formats.monitor import Watch
    from riskbeam.formats.samples import Split
    from riskbeam.pipeline.api import monitor, run, run_channels, run_measured
    from riskbeam.pipeline.results import Results
    from riskbeam.scenes.loading import load_scene

__version__ = "0.1.0"
__all__ = [
    "BeamMap",
    "Dataset",
    "InputError",
    "Results",
    "Split",
    "Watch",
    "load_scene",
    "monitor",
    "open_beam_map",
    "open_channels",
    "open_dataset",
    "run",
    "run_channels",
    "run_measured",
    "write_dataset",
]

__getattr__ = lazy_names(
    __name__,
    {
        "beams.lookup": ["BeamMap"],
        "formats.beam_map": ["open_beam_map"],
        "formats.channel_file": ["open_channels"],
        "formats.dataset": ["Dataset", "open_dataset"],
        "formats.samples": ["Split"],
        "formats.dataset_writing": ["write_dataset"],
        "pipeline.results": ["Results"],
        "formats.monitor": ["Watch"],
        "pipeline.api": ["monitor", "run", "run_channels", "run_measured"],
        "scenes.loading": ["load_scene"],
    },
)
