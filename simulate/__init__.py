"""Sionna's channels, quickly. `__init__.pyi` lists the public names."""

import lazy_loader

from riskbeam.scenes.llvm import prefer_packaged_llvm

prefer_packaged_llvm()  # so that a script's own `import sionna.rt` works after this import

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
