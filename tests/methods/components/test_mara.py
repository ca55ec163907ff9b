import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import expit
from scipy.stats import skew
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold

from cohort.errors import DataError
from cohort.io.mara_training import read_mara_training
from cohort.methods.components import mara
from cohort.methods.signal.filters import apply_fir, fir_kernel
from cohort.simulate import simulate_recording


@pytest.fixture(scope="module")
def training(shared_data):
    return read_mara_training(shared_data / "mara" / "fv_training_MARA.mat")


def recomputed(training, picks):
    spatial = mara.spatial_features(training.maps[picks], mara.inverse_operator(training, picks))
    return np.column_stack([spatial, training.features[:, 2:]])


def test_recomputed_features_follow_the_stored_ones(training):
    features = recomputed(training, list(range(104)))
    assert training.artifact.sum() == 706
    assert np.corrcoef(features[:, 0], training.features[:, 0])[0, 1] > 0.95
    np.testing.assert_allclose(features[:, 1], training.features[:, 1])


@pytest.mark.parametrize("n_channels", [19, 32, 64, None])
def test_agrees_with_its_labels_in_cross_validation(training, n_channels):
    picks = list(range(104))
    if n_channels:
        cap = simulate_recording(duration=1, n_channels=n_channels, n_sources=0)
        picks = mara.shared_channels(cap.channels, cap.positions, training)[1]
    features, artifact = recomputed(training, picks), training.artifact
    right = 0
    for fit, held in StratifiedKFold(10, shuffle=True, random_state=0).split(features, artifact):
        weights, offset = mara.discriminant(features[fit], artifact[fit])
        right += ((features[held] @ weights + offset > 0) == artifact[held]).sum()
    assert right / len(artifact) >= 0.9


def test_discriminant_equals_scikit_learn():
    rng = np.random.default_rng(0)
    artifact = np.arange(4000) % 2 == 0
    features = (rng.standard_normal((4000, 6)) + 0.5 * artifact[:, None]) @ rng.random((6, 6))
    weights, offset = mara.discriminant(features, artifact)
    expected = LinearDiscriminantAnalysis().fit(features, artifact).predict_proba(features)[:, 1]
    np.testing.assert_allclose(expit(features @ weights + offset), expected, atol=1e-3)


def test_temporal_features_of_a_known_spectrum():
    frequencies = np.fft.rfftfreq(400_000, 1 / 100)
    levels = 60 / np.maximum(frequencies, 1) ** np.exp(-2.0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(levels)))
    signal = np.fft.irfft(10 ** (levels / 20) * phases)
    skewness, exponent, alpha, error = mara.temporal_features(signal, 100)
    relative = levels - 10 * np.log10(np.mean(10 ** (levels / 10)))
    assert alpha == pytest.approx(
        np.interp(np.arange(8, 14), frequencies, relative).mean(), abs=0.4
    )
    assert exponent == pytest.approx(-2, abs=0.5)
    assert error < 0
    windows = signal[100:399_100].reshape(-1, 1500)
    assert skewness == pytest.approx(np.log(np.abs(skew(windows, axis=1)).mean()))

    skewed = np.random.default_rng(0).gamma(4, size=100_000)
    assert mara.temporal_features(skewed, 500)[0] == pytest.approx(np.log(1.0), abs=0.1)


@pytest.mark.parametrize("sfreq", [128.0, 256.021])
def test_tells_planted_brain_sources_from_eyes_and_muscles(training, sfreq):
    recording = simulate_recording(sfreq=sfreq, line_noise=None, seed=10)
    activity = apply_fir(recording.activity, fir_kernel(sfreq, 0.5))
    old_names = [{"T7": "T3", "P8": "t6"}.get(name, name) for name in recording.channels]
    found = mara.mara(activity, sfreq, recording.maps, old_names, recording.positions, training)
    np.testing.assert_array_equal(found > 0.5, recording.sources["kind"] != "brain")
    assert len(mara.shared_channels(old_names, recording.positions, training)[0]) == 30


def test_refuses_names_at_other_places_and_short_data(training):
    cap = simulate_recording(duration=1, n_channels=19)
    with pytest.raises(DataError, match="at least 12 channels"):
        mara.shared_channels(cap.channels[::-1], cap.positions, training)
    with pytest.raises(DataError, match="at least 17 s"):
        mara.temporal_features(cap.data[0], 250)


def test_another_file_is_refused_by_name(tmp_path):
    (tmp_path / "text.mat").write_text("no matrix")
    savemat(tmp_path / "other.mat", {"x": np.eye(2)})
    for name in ("text.mat", "other.mat"):
        with pytest.raises(DataError, match=f"{name} is not a MARA training set"):
            read_mara_training(tmp_path / name)
