"""Adjusted p-values for one family of tests. Each function takes and gives the shape (test,)."""

import numpy as np
from numpy.typing import NDArray


def holm(p: NDArray[np.float64]) -> NDArray[np.float64]:
    """Control the family-wise error (Holm 1979). Neither SciPy nor MNE has this one."""
    order = np.argsort(p)
    tests_left = np.arange(len(p), 0, -1)
    # The procedure stops at its first failure, so no test may fare better than an earlier one.
    stepwise = np.maximum.accumulate(p[order] * tests_left)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(stepwise, 1.0)
    return adjusted


def benjamini_hochberg(p: NDArray[np.float64]) -> NDArray[np.float64]:
    """Control the false discovery rate (Benjamini and Hochberg 1995)."""
    # SciPy's version rounds otherwise, which would change the last bit of stored results.
    from mne.stats import fdr_correction

    _, adjusted = fdr_correction(p)
    return adjusted


ADJUSTMENTS = {"holm": holm, "fdr": benjamini_hochberg}
