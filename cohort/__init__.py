"""Whole EEG studies from raw files to group statistics.

The names in ``__all__`` are public, and so are those of the modules among them.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each loads on first use, so commands start at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
