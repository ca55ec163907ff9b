import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt, welch

import cohort.methods
from cohort.errors import DataError
from cohort.methods.zapline import zapline_plus
from cohort.methods.zapline.split import fitted_part, moving_average_part

SFREQ = 250.0


def background(n_channels=24, duration=120, sfreq=SFREQ, seed=0):
    """Spatially correlated 1/f activity of unit SD, and its times."""
    rng = np.random.default_rng(seed)
    n_samples = round(duration * sfreq)
    slope = np.maximum(np.fft.rfftfreq(n_samples, 1 / sfreq), 1) ** -0.5
    sources = np.fft.irfft(
        np.fft.rfft(rng.normal(size=(2, n_channels, n_samples))) * slope, n_samples
    )
    mixing = rng.normal(size=(n_channels, n_channels)) * np.arange(1, n_channels + 1) ** -0.7
    data = mixing @ sources[0] + 0.3 * sources[1]
    return data / data.std(), np.arange(n_samples) / sfreq


def line(cycles, n_channels=24, seed=1):
    """Noise whose phase differs between channels, as that of real mains does."""
    in_phase, delayed = np.random.default_rng(seed).normal(size=(2, n_channels, 1))
    return in_phase * np.cos(2 * np.pi * cycles) + 0.4 * delayed * np.sin(2 * np.pi * cycles)


def levels(data, sfreq, window):
    frequencies, power = welch(data, sfreq, nperseg=round(window * sfreq))
    return frequencies, np.log10(power).mean(axis=0)


def noise_ratio(data, sfreq, frequency, window=10):
    frequencies, level = levels(data, sfreq, window)
    distance = np.abs(frequencies - frequency)
    return 10 ** (level[distance < 0.051].mean() - level[(distance > 1) & (distance < 3)].mean())


def left_over(cleaned, truth, noise):
    """The error's energy as a share of the noise's."""
    return ((cleaned - truth) ** 2).sum() / (noise**2).sum()


def test_it_is_public():
    assert cohort.methods.zapline_plus is zapline_plus


@pytest.mark.parametrize(
    ("sfreq", "n_samples"), [(160, 800), (256.021, 800), (240, 800), (250, 40)]
)
def test_exact_split_passes_harmonics_to_the_edges_and_no_drift(sfreq, n_samples):
    times = np.arange(n_samples) / sfreq
    waves = sum(np.cos(2 * np.pi * 60 * k * times + k) for k in (1, 2) if 60 * k <= sfreq / 2)
    part = fitted_part((waves + 1000 + 300 * times)[None], 60 / sfreq, 0.3 * sfreq)
    np.testing.assert_allclose(part[0], waves, atol=1e-7)


def test_published_split_misses_a_ninth_of_the_line_at_160_hz():
    wave = np.cos(2 * np.pi * 60 * np.arange(1700) / 160)[None]
    missed = (wave - moving_average_part(wave, 60 / 160))[0, 100:]
    assert missed.std() / wave.std() == pytest.approx(0.11, abs=0.01)


NOISES = {
    "steady with a harmonic": lambda t: line(50 * t) + 0.3 * line(100 * t, seed=2),
    "jumping in space": lambda t: np.where(t < 47.4, line(50 * t), line(50 * t, seed=2)),
    "gliding in space": lambda t: (
        line(50 * t) * np.cos(t / 40) + line(50 * t, seed=2) * np.sin(t / 40)
    ),
    "drifting": lambda t: line(49.7 * t + 0.6 * t**2 / 240),
    "stepping in frequency": lambda t: line(np.where(t < 60, 49.85, 50.1) * t),
    "two close peaks": lambda t: line(50 * t) + 0.5 * line(50.4 * t, seed=2),
    "a weaker peak just below": lambda t: line(50 * t) + 0.5 * line(49.7 * t, seed=2),
    "two devices": lambda t: line(50 * t) + line(90 * t, seed=2),
}


@pytest.mark.parametrize("amplitude", [0.4, 3.0])
@pytest.mark.parametrize("kind", NOISES)
def test_noise_goes_while_rank_and_gamma_stay(kind, amplitude):
    truth, times = background()
    rng = np.random.default_rng(3)
    gamma = sosfiltfilt(
        butter(4, [44, 56], "band", fs=SFREQ, output="sos"), rng.normal(size=times.size)
    )
    pattern = rng.normal(size=len(truth))
    truth += 0.3 * np.outer(pattern, gamma)
    noise = amplitude * NOISES[kind](times)

    cleaned, _ = zapline_plus(truth + noise, SFREQ)

    assert left_over(cleaned, truth, noise) < (0.03 if amplitude < 1 else 0.002)
    assert 0.6 < noise_ratio(cleaned, SFREQ, 50) / noise_ratio(truth, SFREQ, 50) < 1.5
    smallest = [np.linalg.eigvalsh(np.cov(data))[0] for data in (cleaned, truth)]
    assert smallest[0] > 0.8 * smallest[1]
    kept = pattern @ cleaned @ gamma / (pattern @ truth @ gamma)
    assert 0.9 < kept < 1.02


