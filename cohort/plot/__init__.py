"""Figures of a study's results, and the parts from which a step's own are made.

Each ``*_figure`` takes a result of a study and returns a matplotlib ``Figure``, whose ``savefig``
writes PNG, SVG or PDF. The names in ``__all__`` are public. The modules behind them are not.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each loads on first use, as matplotlib does.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
