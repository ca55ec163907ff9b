import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from cohort.errors import DataError
from cohort.methods import score_epochs
from cohort.methods.measures.phase_lag import phase_lag_index
from cohort.methods.measures.scorepochs import FREQUENCIES, band_power, epoch_spectra, rank_epochs


def resting(n_epochs=8, n_channels=4, n_samples=900):
    noise = np.random.default_rng(0).normal(size=(n_epochs, n_channels, n_samples))
    return signal.lfilter([1e-5], [1, -0.9], noise)


def scipy_spectra(epochs):
    """At 900 samples and 200 Hz the segments last 1 s, so SciPy's bins are whole frequencies."""
    return signal.welch(epochs, 200, np.hamming(200), detrend=False)[1][..., 1:31]


@pytest.mark.parametrize("subject", ["S001", "S003", "S004"])
@pytest.mark.parametrize(("run", "eyes"), [(1, "open"), (2, "closed")])
def test_ranks_and_relative_alpha_equal_the_authors(shared_data, subject, run, eyes):
    table = pd.read_csv(shared_data / "reference" / "scorepochs_authors.csv")
    expected = table[(table.subject == subject) & (table.eyes == eyes)]
    raw = mne.io.read_raw_edf(shared_data / "eyes" / f"{subject}R0{run}.edf", verbose="error")
    epochs = raw.get_data()[:, :9600].reshape(64, 12, 800).swapaxes(0, 1)
    assert rank_epochs(score_epochs(epochs, 160, smooth=1)).tolist() == expected["rank"].tolist()
    _, relative = band_power(epoch_spectra(epochs, 160, FREQUENCIES), FREQUENCIES, (8, 13))
    np.testing.assert_allclose(relative.mean(axis=1), expected.relative_alpha, atol=5e-6)


@pytest.mark.parametrize("smooth", [1, 3, 4])
def test_scores_equal_scipy_and_pandas(smooth):
    epochs = resting()
    spectra = scipy_spectra(epochs)
    np.testing.assert_allclose(epoch_spectra(epochs, 200, FREQUENCIES), spectra, rtol=1e-9)
    per_channel = [
        pd.DataFrame(channel.T).rolling(smooth, 1, center=True).mean().corr("spearman").mean()
        for channel in spectra.swapaxes(0, 1)
    ]
    np.testing.assert_allclose(score_epochs(epochs, 200, smooth), np.mean(per_channel, axis=0))


def test_an_artifact_scores_last_in_any_unit():
    epochs = resting()
    epochs[5] += np.diff(np.random.default_rng(1).normal(size=(4, 901))) * 1e-3
    scores = score_epochs(epochs, 200)
    assert rank_epochs(scores)[5] == 8
    np.testing.assert_allclose(score_epochs(epochs * 1e-8, 200), scores)


def test_flat_channels_and_epochs_spoil_nothing_else():
    epochs = resting()
    with_dead_channel = np.concatenate([epochs, np.full((8, 1, 900), 3e-3)], axis=1)
    np.testing.assert_allclose(score_epochs(with_dead_channel, 200), score_epochs(epochs, 200))
    epochs[2] = 0
    scores = score_epochs(epochs, 200)
    assert scores[2] == 0
    np.testing.assert_allclose(
        np.delete(scores, 2), score_epochs(np.delete(epochs, 2, 0), 200) * 7 / 8
    )


def test_two_epochs_tie_and_the_earlier_wins():
    epochs = resting(2, 1)
    scores = score_epochs(epochs, 200, smooth=1)
    np.testing.assert_allclose(scores, (1 + stats.spearmanr(*scipy_spectra(epochs)[:, 0])[0]) / 2)
    assert rank_epochs(scores).tolist() == [1, 2]


def test_band_power_is_the_variance_of_a_rhythm():
    times = np.arange(1000) / 200
    epochs = (2 * np.sin(2 * np.pi * 10 * times) + np.sin(2 * np.pi * 22 * times))[None, None]
    frequencies = np.arange(1, 30.1, 0.5)
    spectra = epoch_spectra(epochs + 100, 200, frequencies, demean=True)
    np.testing.assert_allclose(np.ravel(band_power(spectra, frequencies, (8, 13))), [2, 0.8], 0.01)


@pytest.mark.parametrize(
    ("epochs", "settings", "message"),
    [
        (np.ones((4, 900)), {}, "shape"),
        (np.ones((3, 4, 10)), {}, "18 samples"),
        (np.zeros((3, 4, 900)), {}, "every channel is flat"),
        (resting() * np.nan, {}, "NaN"),
        (resting(), {"smooth": 0}, "smooth"),
        (resting(), {"frequencies": [1, 30]}, "three or more"),
        (resting(), {"frequencies": [1, 30, 120]}, "half the sampling rate"),
    ],
)
def test_unusable_input_is_refused(epochs, settings, message):
    with pytest.raises(DataError, match=message):
        score_epochs(epochs, 200, **settings)


def test_phase_lag_index_sees_lags_and_ignores_volume_conduction():
    rng = np.random.default_rng(0)
    source = signal.sosfilt(
        signal.butter(4, (9, 12), "band", fs=200, output="sos"), rng.normal(size=4005)
    )
    noise = rng.normal(size=(4, 4000)) * source.std() * 0.1
    channels = np.array([source[5:], source[:-5], -2 * source[5:], 0 * source[5:]]) + noise
    epoch = np.vstack([channels, np.zeros(4000)])
    matrix = np.zeros((5, 5))
    matrix[np.triu_indices(5, 1)] = phase_lag_index(epoch[None], 200, (8, 13))[0]
    assert matrix[0, 1] > 0.95 and matrix[1, 2] > 0.95
    assert matrix[0, 2] < 0.2 and matrix[0, 3] < 0.2
    assert np.isnan(matrix[:4, 4]).all()
