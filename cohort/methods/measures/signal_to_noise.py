"""How clearly an ERP stands out from its baseline (Klug & Gramann 2021)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.methods.signal.windows import in_window


def signal_to_noise(
    waves: NDArray[np.floating],
    times: NDArray[np.floating],
    window: Sequence[float],
    noise: Sequence[float],
) -> NDArray[np.float64]:
    """The mean of waves (..., time) in ``window`` over their SD in ``noise``, both in seconds.

    The mean is taken relative to that of the noise window, and keeps its sign. Where the noise
    window is constant, the ratio is NaN.
    """
    baseline = waves[..., in_window(times, noise, "noise")].astype(np.float64)
    spread = baseline.std(axis=-1, ddof=min(baseline.shape[-1] - 1, 1))
    amplitude = waves[..., in_window(times, window)].mean(axis=-1, dtype=np.float64)
    return (amplitude - baseline.mean(axis=-1)) / np.where(spread > 0, spread, np.nan)
