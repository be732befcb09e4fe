"""Sionna's channels, quickly. The names in `__all__` are public."""

from typing import TYPE_CHECKING

from riskbeam.lazy import lazy_names
from riskbeam.scenes.llvm import prefer_packaged_llvm

if TYPE_CHECKING:
    from riskbeam.simulate.engine.channels import Channels, Paths
    from riskbeam.simulate.engine.tracer import Tracer, trace

__all__ = ["Channels", "Paths", "Tracer", "trace"]

prefer_packaged_llvm()  # so that a script's own `import sionna.rt` works after this import
__getattr__ = lazy_names(
    __name__, {"engine.tracer": ["Tracer", "trace"], "engine.channels": ["Channels", "Paths"]}
)
