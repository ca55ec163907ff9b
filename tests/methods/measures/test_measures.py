import mne
import numpy as np
import pytest
from scipy import stats

from cohort.methods.measures.erp import find_peak, score, signal_to_noise, spearman_brown
from cohort.methods.statistics.parametric import correlation

TIMES = np.arange(-50, 200) / 250


def bump(centre):
    return np.exp(-(((TIMES - centre) / 0.03) ** 2))


@pytest.mark.parametrize(("polarity", "mode"), [("positive", "pos"), ("negative", "neg")])
def test_peak_equals_mne(polarity, mode):
    wave = 9 * bump(0.1) + bump(0.24) - 2 * bump(0.32) + 3 * bump(0.4) - 9 * bump(0.7)
    evoked = mne.EvokedArray(wave[None], mne.create_info(1, 250, "eeg"), tmin=TIMES[0])
    expected = evoked.get_peak(tmin=0.2, tmax=0.5, mode=mode, time_as_index=True)[1]
    assert find_peak(wave, TIMES, (0.2, 0.5), polarity) == expected


def test_a_slope_at_the_windows_edge_is_no_peak():
    assert TIMES[find_peak(bump(0.3) + 9 * bump(0.52), TIMES, (0.2, 0.5), "positive")] == 0.3
    assert find_peak(bump(0.52), TIMES, (0.2, 0.5), "positive") is None
    assert TIMES[find_peak(bump(0.5), TIMES, (0.2, 0.5), "positive")] == 0.5
    assert find_peak(TIMES * np.nan, TIMES, (0.2, 0.5), "positive") is None


def test_score_of_amplitudes():
    trials = np.array([[1.0], [2], [6], [4], [11]])
    np.testing.assert_allclose(np.ravel(score(trials)), [4.8, stats.sem(trials)[0], 6, 3])
    np.testing.assert_array_equal(np.ravel(score(trials[:1])), [1, np.nan, 1, np.nan])
    assert np.isnan(score(trials[:0])).all()


@pytest.mark.parametrize("scale", ["raw", "log", "db"])
def test_sme_is_the_spread_of_the_score_over_repeated_experiments(scale):
    rng = np.random.default_rng(0)
    shared = rng.gamma(6, size=(60, 4000))
    trials, baselines = shared * rng.gamma(5, size=(2, 60, 4000))
    found = score(trials, scale, baselines if scale == "db" else None)
    assert np.sqrt(np.mean(found.sme**2)) == pytest.approx(found.value.std(), rel=0.04)


def test_split_half_reliability_recovers_the_planted_share_of_true_variance():
    rng = np.random.default_rng(0)
    found = score(rng.normal(size=5000) + rng.normal(scale=np.sqrt(10), size=(40, 5000)))
    reliability = spearman_brown(correlation(found.odd, found.even)["r"])
    assert reliability == pytest.approx(1 / (1 + 10 / 40), abs=0.02)


def test_ratio_is_amplitude_over_baseline_scatter():
    times = np.arange(-50, 100) / 100
    erp = 7 + np.where(times < 0, 0.5 * (-1) ** np.arange(150), 0) + 3 * (times >= 0.2)
    ratios = signal_to_noise(np.array([erp, -erp, 0 * erp]), times, (0.25, 0.45), (-0.5, -0.01))
    expected = 6 * np.sqrt(49 / 50)
    assert ratios == pytest.approx([expected, -expected, np.nan], nan_ok=True)
