"""The one place that imports Dr.Jit, Mitsuba and Sionna, after finding an LLVM that works."""

import os
from typing import Any, TypeAlias

from riskbeam.errors import InputError
from riskbeam.scenes.llvm import prefer_packaged_llvm

__all__ = ["DeviceArray", "dr", "mi", "rt"]

DeviceArray: TypeAlias = Any  # of Dr.Jit: its types depend on the back end chosen at run time

OLDEST_LLVM = 17  # older ones abort the process on Dr.Jit's `fminimum`
_CURE = (
    "Install LLVM 19 or later (`apt install libllvm19`, `conda install -c conda-forge libllvm22`, "
    "`brew install llvm`) and name its libLLVM in DRJIT_LIBLLVM_PATH"
)
_ORDER = (
    "Import riskbeam.simulate before sionna, mitsuba and drjit (in a notebook, restart the kernel "
    "first), so that it can point them at a newer LLVM."
)


def _require_a_compiler() -> None:
    if dr.has_backend(dr.JitBackend.CUDA):
        return
    path = os.environ.get("DRJIT_LIBLLVM_PATH")
    source = f" (DRJIT_LIBLLVM_PATH is {path})" if path and not _TOO_LATE else ""
    if not dr.has_backend(dr.JitBackend.LLVM):
        cause = f"Dr.Jit found neither a GPU nor LLVM{source}."
    elif (major := dr.detail.llvm_version()[0]) < OLDEST_LLVM:
        cause = f"Dr.Jit loaded LLVM {major}{source}, which is too old."
    else:
        return
    raise InputError(f"{_ORDER} {cause}" if _TOO_LATE else f"{cause} {_CURE}")


_TOO_LATE = prefer_packaged_llvm()

import drjit as dr  # noqa: E402

_require_a_compiler()

import mitsuba as mi  # noqa: E402
import sionna.rt as rt  # noqa: E402
