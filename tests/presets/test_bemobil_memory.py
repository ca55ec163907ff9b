"""The peak memory of the BeMoBIL steps, against the cost that they declare."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cohort import schema
from cohort.steps.channels.ransac import ransac
from cohort.steps.components.decomposition import decomposition
from cohort.steps.components.ica import ica
from cohort.steps.components.rank_segments import rank_segments
from cohort.steps.framework.context import Context
from cohort.steps.signal.zapline import zapline
from cohort.store.layout import Store
from tests.methods.forward import NAMES, cap

SFREQ = 160.0
CASES = {
    "zapline": (zapline, {}),
    "ransac": (ransac, {"n_repetitions": 1, "n_subsets": 5, "max_flat": 5, "max_noise_z": 5}),
    "rank_segments": (rank_segments, {}),
    "picard": (ica, {"max_iter": 2}),
    "amica": (ica, {"algorithm": "amica", "max_iter": 3}),
    "decomposition": (decomposition, {}),
}


@pytest.fixture(scope="module")
def signal():
    rng, n_samples = np.random.default_rng(0), round(600 * SFREQ)
    data = rng.standard_normal((32, n_samples), np.float32)
    data += rng.normal(size=(32, 1)) * np.sin(2 * np.pi * 50 / SFREQ * np.arange(n_samples))
    channels = pd.DataFrame(cap("colin27_1005")[0], NAMES, list("xyz"))[::2]
    return schema.make_signal(1e-5 * data, SFREQ, channels)


def peak_of(step, params, signal, folder):
    """In multiples of the signal in float64, the signal itself included."""
    unmixing = xr.DataArray(np.eye(32), {"component": range(32), "channel": signal["channel"]})
    supplied = {"params": params, "seed": 0, "context": Context(Store(folder), "key", "01")}
    supplied["ica"] = unmixing.to_dataset(name="unmixing")
    arguments = {key: value for key, value in supplied.items() if step.takes(key)}
    step(signal.isel(time=slice(2000)), **arguments)  # imports and compiles
    tracemalloc.start()
    try:
        step(signal, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return (peak + signal["data"].nbytes) / (8 * signal["data"].size)


@pytest.mark.parametrize("case", CASES)
def test_the_declared_memory_is_the_measured_one(case, signal, tmp_path):
    step, settings = CASES[case]
    params = step.model(**settings)
    peak = peak_of(step, params, signal, tmp_path)
    assert peak == pytest.approx(step.cost.given(params).memory, rel=0.2)
    assert peak <= 4


@pytest.mark.parametrize("settings", [{"chunk_length": 600}, {"spectrum_window": 300}])
def test_zapline_needs_little_more_for_the_longest_windows(settings, signal, tmp_path):
    assert peak_of(zapline, zapline.model(**settings), signal, tmp_path) <= 4
