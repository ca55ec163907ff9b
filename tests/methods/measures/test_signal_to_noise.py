import numpy as np
import pytest

from cohort.methods.measures.signal_to_noise import signal_to_noise


def test_ratio_is_amplitude_over_baseline_scatter():
    times = np.arange(-50, 100) / 100
    erp = 7 + np.where(times < 0, 0.5 * (-1) ** np.arange(150), 0) + 3 * (times >= 0.2)
    ratios = signal_to_noise(np.array([erp, -erp, 0 * erp]), times, (0.25, 0.45), (-0.5, -0.01))
    expected = 6 * np.sqrt(49 / 50)
    assert ratios == pytest.approx([expected, -expected, np.nan], nan_ok=True)
