"""The arguments that the functions of the Python API share. The command line calls those too."""

import os
import warnings
from typing import TypeAlias

from riskbeam.console import Terminal
from riskbeam.progress import Reporter

PathLike: TypeAlias = str | os.PathLike[str]


class _Quiet(Reporter):
    def warn(self, *texts: str) -> None:
        for text in texts:
            warnings.warn(text, stacklevel=1)


def reporter_for(verbose: bool) -> Reporter:
    return Terminal() if verbose else _Quiet()
