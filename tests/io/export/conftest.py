import numpy as np
import pytest
import xarray as xr


def texts(*values):
    return np.array(values, dtype=object)


@pytest.fixture
def erp():
    """Three recordings with awkward labels; the last lacks a channel."""
    data = np.random.default_rng(0).normal(scale=1e-6, size=(3, 2, 2, 4))
    data[2, :, 1] = np.nan
    return xr.Dataset(
        {
            "data": (("recording", "condition", "channel", "time"), data, {"units": "V"}),
            "n_trials": (("recording", "condition"), [[9, 8], [7, 6], [5, 4]], {"units": "1"}),
        },
        coords={
            "recording": texts("a", "b", "c"),
            "subject": ("recording", texts("001", "002", "010")),
            "Age (y)": ("recording", [20.5, np.nan, 61]),
            "note": ("recording", texts('Zoë, "left"', "", "+1\tµ")),
            "condition": texts("=1+1", "right"),
            "channel": texts("C3", "C4"),
            "channel_type": ("channel", texts("eeg", "eeg")),
            "time": ("time", np.arange(-1, 3) / 10, {"units": "s"}),
        },
        attrs={"sfreq": 10.0, "provenance": {"step": "erp", "inputs": [1, None]}},
    ).chunk(recording=1)


@pytest.fixture
def trials():
    """Epochs of two recordings, each of which lost other trials."""
    data = np.arange(16, dtype=np.float32).reshape(2, 4, 2) / 3
    data[0, 1] = data[1, 3] = np.nan
    by_trial = ("recording", "epoch")
    return xr.Dataset(
        {
            "data": (("recording", "epoch", "channel"), data, {"units": "V"}),
            "outcome": (("recording", "cue"), np.full((2, 5), "kept", dtype=object)),
        },
        coords={
            "recording": texts("a", "b"),
            "subject": ("recording", texts("1", "2")),
            "epoch": np.arange(4),
            "channel": texts("C3", "C4"),
            "condition": (by_trial, texts(["l", "", "r", "l"], ["r", "r", "l", ""])),
            "epoch_rt": (by_trial, [[0.1, np.nan, 0.3, 0.4], [0.5, 0.6, 0.7, np.nan]]),
        },
    ).chunk(recording=1)
