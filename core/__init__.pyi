from .beams.lookup import BeamMap as BeamMap
from .errors import InputError as InputError
from .formats.beam_map import open_beam_map as open_beam_map
from .formats.channel_file import open_channels as open_channels
from .formats.dataset import Dataset as Dataset
from .formats.dataset import open_dataset as open_dataset
from .formats.dataset_writing import write_dataset as write_dataset
from .formats.monitor import Watch as Watch
from .formats.samples import Split as Split
from .pipeline.channels import run_channels as run_channels
from .pipeline.compare.command import run_compare as run_compare
from .pipeline.coverage.command import run_coverage as run_coverage
from .pipeline.fit.command import run_fit as run_fit
from .pipeline.measured import run_measured as run_measured
from .pipeline.monitor import monitor as monitor
from .pipeline.results import Results as Results
from .pipeline.run import run as run
from .pipeline.survey.accept import run_accept as run_accept
from .pipeline.survey.command import run_survey as run_survey
from .scenes.loading import load_scene as load_scene

__version__: str
