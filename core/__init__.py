"""Risk-averse beam selection with a certificate. `__init__.pyi` lists the public names."""

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    """Even the loader waits: until the command's `main` runs, Ctrl-C gives a traceback."""
    import lazy_loader

    attribute, _, public = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=attribute, __all__=public)
    return public if name == "__all__" else attribute(name)


def __dir__() -> list[str]:
    return list(__import__(__name__).__all__)
