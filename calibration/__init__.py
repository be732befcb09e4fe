"""Risk-averse decisions from tables of losses, with a certificate. Knows nothing of radio."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
