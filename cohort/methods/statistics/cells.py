"""Run a test on every cell (channel, time ...), each with the subjects that have a value there."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Correction = Literal["holm", "fdr", "none"]
CONFIDENCE = 0.95


def by_cell(
    test: Callable[[Floats, NDArray[np.bool_]], Mapping[str, ArrayLike]],
    values: Floats,
    names: Sequence[str],
    fewest: int,
) -> dict[str, Floats]:
    """Call ``test`` once for each set of cells in which the same subjects are complete.

    Parameters
    ----------
    test
        Takes (complete subject, measurement, cell) and the mask of those subjects. It gives one
        value per cell for each of ``names``, or leaves a name out.
    values
        Shape (subject, measurement, ...). A subject lacking any measurement is left out.
    fewest
        With fewer subjects a cell's results are NaN.

    Returns
    -------
    dict
        ``names`` and ``n``, each of shape (...).
    """
    shape = values.shape[2:]
    flat = values.reshape(*values.shape[:2], int(np.prod(shape)))
    complete = np.asarray(np.isfinite(flat).all(axis=1))
    results = {name: np.full(flat.shape[2], np.nan) for name in names}
    patterns: dict[bytes, list[int]] = {}  # the cells of each set of complete subjects
    for cell, packed in enumerate(np.packbits(complete, axis=0).T):
        patterns.setdefault(packed.tobytes(), []).append(cell)
    for cells in patterns.values():
        subjects = complete[:, cells[0]]
        if subjects.sum() < fewest:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # cells without variance become NaN
            found = test(flat[:, :, cells][subjects].astype(np.float64), subjects)
        for name, result in found.items():
            results[name][cells] = result
    results["n"] = complete.sum(axis=0)
    return {name: result.reshape(shape) for name, result in results.items()}


def corrected(p: Floats, correction: Correction) -> Floats:
    """Adjust p-values as one family, by Holm or by Benjamini and Hochberg. NaN is no test."""
    adjusted = np.array(p, dtype=np.float64)
    tested = np.isfinite(adjusted)
    if correction != "none" and tested.any():
        adjusted[tested] = ADJUSTMENTS[correction](adjusted[tested])
    return adjusted


def holm(p: Floats) -> Floats:
    """Control the family-wise error (Holm 1979). Neither SciPy nor MNE has this one."""
    order = np.argsort(p)
    tests_left = np.arange(len(p), 0, -1)
    # The procedure stops at its first failure, so no test may fare better than an earlier one.
    stepwise = np.maximum.accumulate(p[order] * tests_left)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(stepwise, 1.0)
    return adjusted


def benjamini_hochberg(p: Floats) -> Floats:
    """Control the false discovery rate (Benjamini and Hochberg 1995)."""
    # SciPy's version rounds otherwise, which would change the last bit of stored results.
    from mne.stats import fdr_correction

    _, adjusted = fdr_correction(p)
    return adjusted


ADJUSTMENTS = {"holm": holm, "fdr": benjamini_hochberg}
