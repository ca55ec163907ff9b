"""The science: arrays in, arrays out.

The names in ``__all__`` are public. The modules behind them are not.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each loads on first use, since numba is slow to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
