"""Repeated RANSAC in jobs."""

import numpy as np
import pytest

from cohort.simulate import simulate_recording
from tests.steps.fif_jobs import run, save

STEPS = """
[steps.bad_channels]
use = "ransac"
[steps.overruled]
use = "ransac"
n_repetitions = 2
max_share = 0.04
max_flat = 3
bad = ["Oz"]
good = ["C3"]
[steps.quality]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory, client):
    """C3 and P4 are noisy, F8 is less so, Fz sticks for 4 s, and Fp1 is a noisy EOG."""
    folder = tmp_path_factory.mktemp("ransac")
    raw = simulate_recording(duration=40, sfreq=128, bad_channels=0, bad_segments=0).to_mne()
    rng = np.random.default_rng(0)
    for name, size in {"C3": 4e-4, "P4": 1e-4, "F8": 5e-5, "Fp1": 2e-4}.items():
        raw.apply_function(lambda row, size=size: row + rng.normal(0, size, row.shape), name)
    raw[raw.ch_names.index("Fz"), 1300:1812] = 1e-5
    save(folder, raw.set_channel_types({"Fp1": "eog"}, verbose="error"))
    return run(folder, client, STEPS)


def reasons(result):
    found = zip(result["channel"].values, result["reason"].values, strict=True)
    return {name: reason for name, reason in found if reason}


def test_noisy_eeg_channels_are_found_with_the_evidence(study):
    result = study.load("bad_channels", "01")
    assert reasons(result) == dict.fromkeys(["C3", "P4", "F8"], "unpredictable")
    assert result["broken"].sizes == {"repetition": 10, "channel": 32}
    assert result["window_start"].values.tolist() == list(range(0, 40, 5))
    assert result["votes"].sel(channel=["C3", "Cz"]).values.tolist() == [1, 0]
    assert (result["correlation"].sel(channel="P4") < 0.8).all()
    assert result["correlation"].sel(channel="Fp1").isnull().all()
    assert study["quality"]["bad_channels_n_bad_channels"].values.item() == 3


def test_the_cap_the_flat_test_and_the_user_have_their_say(study):
    result = study.load("overruled", "01")
    assert set(result["channel"].values[result["bad"].values]) == {"Fz", "Oz"}
    assert reasons(result) == {
        "Fz": "flat",
        "Oz": "marked in the job file",
        "C3": "kept in the job file",
    }
    assert set(result["channel"].values[result["over_cap"].values]) == {"P4", "F8"}
    assert study["quality"]["n_channels_over_cap"].values.item() == 2
