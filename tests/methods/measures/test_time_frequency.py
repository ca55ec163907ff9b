import tracemalloc

import numpy as np
import pytest
from mne.baseline import rescale as mne_rescale
from mne.time_frequency import psd_array_welch, tfr_array_morlet
from scipy.signal import welch

from cohort.errors import DataError
from cohort.methods.measures import time_frequency as tf
from cohort.methods.signal.windows import in_window

SFREQ = 128.0
TIMES = np.arange(-128, 257) / SFREQ


@pytest.fixture
def epochs():
    return np.random.default_rng(0).normal(scale=1e-5, size=(7, 3, TIMES.size))


@pytest.mark.parametrize("n_cycles", [3.5, np.array([3, 5, 10.0])])
def test_power_and_coherence_equal_mne(epochs, n_cycles, monkeypatch):
    monkeypatch.setattr(tf, "_BLOCK_VALUES", 4000)
    freqs = [4.0, 10.5, 30.0]
    power, itc = tf.average_power(epochs, SFREQ, freqs, n_cycles)
    expected = tfr_array_morlet(epochs, SFREQ, freqs, n_cycles, output="avg_power_itc")
    np.testing.assert_allclose(power, expected.real, rtol=1e-10)
    np.testing.assert_allclose(itc, expected.imag, rtol=1e-9)


def test_band_power_and_decibels_equal_mne(epochs):
    power = tf.band_power(epochs, SFREQ, (8, 13))
    expected = tfr_array_morlet(epochs, SFREQ, np.geomspace(8, 13, 11), 3.5, output="power").mean(2)
    np.testing.assert_allclose(power, expected, rtol=1e-10)
    decibels = 10 * mne_rescale(expected, TIMES, (-0.7, -0.2), "logratio", verbose=False)
    np.testing.assert_allclose(tf.rescale(power, TIMES, "db", (-0.7, -0.2)), decibels, atol=1e-9)
    np.testing.assert_allclose(10 ** tf.rescale(power, TIMES, "log"), expected, rtol=1e-10)


def test_halved_amplitude_is_six_decibels_and_only_locked_phase_is_coherent():
    phases = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None, None] * [[0], [1]]
    epochs = np.where(TIMES < 0.3, 1, 0.5) * np.cos(2 * np.pi * 10 * TIMES + phases)
    power, itc = tf.average_power(epochs, SFREQ, [10])
    late = in_window(TIMES, (0.8, 1.5))
    change = tf.rescale(power, TIMES, "db", (-0.6, -0.1))[:, 0, late]
    np.testing.assert_allclose(change, -6.02, atol=0.01)
    np.testing.assert_allclose(itc[:, 0, late].mean(axis=1), [1, 0], atol=1e-3)


def test_too_few_trials_give_no_number(epochs):
    assert np.isnan(tf.average_power(epochs[:0], SFREQ, [10])).all()
    assert np.isnan(tf.average_power(epochs[:1], SFREQ, [10])[1]).all()


def test_memory_does_not_grow_with_trials(monkeypatch):
    monkeypatch.setattr(tf, "_BLOCK_VALUES", 10_000)
    epochs = np.ones((600, 4, TIMES.size))
    tf.average_power(epochs[:2], SFREQ, [10])
    tracemalloc.start()
    tf.average_power(epochs, SFREQ, [6, 10, 20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < epochs.nbytes / 4


def test_wavelets_that_do_not_fit_are_refused(epochs):
    with pytest.raises(DataError, match="too short for the 1 Hz"):
        tf.average_power(epochs[..., :128], SFREQ, [1, 10])
    with pytest.raises(DataError, match="half the sampling rate"):
        tf.band_power(epochs, SFREQ, (60, 70))
    with pytest.raises(DataError, match="too near the end"):
        tf.check_wavelets(TIMES, SFREQ, [4], window=(-1, -0.8))
    tf.check_wavelets(TIMES, SFREQ, [1], window=(-0.5, 0))


def test_windows_include_their_ends_and_are_never_shortened():
    times = np.arange(-20, 81) / 100
    assert in_window(times, (0.3 - 0.02, 0.3 + 0.02)).sum() == 5
    with pytest.raises(DataError, match="beyond the data"):
        in_window(times, (0.5, 0.9))
    with pytest.raises(DataError, match="no sample"):
        in_window(times, (0.301, 0.302))
    with pytest.raises(DataError, match="beyond the data"):
        in_window(np.geomspace(3, 30, 20), (1, 4))


def test_an_oscillation_loses_a_fifth_of_a_decibel_where_the_edge_ends():
    waves = np.cos(2 * np.pi * 5 * TIMES + [[[0]], [[np.pi / 2]]])
    power = tf.average_power(waves, SFREQ, [5])[0][0, 0]
    decibels = 10 * np.log10(power / power[TIMES.size // 2])
    at_edge = np.interp(TIMES[0] + tf.edge_seconds([5, 20], 3.5), TIMES, decibels)
    assert at_edge == pytest.approx(-0.2, abs=0.03)


def test_spectrum_equals_mne_and_weighs_stretches_by_their_windows(epochs, monkeypatch):
    monkeypatch.setattr(tf, "_BLOCK_VALUES", 400)
    freqs, density = tf.spectrum(epochs, SFREQ, 128)
    expected = psd_array_welch(epochs, SFREQ, n_fft=128, n_overlap=64, window="hann", verbose=False)
    np.testing.assert_allclose(density, expected[0].mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(freqs, expected[1])

    one, five, none = epochs[0, :, :130], epochs[1], epochs[2, :, :100]
    weighted = (welch(one, SFREQ, nperseg=128)[1] + 5 * welch(five, SFREQ, nperseg=128)[1]) / 6
    np.testing.assert_allclose(tf.spectrum([one, five, none], SFREQ, 128)[1], weighted, rtol=1e-10)
    with pytest.raises(DataError, match="shorter window"):
        tf.spectrum([none], SFREQ, 128)
