import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods.rejection.epoch_ranking import (
    covered_ranges,
    epoch_features,
    noise_scores,
    reject_worst,
    window_features,
)
from cohort.methods.rejection.outliers import count_outliers


@pytest.fixture
def epochs():
    return np.random.default_rng(0).normal(0, 1e-5, (40, 16, 200))


def test_features_of_a_worked_example():
    epoch = np.array([[[0.0, 1, 2], [-6, -3, 0]]])  # means 1 and -3, SDs 1 and 3
    np.testing.assert_allclose(epoch_features(epoch), [[2, np.sqrt(8), 2, np.sqrt(2)]])


def test_planted_artifacts_rank_last(epochs):
    epochs[3] += 5e-5
    epochs[11, 2] += 1e-4
    epochs[17] *= 4
    epochs[29, 5] *= 6
    scores = noise_scores(epoch_features(epochs))
    assert np.median(scores) == pytest.approx(4, abs=0.2)
    for rule in ({"share": 0.1}, {"n_keep": 36}, {"outliers": True}):
        assert np.flatnonzero(reject_worst(scores, **rule)).tolist() == [3, 11, 17, 29]
    assert reject_worst(scores, outliers=True, share=0.05).sum() == 6
    assert noise_scores(epoch_features(epochs), (0, 0, 1, 0)).argmax() == 17


def test_rounding_left_by_centring_does_not_count(epochs):
    centred = (epochs - epochs.mean(axis=2, keepdims=True)).astype(np.float32)
    features = epoch_features(centred)
    np.testing.assert_allclose(noise_scores(features), noise_scores(features, (0, 0, 1, 1)))
    assert np.isfinite(noise_scores(epoch_features(epochs[:, :1]))).all()
    assert not noise_scores(epoch_features(epochs * 0)).any()


def test_counts_are_exact_through_ties():
    assert reject_worst(np.ones(10), n_keep=7).tolist() == [False] * 7 + [True] * 3
    assert reject_worst(np.arange(25.0), share=0.1).sum() == 2  # 22.5 kept rounds up
    assert not reject_worst(np.ones(1), share=0.9).any()
    with pytest.raises(DataError, match="only 10 epochs"):
        reject_worst(np.ones(10), n_keep=11)


def test_an_outlier_hidden_by_a_larger_one_is_counted():
    assert count_outliers(np.r_[np.linspace(0, 1, 30), 10, 1000], 3) == 2


def test_bursts_in_a_signal_are_covered_and_slow_waves_and_joins_are_not():
    data = np.random.default_rng(0).normal(size=(8, 15000))
    data[:, 3000:3100] *= 10
    data[:, 9000:9250] += 100 * np.hanning(250)
    data[:, 12000:] += 1000
    stretches = [(0, 12000), (12000, 15000)]
    windows = window_features(data, 250, stretches)
    worst = reject_worst(noise_scores(windows.features), n_keep=len(windows.start) - 2)
    ((start, stop),) = covered_ranges(windows.start[worst], windows.length, 16, stretches)
    assert 2800 < start <= 3000 and 3100 <= stop < 3300


def test_margins_stop_at_the_ends_of_a_stretch():
    ranges = covered_ranges(np.array([0, 8, 50, 105]), 10, 6, [(0, 62), (105, 200)])
    assert ranges.tolist() == [[0, 24], [44, 62], [105, 121]]
