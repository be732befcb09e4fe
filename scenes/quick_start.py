"""Importing Sionna without its notebook preview and pyplot, which take half of that time.

Only the command line asks for this. A user's own script gets Sionna as it is.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from types import ModuleType

_VIEWERS = {
    "sionna.rt.preview": "Previewer",
    "sionna.rt.rcs.scattering_model_viewer": "ScatteringModelViewer",
}
_wanted = False


def want_quick_start() -> None:
    global _wanted
    _wanted = True


class _StandIn(ModuleType):
    """Has the names that importing Sionna touches. Any other use imports the real module."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        self.leave()
        return getattr(import_module(self.__name__), name)

    def leave(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


def _built_later(module: str, name: str, _: type, *given: object, **named: object) -> object:
    return getattr(import_module(module), name)(*given, **named)


@contextmanager
def displays_deferred() -> Iterator[None]:
    """Around the import of Sionna."""
    if not _wanted:
        yield
        return
    stand_ins = [_StandIn(module) for module in ("matplotlib.pyplot", *_VIEWERS)]
    vars(stand_ins[0])["Figure"] = object  # only annotations name it
    for each, (module, name) in zip(stand_ins[1:], _VIEWERS.items(), strict=True):
        vars(each)[name] = type(name, (), {"__new__": partial(_built_later, module, name)})
    for each in stand_ins:
        sys.modules.setdefault(each.__name__, each)
    try:
        yield
        with suppress(ImportError):
            import_module("sionna.rt.rcs")  # the first scene would, and its viewer with it
    finally:
        for each in stand_ins:
            each.leave()
