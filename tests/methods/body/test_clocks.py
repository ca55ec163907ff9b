import numpy as np
import pytest

from cohort.errors import DataError
from cohort.methods.body.clocks import make_grid, stamps_are_jittered, to_recorder_clock
from cohort.methods.body.synchronise import synchronise


def stamped(true_times, style, rng):
    """Stamps as different programs make them."""
    n = true_times.size
    last_of_chunk = np.minimum(np.arange(n) // 16 * 16 + 15, n - 1)
    delay = rng.exponential(0.001, n)[last_of_chunk]
    return {
        "exact": true_times,
        "slight": true_times + rng.normal(0, 1e-4, n),
        "white": true_times + rng.normal(0, 0.002, n),
        "backdated": true_times + delay,
        "on_arrival": true_times[last_of_chunk] + delay - 7.5 / 250,
    }[style]


@pytest.mark.parametrize("style", ["exact", "slight", "white", "backdated", "on_arrival"])
@pytest.mark.parametrize("rate", [250.0, 250.01, 247.3])
def test_dropouts_are_found_and_nothing_else(style, rate):
    lost = [(3200, 3216), (8000, 8480), (8640, 8672), (20000, 28000)]
    kept = np.setdiff1d(np.arange(40000), np.concatenate([np.arange(*span) for span in lost]))
    grid = make_grid(100 + stamped(kept / rate, style, np.random.default_rng(1)), 250)
    assert grid.sfreq == (250 if rate >= 250 else pytest.approx(rate, abs=0.01))
    np.testing.assert_allclose(grid.gaps, lost, atol=1)
    markers = np.array([10.0, 5000, 8500, 15000, 39000])
    np.testing.assert_allclose(
        grid.seconds_at(100 + markers / rate) * grid.sfreq, markers, atol=1.01
    )


def test_single_lost_samples_show_in_exact_stamps():
    kept = np.flatnonzero(np.arange(5001) % 100 != 50)
    grid = make_grid(kept / 500, 500)
    assert grid.sfreq == 500
    np.testing.assert_array_equal(grid.positions, kept)


@pytest.mark.parametrize("stall", [0.1, 1.0, 6.0])
def test_a_stall_that_catches_up_is_no_dropout(stall):
    true = np.arange(15000) / 250
    stamps = true + np.random.default_rng(0).normal(0, 5e-4, true.size)
    waiting = (true > 20) & (true < 20 + stall)
    stamps[waiting] = 20 + stall
    grid = make_grid(stamps, 250)
    assert grid.n_samples == true.size
    assert np.abs(grid.times - true).max() < 0.002


def test_a_wandering_rate_is_followed():
    true = np.arange(50000) / 250
    true += 0.05 * np.sin(2 * np.pi * true / 100)
    grid = make_grid(true + np.random.default_rng(0).normal(0, 1e-3, true.size), 250)
    assert grid.n_samples == true.size
    assert np.abs(grid.times - true).max() < 0.004


def test_stamps_that_go_back_or_stand_still_are_refused():
    with pytest.raises(DataError, match="jump back"):
        make_grid(np.r_[np.arange(1000), np.arange(1000)] / 100, 100)
    with pytest.raises(DataError, match="do not advance"):
        make_grid(np.zeros(100), 100)


@pytest.mark.parametrize("jump", [-250.0, -5000.0, 700.0])
@pytest.mark.parametrize("true", [np.arange(0.5, 600, 0.1), np.array([20.0, 590.0])])
def test_clock_resets_slow_replies_and_a_damaged_offset(jump, true):
    def clock(times):
        return 6000 + times * (1 + 1e-4) + jump * (times > 302)

    checks = np.arange(0, 600, 5.0)
    offsets = checks - clock(checks)
    offsets[[10, 11, 90]] += 0.05
    offsets[-1] = 1e9
    found = to_recorder_clock(clock(true), clock(checks), offsets, np.searchsorted(true, checks))
    np.testing.assert_allclose(found, true, atol=1e-4)


def test_uneven_sampling_is_told_from_jittered_stamps():
    rng = np.random.default_rng(0)
    even = np.arange(5000) / 90
    uneven = even + rng.uniform(-0.003, 0.003, even.size)
    assert stamps_are_jittered(uneven, np.sin(5 * even)[None])
    assert not stamps_are_jittered(uneven, np.sin(5 * uneven)[None])


@pytest.mark.parametrize("method", ["pchip", "filter"])
def test_a_faster_stream_does_not_alias(method):
    times, new_times = np.arange(10000) / 1000, np.arange(1000) / 100
    values = np.sin(2 * np.pi * 3 * times) + np.sin(2 * np.pi * 93 * times)
    data, _ = synchronise(values[None], times, new_times, 100, method)
    assert np.abs(data[0] - np.sin(2 * np.pi * 3 * new_times))[30:-30].max() < 0.01


def test_the_filter_keeps_high_frequencies_that_pchip_bends():
    times, new_times = np.arange(1200) / 120.3, np.arange(2400) / 250
    errors = {}
    for method in ("pchip", "filter"):
        data, _ = synchronise(np.sin(250 * times)[None], times, new_times, 250, method)
        errors[method] = np.abs(data[0] - np.sin(250 * new_times))[100:-100].max()
    assert errors["filter"] < 0.01 < 0.2 < errors["pchip"]


def test_absence_missing_values_and_seams():
    times = np.r_[np.arange(100, 400), np.arange(500, 900)] / 100
    turn = 2.0 * times
    flips = np.where(np.arange(times.size) % 7 == 0, -1, 1)
    quaternion = flips * np.array([0 * turn, 0 * turn, np.sin(turn / 2), np.cos(turn / 2)])
    holed = np.where((times > 6) & (times < 6.05), np.nan, times)
    new_times = np.arange(2500) / 250
    data, present = synchronise(
        np.vstack([holed, np.angle(np.exp(1j * turn)), quaternion]),
        times,
        new_times,
        250,
        angles=[1],
        quaternions=[[2, 3, 4, 5]],
    )
    inside = ((new_times >= 1) & (new_times <= 3.99)) | ((new_times >= 5) & (new_times <= 8.99))
    np.testing.assert_array_equal(present, inside)
    np.testing.assert_array_equal(np.isfinite(data[1]), inside)
    np.testing.assert_array_equal(np.isnan(data[0]), ~inside | (np.abs(new_times - 6.025) < 0.025))
    for found in (np.exp(1j * data[1]), (data[5] + 1j * data[4]) ** 2):
        assert np.nanmax(np.abs(found - np.exp(2j * new_times))) < 1e-3
