import numpy as np
import pytest
from scipy import signal, stats

from cohort.errors import DataError
from cohort.methods.rejection.outliers import channel_outliers, segment_outliers
from cohort.methods.signal.filters import apply_fir, fir_kernel


@pytest.fixture
def data():
    return 1e-5 * np.random.default_rng(0).standard_normal((32, 5000))


def test_scores_equal_those_from_scipy(data):
    found = channel_outliers(data, 250, frequencies=(3, 40), second_look=False)

    def trimmed(values):
        middle = np.sort(values)[2:29]
        return (values - middle.mean()) / middle.std(ddof=1)

    edges = [np.linspace(row.min(), row.max(), 1000) for row in data]
    counts = [np.bincount(np.digitize(*pair)) for pair in zip(data, edges, strict=True)]
    entropy = np.array([stats.entropy(count) for count in counts])
    power = signal.welch(data, 250, np.hamming(250), noverlap=0, detrend=False)[1][:, 3:41]
    np.testing.assert_allclose(found["probability"].z, trimmed(entropy), atol=1e-6)
    np.testing.assert_allclose(found["kurtosis"].z, trimmed(stats.kurtosis(data, axis=1)))
    np.testing.assert_allclose(found["spectrum"].z, stats.zscore(np.log(power), ddof=1).max(axis=1))


@pytest.mark.filterwarnings("error")
def test_planted_faults_stand_out_beside_constant_channels(data):
    data[3, 100] = 1e-3
    data[7] *= 5
    data[[10, 11]] = [[0.0], [0.1]]
    found = channel_outliers(data, 250)
    varying = channel_outliers(np.delete(data, [10, 11], axis=0), 250)
    assert found["probability"].bad[3] and found["kurtosis"].bad[3] and found["spectrum"].bad[7]
    for name, test in found.items():
        assert np.isnan(test.z[[10, 11]]).all() and not test.bad[[10, 11]].any()
        np.testing.assert_array_equal(np.delete(test.z, [10, 11]), varying[name].z)


def test_spectrum_ignores_quiet_channels_and_the_stop_band(data):
    data = apply_fir(data, fir_kernel(250, lowpass=40))
    data[0] += 1e-7 * np.sin(2 * np.pi * 100 * np.arange(5000) / 250)
    data[1] /= 10
    assert not channel_outliers(data, 250)["spectrum"].bad.any()


@pytest.mark.filterwarnings("error")
def test_too_little_data(data):
    assert not any(test.bad.any() for test in channel_outliers(data[:4], 250).values())
    with pytest.raises(DataError, match="at least 1 s"):
        channel_outliers(data[:, :100], 250)
    for n_segments in (0, 1, 20):
        assert not np.any(list(segment_outliers(np.ones((n_segments, 3, 50))).values()))


def test_segments_with_a_spike_or_a_burst_are_rejected():
    activations = np.random.default_rng(1).standard_normal((60, 8, 500))
    activations[5, 2, 100] = 40
    activations[20] *= 4  # the pooled tests ignore scale

    def rejected(**thresholds):
        found = segment_outliers(activations, **thresholds)
        return {reason: list(np.flatnonzero(mask)) for reason, mask in found.items()}

    assert rejected() == {
        "improbable values in one component": [],
        "improbable values over all components": [5],
        "kurtosis of one component": [],
        "kurtosis over all components": [5],
        "burst": [20],
    }
    assert "burst" not in rejected(bursts=False)
    local = rejected(local_threshold=5, global_threshold=20)
    assert local["improbable values in one component"] == [20]
    assert local["kurtosis of one component"] == [5]


def test_bursts_do_not_hide_each_other_and_quiet_segments_are_none():
    activations = np.random.default_rng(2).standard_normal((30, 8, 500))
    assert not segment_outliers(activations)["burst"].any()
    activations[[3, 4, 17, 25], :, :100] *= np.array([3, 4, 4, 8])[:, None, None]
    assert list(np.flatnonzero(segment_outliers(activations)["burst"])) == [3, 4, 17, 25]
    quiet = np.random.default_rng(2).standard_normal((30, 8, 500))
    quiet[9] /= 10
    assert not segment_outliers(quiet)["burst"].any()


def test_a_second_look_finds_the_channel_that_a_noisier_one_hid():
    data = 1e-5 * np.random.default_rng(0).standard_normal((32, 25000))
    data *= np.r_[30, 4, np.linspace(0.8, 1.2, 30)][:, None]
    once, twice = (channel_outliers(data, 250, second_look=again) for again in (False, True))
    assert list(np.flatnonzero(once["spectrum"].bad)) == [0]
    assert list(np.flatnonzero(twice["spectrum"].bad)) == [0, 1]