def test_details_describe_what_was_planted():
    truth, times = background()
    noisy = truth + np.where(times < 70, line(49.98 * times), line(50.02 * times, seed=2))
    cleaned, details = zapline_plus(noisy, SFREQ, spectrum_window=10)

    (removal,) = details.removals
    assert removal.frequency == pytest.approx(50, abs=0.05)
    assert 70 * SFREQ in removal.chunks[:, 0]
    assert (np.diff(removal.chunks) >= 30 * SFREQ).all()
    planted = np.where(removal.chunks[:, 0] < 70 * SFREQ, 49.98, 50.02)
    np.testing.assert_allclose(removal.chunk_frequency, planted, atol=0.016)
    assert removal.chunk_has_noise.all()
    assert (removal.n_removed == 2).all()
    assert (removal.scores[:, :2] > 0.9).all() and (removal.scores[:, 2:] < 0.5).all()
    assert removal.removed_at_noise > 0.99 and abs(removal.removed_below) < 0.02
    assert removal.ratio_before > 100 and 0.6 < removal.ratio_after < 1.3
    for data, stored in ((noisy, details.spectrum_before), (cleaned, details.spectrum_after)):
        _, power = welch(data, SFREQ, np.hanning(2502)[1:-1], nfft=4096)
        np.testing.assert_allclose(stored[:, 1:-1], 10 * np.log10(power[:, 1:-1]), atol=1e-6)


def test_too_weak_a_cleaning_is_repeated_more_strongly():
    truth, times = background(12)  # too few scores for two of them to be outliers
    noise = line(50 * times, 12)
    settings = {"remove_obvious": False}
    once, first = zapline_plus(
        truth + noise, SFREQ, adaptive_sigma=False, frequencies=[50], **settings
    )
    adapted, second = zapline_plus(truth + noise, SFREQ, **settings)
    assert first.removals[0].share_above > 0 and left_over(once, truth, noise) > 0.05
    assert second.removals[0].sigma < 3 and second.removals[0].least_removed > 1
    assert left_over(adapted, truth, noise) < 0.01


def test_too_strong_a_cleaning_is_repeated_more_weakly():
    truth, times = background()
    noisy = truth + line(50 * times)
    eager = {"sigma": 1.0, "min_sigma": 1.0, "fine_multiplier": 1.0, "chunk_length": 30}
    first = zapline_plus(noisy, SFREQ, adaptive_sigma=False, **eager)[1].removals[0]
    second = zapline_plus(noisy, SFREQ, **eager)[1].removals[0]
    assert (first.n_removed == round(24 / 5)).all()
    assert second.sigma > 1 and second.n_removed.sum() < first.n_removed.sum()


def test_fixed_settings_are_obeyed():
    truth, times = background(duration=100)
    _, details = zapline_plus(
        truth + line(50 * times),
        SFREQ,
        frequencies=[50.01, 33],
        adaptive_count=False,
        n_remove=7,
        chunk_length=30,
        chunk_peaks=False,
        n_keep=10,
    )
    assert details.frequencies == [50.01, 33]
    for removal in details.removals:
        assert (removal.chunks / SFREQ).tolist() == [[0, 30], [30, 60], [60, 100]]
        assert (removal.n_removed == 7).all()
        assert (removal.chunk_frequency == removal.frequency).all()
        assert (np.isfinite(removal.scores).sum(axis=1) == 10).all()


def test_published_split_cleans_where_the_period_is_whole_samples():
    truth, times = background(32)
    noise = line(50 * times, 32)
    cleaned, _ = zapline_plus(truth + noise, SFREQ, split="moving_average")
    assert 0.6 < noise_ratio(cleaned, SFREQ, 50) < 1.5


@pytest.mark.parametrize(
    ("n_channels", "duration"), [(1, 200), (2, 60), (24, 120), (24, 4), (3, 0.01)]
)
@pytest.mark.parametrize("seed", range(3))
def test_without_noise_the_output_is_the_input(n_channels, duration, seed):
    data, _ = background(n_channels, duration, seed=seed)
    data += 3 * data[0]  # a shared reference, which makes the mean spectrum ragged
    cleaned, details = zapline_plus(data, SFREQ)
    assert details.frequencies == []
    assert np.array_equal(cleaned, data) and cleaned is not data


