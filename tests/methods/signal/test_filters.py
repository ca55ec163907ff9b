import mne
import numpy as np
import pytest
from scipy.signal import freqz

from cohort.errors import DataError
from cohort.methods.signal.filters import apply_fir, fir_kernel, resample


def gain(kernel, frequencies, sfreq):
    return np.abs(freqz(kernel, worN=np.atleast_1d(frequencies).astype(float), fs=sfreq)[1])


@pytest.mark.parametrize(
    ("setting", "order", "passed", "stopped"),
    [
        ({"highpass": 0.5}, 826, 1.0, 0.0),
        ({"highpass": 3.0}, 414, 4.0, 2.0),
        ({"highpass": 17.5}, 166, 20.0, 15.0),
        ({"lowpass": 45.0}, 84, 40.0, 50.0),
        ({"lowpass": 122.5}, 166, 120.0, 124.0),
    ],
)
def test_order_follows_the_pass_band_edge(setting, order, passed, stopped):
    kernel = fir_kernel(250, **setting)
    assert len(kernel) == order + 1
    np.testing.assert_allclose(gain(kernel, [*setting.values(), passed], 250), [0.5, 1], atol=0.01)
    assert gain(kernel, stopped, 250) < (0.2 if stopped == 124 else 0.01)


def test_band_pass_has_both_cutoffs():
    kernel = fir_kernel(250, 1.75, 30, order=1650)
    assert len(kernel) == 2 * 1650 + 1
    found = gain(kernel, [0, 1.75, 10, 30, 50], 250)
    np.testing.assert_allclose(found, [0, 0.5, 1, 0.5, 0], atol=0.005)


@pytest.mark.parametrize(("highpass", "lowpass", "half_width"), [(0.1, 45, 5), (1, 22.5, 2.5)])
def test_each_edge_of_a_band_pass_has_its_own_transition(highpass, lowpass, half_width):
    kernel = fir_kernel(250, highpass, lowpass)
    frequencies = np.linspace(0, 125, 2000)
    apart = gain(fir_kernel(250, highpass), frequencies, 250)
    apart *= gain(fir_kernel(250, lowpass=lowpass), frequencies, 250)
    np.testing.assert_allclose(gain(kernel, frequencies, 250), apart, atol=1e-9)
    assert 0.1 < gain(kernel, lowpass + 0.3 * half_width, 250) < 0.4


def test_a_narrow_band_keeps_its_cutoffs_and_its_middle():
    found = gain(fir_kernel(250, 39, 41), [39, 40, 41], 250)
    np.testing.assert_allclose(found, [0.5, 1, 0.5], atol=0.02)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"lowpass": 125}, "Nyquist"),
        ({"highpass": 0}, "above 0"),
        ({"highpass": 30, "lowpass": 10}, "below the low-pass"),
        ({"highpass": 1, "order": 101}, "even"),
        ({"highpass": 1e-7}, "the limit is 10,000,000"),
        ({"lowpass": 1e-320}, "the limit is"),
        ({"lowpass": 125 - 1e-9}, "the limit is"),
        ({"highpass": 10, "lowpass": 10 + 1e-9}, "the limit is"),
    ],
)
def test_impossible_filters_are_refused(setting, message):
    with pytest.raises(DataError, match=message):
        fir_kernel(250, **setting)


def test_filtering_equals_mne():
    data = np.random.default_rng(0).standard_normal((2, 3, 3000)) + 5
    before = data.copy()
    expected = mne.filter.filter_data(
        data, 250, 1.0, None, filter_length=827, fir_design="firwin", pad="edge", verbose="error"
    )
    np.testing.assert_allclose(
        apply_fir(data, fir_kernel(250, 0.5, order=824)), expected, atol=1e-9
    )
    np.testing.assert_array_equal(data, before)


def test_nothing_crosses_a_join_or_leaves_a_gap():
    data = np.repeat([[3.0, -7.0, np.nan, 2.0]], [500, 3, 100, 400], axis=1)
    stretches = [(0, 500), (500, 503), (603, 1003)]
    assert np.abs(apply_fir(data, fir_kernel(250, 0.5), stretches)).max() < 1e-12
    smooth = apply_fir(data, fir_kernel(250, lowpass=30), stretches)
    np.testing.assert_allclose(smooth, np.nan_to_num(data))
    expected = np.repeat([[3.0, -7.0, 0.0, 2.0]], [200, 1, 40, 160], axis=1)
    np.testing.assert_allclose(resample(data, 250, 100, stretches), expected)


@pytest.mark.parametrize(
    ("sfreq", "new_sfreq", "seconds"),
    [(256.021, 250, 3600), (1000, 250, 20), (2048, 250, 20), (128, 250, 20), (250, 99.9, 20)],
)
def test_resampled_stretches_keep_their_times(sfreq, new_sfreq, seconds):
    def wave(n_samples, rate):
        return 1e4 + np.sin(2 * np.pi * 31.3 * np.arange(n_samples) / rate)[None]

    n_samples, join = int(seconds * sfreq), int(9.1 * sfreq) | 1
    found = resample(wave(n_samples, sfreq), sfreq, new_sfreq, [(0, join), (join, n_samples)])
    assert found.shape == (1, round(n_samples * new_sfreq / sfreq))
    error = np.abs(found - wave(found.shape[1], new_sfreq))[0]
    times = np.arange(len(error)) / new_sfreq
    inside = np.abs(times[:, None] - [0, join / sfreq, seconds]).min(axis=1) > 0.3
    assert error[inside].max() < 2e-4
    assert error.max() < 1.5  # the offset does not ring


@pytest.mark.parametrize("frequency", [125.0, 150.0, 240.0, 499.0])
def test_resampling_does_not_alias(frequency):
    data = np.cos(2 * np.pi * frequency * np.arange(5000) / 1000)
    assert np.abs(resample(data, 1000, 250)[50:-50]).max() < 1e-4
