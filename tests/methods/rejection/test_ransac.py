import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from cohort.errors import DataError
from cohort.methods.rejection.median import lower_median
from cohort.methods.rejection.ransac import longest_flat, noisiness, ransac_bad_channels
from cohort.simulate import simulate_recording

SFREQ = 250.0


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(duration=50, bad_channels=0, bad_segments=0, line_noise=None)


def spoilt(recording, channels, until=None, size=2e-4):
    data = recording.data.copy()
    part = np.s_[channels, :until]
    data[part] += np.random.default_rng(0).normal(0, size, data[part].shape)
    return data


def found(data, recording, **settings):
    settings = {"n_repetitions": 3} | settings
    return ransac_bad_channels(data, SFREQ, recording.positions, **settings)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 7, 32, 50, 51])
def test_median_is_the_lower_middle_of_a_sort(n_rows):
    rows = np.random.default_rng(0).normal(size=(n_rows, 1000)).astype(np.float32)
    assert np.array_equal(lower_median(rows), np.sort(rows, axis=0)[(n_rows - 1) // 2])


@pytest.mark.parametrize("n_channels", [19, 64])
def test_planted_channels_and_no_others_are_found(n_channels):
    recording = simulate_recording(
        duration=40, n_channels=n_channels, bad_channels=3, bad_segments=0, seed=4
    )
    bad = found(recording.data, recording).bad
    assert set(np.array(recording.channels)[bad]) == set(recording.bad_channels)


def test_every_dead_channel_is_found(recording):
    for channel in range(0, 32, 5):
        data = recording.data[:, :2500].copy()
        data[channel] = 0.01
        assert found(data, recording, n_repetitions=1).bad[channel]


def test_a_channel_is_bad_only_if_broken_long_enough(recording):
    brief = found(spoilt(recording, [5], until=round(15 * SFREQ)), recording)
    long = found(spoilt(recording, [5], until=round(20 * SFREQ)), recording)
    assert (brief.broken[:, 5] == 0.3).all() and not brief.bad.any()
    assert np.flatnonzero(long.bad).tolist() == [5]


def test_repetitions_are_independent_and_seeded(recording):
    data = recording.data[:, :5000]
    # At its own median correlation a channel is a close call, and so repetitions must disagree.
    limit = np.median(found(data, recording).correlation[:, 4])
    settings = {"min_correlation": limit, "n_repetitions": 10, "max_broken": 0.4}
    first, again, other = (found(data, recording, seed=seed, **settings) for seed in (1, 1, 2))
    assert len(np.unique(first.broken, axis=0)) > 5
    assert ((first.votes > 0) & (first.votes < 1)).any()
    assert np.array_equal(first.bad | first.over_cap, first.votes > 0.5)
    assert np.array_equal(first.correlation, again.correlation)
    assert not np.array_equal(first.correlation, other.correlation)


def test_the_cap_holds_through_ties_and_takes_the_worst(recording):
    always, mostly = [0, 6, 12, 18, 24, 30], [3, 15, 27]
    data = spoilt(recording, always) + spoilt(recording, mostly, round(25 * SFREQ)) - recording.data
    result = found(data, recording)
    assert result.bad.sum() == 32 // 5
    assert result.over_cap[mostly].all() and (result.votes == 1).sum() > 32 // 5
    assert np.flatnonzero(result.bad).tolist() == always


def test_unit_offsets_joins_and_gaps_change_nothing(recording):
    data = spoilt(recording, [9])
    stretches = [(0, 5000), (5000, 7600), (8000, 12500)]
    plain = found(data, recording, stretches=stretches)
    data = data * 1e6
    data[:, 5000:] += np.arange(32)[:, None] * 1e4
    data[:, 7600:8000] = np.nan
    moved = found(data, recording, stretches=stretches)
    np.testing.assert_allclose(moved.correlation, plain.correlation, atol=1e-4)
    assert moved.window_start.tolist() == [0, 1250, 2500, 3750, 5000, 6250, 8000, 9250, 10500]


def test_correlations_match_splines_from_mne(recording):
    data = spoilt(recording, [9], size=4e-5)[:, :5000]
    ours = found(data, recording, n_subsets=101).correlation.mean(axis=0)

    data = mne.filter.filter_data(data - data.sum(axis=0) / 33, SFREQ, 0.75, 45, verbose="error")
    montage = mne.channels.make_dig_montage(
        dict(zip(recording.channels, recording.positions, strict=True)), coord_frame="head"
    )
    info = mne.create_info(list(recording.channels), SFREQ, "eeg").set_montage(montage)
    rng, predictions = np.random.default_rng(0), []
    for _ in range(101):
        identity = mne.EvokedArray(np.eye(32), info)
        identity.info["bads"] = rng.choice(recording.channels, 24, replace=False).tolist()
        predictions.append(identity.interpolate_bads(verbose="error").data @ data)
    actual, predicted = data.reshape(32, 4, -1), np.median(predictions, axis=0).reshape(32, 4, -1)
    theirs = np.vecdot(actual, predicted) / np.sqrt(
        np.vecdot(actual, actual) * np.vecdot(predicted, predicted)
    )
    np.testing.assert_allclose(ours, theirs.mean(axis=1), atol=0.06)


def test_noise_above_the_low_pass_is_left_to_its_own_test(recording):
    data = recording.data.copy()
    hiss = np.random.default_rng(0).normal(0, 1e-4, data.shape[1])
    data[8] += sosfiltfilt(butter(8, 60, "high", fs=SFREQ, output="sos"), hiss)
    assert not found(data, recording).bad.any()
    z = noisiness(data, SFREQ)
    assert z.argmax() == 8 and z[8] > 4


def test_flat_runs_end_at_joins():
    data = np.array([[1, 2, 2, 2, 2, 2, 3], [1, 2, 3, 4, 5, 6, 7]], dtype=float)
    assert longest_flat(data).tolist() == [5, 1]
    assert longest_flat(data, [(0, 3), (3, 7)]).tolist() == [3, 1]


def test_too_little_data_is_named(recording):
    with pytest.raises(DataError, match="at least 12"):
        ransac_bad_channels(recording.data[:8], SFREQ, recording.positions[:8])
    with pytest.raises(DataError, match="shorter `window`"):
        found(recording.data[:, :1000], recording)
