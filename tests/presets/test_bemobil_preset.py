"""The whole BeMoBIL chain on a simulated recording, against its truth."""

import mne
import numpy as np
import pytest

from cohort.simulate import simulate_recording
from tests.methods.zapline.test_zapline import noise_ratio
from tests.steps.fif_jobs import raw_of, run, save

# Spheres, because they take less time to build.
JOB = """
[conditions]
standard = "standard"
target = "target"
[steps.dipoles]
head_model = "spheres"
[steps.epochs]
tmin = -0.5
tmax = 0.8
"""
AMICA = "[steps.ica]\nmax_iter = 100\n"
RULES = """
[steps.only_brain]
use = "components"
from = { signal = "reference" }
rule = "most_probable"
classes = ["brain"]
[steps.summed]
use = "components"
from = { signal = "reference" }
rule = "summed"
classes = ["brain", "other"]
threshold = 0.9
"""


@pytest.fixture(scope="module")
def truth():
    return simulate_recording(duration=80, sfreq=500, bad_channels=["C3"], bad_segments=0)


@pytest.fixture(scope="module")
def folder(truth, tmp_path_factory):
    """The recording, with an EOG and an ECG beside the EEG."""
    folder, raw = tmp_path_factory.mktemp("bemobil"), truth.to_mne()
    others = 5e-6 * np.random.default_rng(0).normal(size=(2, raw.n_times))
    others[0] += 2 * truth.activity[truth.sources.index == "blink"][0]
    extra = raw_of(others, 500.0, ["VEOG", "ECG"], ["eog", "ecg"])
    save(folder, raw.add_channels([extra], force_update_info=True))
    return folder


@pytest.fixture(scope="module")
def results(folder, client):
    study = run(folder, client, JOB + AMICA + "[steps.reference]\nkeep = true\n", "bemobil")
    return {name: study.load(name, "01") for name in study}


def blink_size(signal, truth):
    """The mean rise of the frontal channels in the 0.3 s before a blink's peak."""
    frontal = signal["data"].sel(channel=["Fp1", "Fp2"]).mean("channel")
    times = truth.blink_times[truth.blink_times > 0.3]
    return float(frontal.interp(time=times).mean() - frontal.interp(time=times - 0.3).mean())


def test_line_noise_the_bad_channel_and_blinks_go(results, truth):
    clean, bad = results["clean"], results["bad_channels"]
    assert clean.attrs["sfreq"] == 250 and "filters" not in clean.attrs
    assert clean["channel"].values.tolist() == [*truth.channels, "VEOG"]
    assert bad["channel"].values[bad["bad"].values].tolist() == ["C3"]
    assert noise_ratio(truth.data, 500, 50) > 20
    assert 0.6 < noise_ratio(clean["data"].values, 250, 50) < 2
    assert abs(blink_size(clean, truth)) < 0.1 * blink_size(results["reference"], truth)


def test_the_reference_keeps_the_rank_and_leaves_eog_out(results):
    before, after = results["zapline"]["data"], results["reference"]["data"]
    np.testing.assert_array_equal(after.sel(channel="VEOG"), before.sel(channel="VEOG"))
    assert results["ica"].sizes["component"] == 33 - 1  # less the interpolated channel


def test_the_solution_is_carried_to_the_unfiltered_data(results):
    ica, gone = results["ica"], results["components"]["rejected"].values
    before = results["reference"]["data"].values.astype(float)
    expected = before - ica["mixing"].values[:, gone] @ ica["unmixing"].values[gone] @ before
    np.testing.assert_allclose(results["clean"]["data"], expected, atol=1e-9)
    assert results["erp"].attrs["highpass"] == 0.1


def test_the_planted_effect_is_in_the_erp(results, truth):
    erp = results["erp"]["data"].sel(channel=truth.channels, time=slice(0.3, 0.4)).mean("time")
    found = (erp.sel(condition="target") - erp.sel(condition="standard")).values
    window = (truth.erp_times >= 0.3) & (truth.erp_times <= 0.4)
    planted = (truth.erp["target"] - truth.erp["standard"])[:, window].mean(axis=1)
    assert np.corrcoef(found, planted)[0, 1] > 0.7


def test_quality_holds_the_decomposition_measures(results):
    quality, labels = results["quality"], results["components"]["label"].values
    for name in results["components"]["class"].values:
        assert quality[f"n_{name}_components"] == (labels == name).sum()
    assert quality["n_brain_components"] >= 8 and quality["n_eye_components"] >= 1
    variances = results["dipoles"]["residual_variance"].values[labels == "brain"]
    assert quality["brain_residual_variance"] == pytest.approx(variances.mean())
    assert np.median(variances) < 0.1
    share = results["ica"]["sample_rejected"].mean()
    assert 0 < quality["samples_rejected_percent"] == pytest.approx(100 * float(share))

    erp = results["erp"]
    wave = erp["data"].sel(channel="Pz").weighted(erp["n_trials"]).mean("condition")
    signal, noise = wave.sel(time=slice(0.25, 0.452)), wave.sel(time=slice(-0.5, 0))
    ratio = (signal.mean() - noise.mean()) / noise.std(ddof=1)
    assert quality["erp_snr"] == pytest.approx(float(ratio), rel=0.03)


def test_mutual_information_is_that_of_the_unfiltered_activations(results):
    from sklearn.metrics import mutual_info_score

    activations = results["ica"]["unmixing"].values @ results["reference"]["data"].values
    n_samples, n_bins = activations.shape[1], 31
    bins = activations.argsort(axis=1).argsort(axis=1) * n_bins // n_samples
    bias = (n_bins - 1) ** 2 / (2 * n_samples)
    expected = (np.mean([mutual_info_score(bins[0], row) for row in bins[1:]]) - bias) / np.log(2)
    by_component = results["decomposition"]["mutual_information"].values
    assert by_component[0] == pytest.approx(expected, rel=0.05)
    assert results["quality"]["mutual_information"] == pytest.approx(by_component.mean())


def test_iclabel_rules(results, folder, client):
    study = run(folder, client, JOB + AMICA + RULES, "bemobil")
    probability = results["components"]["probability"]
    best = probability.idxmax("class").values
    expected = {
        "components": best == "eye",
        "only_brain": best != "brain",
        "summed": probability.sel({"class": ["brain", "other"]}).sum("class").values < 0.9,
    }
    assert len({tuple(mask) for mask in expected.values()}) == 3
    for name, mask in expected.items():
        np.testing.assert_array_equal(study.load(name, "01")["rejected"], mask, err_msg=name)


def test_the_preset_can_use_infomax(folder, client, truth):
    study = run(folder, client, JOB + '[steps.ica]\nalgorithm = "picard"\n', "bemobil")
    ica, gone = study.load("ica", "01"), study.load("components", "01")["rejected"].values
    assert ica.attrs["algorithm"] == "picard" and "sample_rejected" not in ica
    maps = ica["mixing"].sel(channel=truth.channels).values[:, gone]
    assert np.abs(np.corrcoef(truth.blink_map, maps.T)[0, 1:]).max() > 0.98
    assert isinstance(study.to_mne("ica", "01"), mne.preprocessing.ICA)