@pytest.mark.parametrize(("band", "kind"), [(40, "low"), ([47, 53], "bandstop")])
def test_the_shoulder_of_a_filter_is_no_peak(band, kind):
    data = sosfiltfilt(butter(24, band, kind, fs=SFREQ, output="sos"), background()[0])
    assert zapline_plus(data, SFREQ)[1].frequencies == []


def test_constant_channels_stay_as_they_are():
    truth, times = background()
    noisy = truth + line(50 * times)
    noisy[3], noisy[7], noisy[9, : times.size // 2] = 0.0, 0.1, 0.3
    given = noisy.copy()
    cleaned, _ = zapline_plus(noisy, SFREQ, chunk_length=30)
    assert np.array_equal(noisy, given)
    assert np.array_equal(cleaned[[3, 7]], noisy[[3, 7]])
    assert (cleaned[9, : times.size // 2] == 0.3).all()
    assert noise_ratio(np.delete(cleaned, [3, 7], axis=0), SFREQ, 50) < 1.5
    for settings in ({}, {"frequencies": [50]}):
        assert (zapline_plus(np.ones((4, 5000)), SFREQ, **settings)[0] == 1).all()


def test_two_channels_are_cleaned_and_one_is_left():
    truth, times = background(2)
    noise = np.outer([1.0, -0.6], np.sin(2 * np.pi * 50 * times))
    cleaned, _ = zapline_plus(truth + noise, SFREQ)
    assert left_over(cleaned, truth, noise) < 0.03
    single, details = zapline_plus((truth + noise)[:1], SFREQ)
    assert np.array_equal(single, (truth + noise)[:1]) and not details.removals[0].n_removed.any()


@pytest.mark.parametrize(("sfreq", "duration"), [(256.021, 60), (250, 6), (1000, 20), (110, 60)])
def test_any_rate_length_unit_and_offset(sfreq, duration):
    truth, times = background(duration=duration, sfreq=sfreq)
    truth += 1e4 * np.arange(24)[:, None]
    noise = 2 * line(50 * times)
    cleaned, _ = zapline_plus(truth + noise, sfreq)
    assert left_over(cleaned, truth, noise) < 0.003
    in_tesla, _ = zapline_plus((truth + noise) * 1e-13, sfreq)
    np.testing.assert_allclose(in_tesla * 1e13, cleaned, atol=1e-6, rtol=0)


@pytest.mark.parametrize("seconds", [1, 40])
def test_nothing_crosses_joins_or_touches_gaps(seconds):
    truth, times = background()
    length = round(seconds * SFREQ)
    piece = np.arange(times.size) // length
    jumps = np.random.default_rng(0).random(piece.max() + 1)[piece]
    truth += 1e3 * jumps
    noise = 3 * line(50 * times + jumps)
    noisy = truth + noise
    noisy[:, -100:] = np.nan
    stretches = [
        (start, min(start + length, times.size - 100)) for start in range(0, times.size, length)
    ]

    cleaned, details = zapline_plus(noisy, SFREQ, stretches=stretches)

    assert details.frequencies == pytest.approx([50], abs=0.06)
    assert np.isnan(cleaned[:, -100:]).all()
    assert np.abs(cleaned - truth)[:, :-100].max() < 0.1 * np.abs(noise).max()


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (np.zeros(100), {}, "channel, time"),
        (np.full((2, 100), np.nan), {}, "NaN"),
        (np.zeros((2, 100)), {"frequencies": [130]}, "125 Hz"),
        (np.zeros((2, 100)), {"stretches": [(0, 60), (50, 100)]}, "overlap"),
        (np.zeros((2, 100)), {"stretches": []}, "one or more"),
        (np.zeros((2, 100)), {"sigma": 9}, "max_sigma"),
        (np.zeros((2, 100)), {"split": "notch"}, "moving_average"),
    ],
)
def test_bad_input_is_named(data, settings, message):
    with pytest.raises(DataError, match=message):
        zapline_plus(data, SFREQ, **settings)


def test_motor_study_loses_its_line_noise_and_little_else(shared_data):
    ratios = []
    for folder in sorted((shared_data / "motor").glob("S*")):
        files = sorted(folder.glob("*.edf"))
        data = np.hstack([mne.io.read_raw_edf(file, verbose="error").get_data() for file in files])
        cleaned, _ = zapline_plus(data, 160)
        ratios.append(noise_ratio(cleaned, 160, 60, window=46))
        (frequencies, before), (_, after) = levels(data, 160, 46), levels(cleaned, 160, 46)
        below = (frequencies >= 49) & (frequencies <= 59)
        assert abs(1 - 10 ** (after - before)[below].mean()) <= 0.1, folder.name
    assert len(ratios) == 8
    assert min(ratios) >= 0.6 and max(ratios) <= 2
    assert 0.8 <= np.median(ratios) <= 1.3
