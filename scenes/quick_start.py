"""Importing Sionna without its notebook preview and pyplot, which take half of that time.

Only the command line asks for this. A user's own script gets Sionna as it is.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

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


def _previewer(*given: object, **named: object) -> object:
    return import_module("sionna.rt.preview").Previewer(*given, **named)


@contextmanager
def displays_deferred() -> Iterator[None]:
    preview, pyplot = _StandIn("sionna.rt.preview"), _StandIn("matplotlib.pyplot")
    vars(preview)["Previewer"] = _previewer
    vars(pyplot)["Figure"] = object  # only annotations name it
    for each in (preview, pyplot) if _wanted else ():
        sys.modules.setdefault(each.__name__, each)
    try:
        yield
    finally:
        preview.leave()
        pyplot.leave()
