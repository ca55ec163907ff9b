import numpy as np
import pytest

from cohort.methods.body.gait import body_velocity, detect_gait, stride_measures
from cohort.methods.body.motion import kinematics
from cohort.methods.body.movements import detect_movements
from cohort.methods.body.orientation import euler_angles, wrap
from cohort.simulate.walker import FEET, STANCE, make_walker

SFREQ = 250
TIMES = np.arange(40 * SFREQ) / SFREQ


def test_euler_angles_are_named_by_their_axis():
    half = np.array([0.3, -0.2, 1.4]) / 2
    (sx, sy, sz), (cx, cy, cz) = np.sin(half), np.cos(half)
    quaternion = [
        sx * cy * cz - cx * sy * sz,
        cx * sy * cz + sx * cy * sz,
        cx * cy * sz - sx * sy * cz,
        cx * cy * cz + sx * sy * sz,
    ]
    angles = euler_angles(np.column_stack([quaternion, np.zeros(4), -3 * np.array(quaternion)]))
    np.testing.assert_allclose(angles[:, [0, 2]].T, [2 * half, 2 * half])
    assert np.isnan(angles[:, 1]).all()


def test_jumps_freezes_and_short_losses_are_repaired_and_long_losses_are_not():
    true = np.array([np.sin(3 * TIMES), 0.5 * TIMES, 1 + 0 * TIMES])
    track = true + np.random.default_rng(0).normal(0, 2e-4, true.shape)
    track[0, 1000:1002] += 0.4
    track[2, 2000:2040] -= 0.2
    track[:, 3000:3040] = track[:, [3000]]
    track[:, 4000:4030] = np.nan
    track[:, 6000:6500] = np.nan
    (position, velocity, acceleration), repaired = kinematics(track, SFREQ)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(position[0])), np.arange(6000, 6500))
    assert repaired[[1000, 2020, 3020, 4010]].all() and repaired.sum() < 160
    # PCHIP flattens a peak within a hole of 0.2 s by up to acceleration x duration² / 8.
    assert np.nanmax(np.abs(position - true)) < 9 * 0.2**2 / 8
    calm = slice(7000, 9000)
    assert np.abs(velocity[0] - 3 * np.cos(3 * TIMES))[calm].max() < 0.02
    assert np.abs(acceleration[0] + 9 * np.sin(3 * TIMES))[calm].max() < 0.5
    assert velocity[1, [0, -1]] == pytest.approx(0.5, abs=0.02)


def test_angles_pass_their_seam_without_ringing():
    true = np.array([2 * TIMES, 0 * TIMES, -TIMES])
    track = wrap(true)
    track[0, 500:503] = wrap(track[0, 500:503] + np.pi)
    (angle, velocity, _), _ = kinematics(track, SFREQ, angular=True, max_jump=0.2)
    assert np.abs(wrap(angle - true)).max() < 1e-3 and np.abs(angle).max() <= np.pi
    assert np.abs(velocity - [[2], [0], [-1]]).max() < 0.01


def test_movements_start_and_stop_at_a_twentieth_of_their_height():
    starts = np.arange(1, 38, 3.0)
    amount = sum(np.sin(np.pi * ((TIMES - at) / 1.5).clip(0, 1)) ** 2 for at in [*starts, 39.5])
    amount += np.abs(np.random.default_rng(0).normal(0, 1e-3, TIMES.size))
    amount[int(7.7 * SFREQ)] = np.nan
    rise = 1.5 * np.arcsin(np.sqrt(0.05)) / np.pi
    expected = np.delete(starts, 2)[:, None] + [rise, 1.5 - rise]
    for look_back in (True, False):
        found, _ = detect_movements(amount, SFREQ, look_back=look_back)
        np.testing.assert_allclose(found / SFREQ, expected, atol=0.012)
    assert not detect_movements(amount, SFREQ, min_duration=1.5)[0].size


@pytest.mark.parametrize("treadmill", [False, True])
@pytest.mark.parametrize("with_head", [False, True])
def test_gait_events_and_measures(treadmill, with_head):
    walker = make_walker(np.random.default_rng(3), 40, treadmill)
    feet = np.array([walker.pose(foot, TIMES)[0].T for foot in FEET])
    feet[:, :, 5000:5300] = np.nan
    body = body_velocity(feet, SFREQ, trunk=walker.pose("head", TIMES)[0].T if with_head else None)
    events = [detect_gait(foot, body, SFREQ).events for foot in feet]
    for foot, found in zip(FEET, events, strict=True):
        assert np.all(np.diff(found.ravel()) >= 0)
        for column, true in ((1, walker.toe_offs(foot)), (2, walker.heel_strikes(foot))):
            distance = np.abs(found[:, [column]] / SFREQ - true)
            assert distance.min(axis=1).max() < 0.012
            tracked = (true > 1) & (true < 39) & ((true < 19) | (true > 22))
            assert distance.min(axis=0)[tracked].max() < 0.012

    onsets, measures = stride_measures(feet[0], *events, SFREQ)
    assert not np.any((onsets < 5300) & (onsets + measures["stride_time"] * SFREQ > 5000))
    strikes = walker.heel_strikes("left")
    true_time = np.diff(strikes)[np.abs(onsets[:, None] / SFREQ - strikes).argmin(axis=1)]
    np.testing.assert_allclose(measures["stride_time"], true_time, atol=0.012)
    expected = {
        "stride_length": walker.speed * true_time.mean(),
        "speed": walker.speed,
        "cadence": 2 / true_time.mean(),
        "swing_time": (1 - STANCE) * true_time.mean(),
        "double_support": 2 * (STANCE - 0.5) * true_time.mean(),
    }
    for name, value in expected.items():
        assert measures[name].mean() == pytest.approx(value, rel=0.03), name


def test_standing_yields_no_gait_events():
    feet = np.random.default_rng(0).normal(0, 1e-3, (2, 3, TIMES.size))
    assert not detect_gait(feet[0], body_velocity(feet, SFREQ), SFREQ).events.size
