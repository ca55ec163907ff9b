"""The ICA step, alone and in jobs."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from cohort import schema
from cohort.methods.ica import amica as amica_module
from cohort.simulate import simulate_study
from cohort.steps.components.ica import Ica, ica
from cohort.steps.framework.context import Context
from cohort.store.layout import Store
from tests.methods.ica.ica_cases import matched_correlations, mixture
from tests.support import NO_REPORT, assert_all_done, run_job, write_job

JOB = """
preset = "epos"
[input]
path = "{raw}"
pattern = "sub-{{subject}}.edf"
[output]
store = "study.zarr"
[steps.ica]
algorithm = "amica"
max_iter = 60
n_reject = 3
"""

DIE_IN_THE_FIT = """
import os, sys
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
from distributed import Client
import cohort, cohort.steps.components.ica
from cohort.steps.framework.context import Context

save = Context.save_checkpoint

def save_and_die(context, state):
    save(context, state)
    if len(state["progress.history"]) == 25:
        os._exit(9)

cohort.steps.components.ica.CHECKPOINT_SECONDS = 0
Context.save_checkpoint = save_and_die
client = Client(processes=False, n_workers=1, threads_per_worker=1, host="127.0.0.1",
                protocol="tcp://", dashboard_address="127.0.0.1:0")
cohort.run(sys.argv[1], client, progress=False)
"""


@pytest.fixture
def decompose(tmp_path):
    def call(signal, start=None, **params):
        context = Context(Store(tmp_path), "key", "01")
        return ica(signal=signal, params=Ica(**params), seed=0, context=context, start=start)

    return call


def signal_of(data, channels=None):
    return schema.make_signal(data, 100.0, list("abcdef") if channels is None else channels)


def measure(result, name):
    return result.attrs["measures"][name]["value"]


@pytest.mark.parametrize("algorithm", ["picard", "python-picard", "infomax", "amica"])
def test_every_algorithm_finds_the_sources(decompose, algorithm):
    data, sources, _ = mixture(n_samples=4000)
    signal = signal_of(data.copy())
    result = decompose(signal, algorithm=algorithm)
    assert matched_correlations(result["unmixing"].values @ data, sources).min() > 0.99
    assert abs(measure(result, "ica_mutual_information")) < 0.005
    assert ("sample_rejected" in result) == (algorithm == "amica")
    np.testing.assert_array_equal(signal["data"], data)


def test_rejected_samples_are_counted_along_the_whole_signal(decompose):
    data = mixture()[0]
    data[:, 100:600] *= 100
    data[:, 3000:3040] = 1e-3 * np.random.default_rng(0).normal(size=(6, 40))
    signal = schema.add_bad_spans(signal_of(data), [1.0], [6.0], "noise")
    result = decompose(signal, algorithm="amica", max_iter=40)
    rejected = result["sample_rejected"].values
    assert rejected[3000:3040].all()
    assert not rejected[100:600].any()
    assert measure(result, "samples_rejected_percent") == pytest.approx(rejected.sum() / 55)


def test_the_likelihood_is_that_of_microvolts(decompose):
    data = 20e-6 * np.random.default_rng(0).normal(size=(6, 6000))
    result = decompose(signal_of(data), algorithm="amica", max_iter=30, n_reject=0)
    gaussian = -np.log(20 * np.sqrt(2 * np.pi * np.e))
    assert result["log_likelihood"].sel(iteration=30) == pytest.approx(gaussian, abs=0.01)


def test_channels_in_other_units_take_part(decompose):
    data, sources, _ = mixture()
    data[4:] *= 1e-8
    kinds = {"type": ["eeg"] * 4 + ["mag"] * 2, "unit": ["V"] * 4 + ["T"] * 2}
    result = decompose(signal_of(data, pd.DataFrame(kinds, list("abcdef"))), types=["eeg", "mag"])
    activations = result["unmixing"].values @ data
    assert len(activations) == 6
    assert matched_correlations(activations, sources).min() > 0.99
    np.testing.assert_allclose(result["mixing"].values @ activations, data, rtol=1e-6)


def test_an_earlier_fit_is_reused_or_continued(decompose):
    data, sources, _ = mixture()
    earlier = decompose(signal_of(data), algorithm="amica", max_iter=20)
    same = decompose(signal_of(data), earlier, algorithm="amica", max_iter=20)
    assert not same.attrs["refitted"]
    assert same.attrs["measures"] == earlier.attrs["measures"]
    other = decompose(signal_of(data), earlier.isel(channel=slice(5)))
    assert "sample_rejected" not in other
    assert matched_correlations(other["unmixing"].values @ data, sources).min() > 0.99


def test_a_checkpoint_of_another_fit_costs_only_a_fresh_start(decompose, tmp_path):
    signal, states = signal_of(mixture()[0]), []
    fresh = decompose(signal, algorithm="amica", max_iter=5)
    amica_module.amica(mixture(seed=1)[0], max_iter=3, checkpoint=states.append)
    Context(Store(tmp_path), "key", "01").save_checkpoint(states[-1])
    assert decompose(signal, algorithm="amica", max_iter=5).equals(fresh)


def test_amicas_settings_need_amica():
    with pytest.raises(ValidationError, match="no effect"):
        Ica(n_reject=5)
    assert "up to 5 passes" in Ica(algorithm="amica", n_reject=5).sentence()
    assert "left out" not in Ica(algorithm="amica", n_reject=0).sentence()


def test_a_killed_fit_resumes_to_the_same_values(tmp_path, client, monkeypatch):
    raw = simulate_study(tmp_path / "raw", 1, duration=40.0, sfreq=128.0, n_channels=19).folder
    job = JOB.format(raw=raw.as_posix()) + NO_REPORT
    for name in ("whole", "killed"):
        (tmp_path / name).mkdir()
    whole = run_job(tmp_path / "whole", job, client)
    assert_all_done(whole)

    line = [sys.executable, "-c", DIE_IN_THE_FIT, write_job(tmp_path / "killed", job)]
    assert subprocess.run(line, capture_output=True, check=False).returncode == 9
    passes, gather = [], amica_module.gather
    monkeypatch.setattr(amica_module, "gather", lambda *args: passes.append(1) or gather(*args))
    resumed = run_job(tmp_path / "killed", job, client)

    assert_all_done(resumed)
    assert len(passes) == 60 - 25
    assert resumed["ica"].equals(whole["ica"])
    assert not list(resumed.path.glob("checkpoints/*.npz"))
    assert resumed["quality"]["samples_rejected_percent"].values.item() > 0
    assert resumed["quality"]["ica_mutual_information"].values.item() > 0
    recording = resumed.recordings.index[0]
    assert resumed.to_mne("ica", recording).n_components_ == resumed["ica"].sizes["component"]
