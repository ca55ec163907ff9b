"""Streams on the samples of the EEG."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cohort
from cohort import schema
from cohort.errors import DataError
from cohort.io.body.channels import classify
from cohort.simulate import simulate_walk
from cohort.simulate.xdf import Stream, write_xdf
from cohort.steps.body.heartbeats import Heartbeats, heartbeats
from cohort.steps.body.motion import Motion, motion
from cohort.steps.signal.resample import Resample, resample
from tests.io.body.support import BARE, labelled, noise_eeg
from tests.support import write_job


def lags(tracker, walk, start=0.0, stop=np.inf):
    """Seconds by which the left foot is early or late, at each sample in mid-swing."""
    times = tracker["time"].values
    inside = (times >= start) & (times < stop)
    true, later = (walk.walker.pose("left", times[inside] - start + dt)[0].T for dt in (0, 1e-4))
    velocity = (later - true) / 1e-4
    speed = np.linalg.norm(velocity, axis=0)
    error = np.sum((tracker["data"].values[:3, inside] - true) * velocity, axis=0)
    return error[speed > 2] / speed[speed > 2] ** 2


def gaps(signal):
    return schema.spans_of(signal).query("kind == 'gap'")[["start", "stop"]].to_numpy()


def test_streams_agree_within_one_sample_after_an_hour(tmp_path, open_recording):
    dropouts = {"Motion": (1700, 1730), "EEG": (2500, 2503)}
    walk = simulate_walk(tmp_path / "hour.xdf", duration=3600, dropouts=dropouts, **BARE)
    opened = open_recording(walk.path)
    raw, tracker = opened.raw, opened.stream("Motion", missing=[-999])
    assert raw.sizes["time"] == tracker.sizes["time"] == 3600 * 250
    np.testing.assert_allclose(gaps(raw), [dropouts["EEG"]], atol=1e-9)
    np.testing.assert_allclose(gaps(tracker), [dropouts["Motion"]], atol=0.02)
    assert np.isnan(tracker["data"].sel(time=slice(1700.02, 1729.98))).all()
    pd.testing.assert_frame_equal(schema.events_of(tracker), schema.events_of(raw))

    beats = heartbeats(opened.stream("ECG"), Heartbeats())["onset"].values
    true_beats = walk.onsets("heartbeat")
    late = lags(tracker, walk)
    assert np.isfinite(late).mean() > 0.98
    errors = {
        "motion": np.nanmax(np.abs(late)),
        "markers": np.abs(raw["event_onset"].values - walk.eeg.events["onset"]).max(),
        "heartbeats": np.abs(beats[-5000:-2] - true_beats[-5000:-2]).max(),
    }
    print(">> greatest errors in samples:", {name: 250 * each for name, each in errors.items()})
    assert max(errors.values()) < 1 / 250


@pytest.mark.parametrize("sfreq", [250, 60, 333.3])
def test_joined_and_resampled_runs_with_a_stream_absent_in_one(tmp_path, open_recording, sfreq):
    walks = [
        simulate_walk(tmp_path / f"{run}.xdf", duration=10.012, run=run, dropouts=lost, **BARE)
        for run, lost in ((1, {}), (2, {"Motion": (-9, 99)}), (3, {}))
    ]
    opened = open_recording(*(walk.path for walk in walks))
    tracker = opened.stream("mocap", resample(opened.raw, Resample(sfreq=sfreq)))
    assert tracker.attrs["sfreq"] == sfreq
    np.testing.assert_allclose(gaps(tracker), [[10.012, 20.024]], atol=1 / sfreq)
    assert "2.xdf has no samples" in " ".join(tracker.attrs["notes"])
    for start, walk in ((0, walks[0]), (20.024, walks[2])):
        assert np.nanmax(np.abs(lags(tracker, walk, start, start + 10))) < 0.002
    assert len(schema.stretches(motion(tracker, Motion()))) == 2


def test_each_stream_has_its_own_gaps_types_and_si_units(walk, opened):
    np.testing.assert_allclose(gaps(opened.raw), [walk.dropouts["EEG"]])
    for name, types, units in [
        ("Eyes", "eyegaze eyegaze pupil", "pixels pixels m"),
        ("ECG", "ecg", "V"),
    ]:
        for method in ("pchip", "filter"):
            found = opened.stream(name, method=method)
            np.testing.assert_allclose(gaps(found), [walk.dropouts[name]], atol=0.015)
        assert " ".join(found["channel_type"].values) == types
        assert " ".join(found["channel_unit"].values) == units
    assert float(found["data"].max()) == pytest.approx(1e-3, rel=0.1)
    with pytest.raises(DataError, match=r"no stream of the name or type 'Feet'.*'Motion'.*'Eyes'"):
        opened.stream("Feet")


@pytest.mark.parametrize(
    ("label", "stated", "expected"),
    [
        ("HeadPosX", "", ("Head", "position", "x")),
        ("left foot.position.z", "", ("left foot", "position", "z")),
        ("Rigid1_Y", "PositionY", ("Rigid1", "position", "y")),
        ("Rigid1_A", "OrientationA", ("Rigid1", "quaternion", "w")),
        ("headRigid_quat_w", "", ("headRigid", "quaternion", "w")),
        ("hmd_yaw", "", ("hmd", "angle", "z")),
        ("LHEE_X", "", ("LHEE", "position", "x")),
        ("qw", "", ("tracker", "quaternion", "w")),
        ("ACC_X", "accelerometer", ("tracker", "acceleration", "x")),
        ("FrameIndex", "", ("", "", "")),
    ],
)
def test_labels_as_trackers_write_them(label, stated, expected):
    described = pd.DataFrame({"label": [label], "type": stated, "unit": "", "body": ""})
    found = classify(described, "tracker", "MoCap", {})
    assert tuple(found[["body", "quantity", "axis"]].iloc[0]) == expected


def test_a_game_engine_stream_without_labels_in_millimetres(recorded):
    times = np.arange(2500) / 250
    zero, turn = 0 * times, 1.5 * times
    pose = [900 * times, 1700 + zero, zero, zero, np.sin(turn / 2), zero, np.cos(turn / 2)]
    values = np.column_stack(pose)
    values[1000:1020] = 0
    opened = recorded(noise_eeg(10), Stream("vr", "", 0, values[::2], times[::2]))
    names = [f"ch{number}" for number in range(1, 8)]
    given = {"bodies": {"head": {"position": names[:3], "quaternion": names[3:]}}, "missing": [0]}
    with pytest.raises(DataError, match="`bodies`"):
        motion(opened.stream("vr"), Motion())
    with pytest.raises(DataError, match="length_unit"):
        motion(opened.stream("vr", **given), Motion())
    found = motion(opened.stream("vr", length_unit="mm", **given), Motion(up="y"))
    assert found.sizes["channel"] == 18 and 0.008 < found["repaired"].item() < 0.012
    for name, value in [("position_z", 1.7), ("velocity_y", 0.9), ("angular_velocity_z", 1.5)]:
        np.testing.assert_allclose(found["data"].sel(channel=f"head_{name}")[:-1], value, atol=0.01)
    assert np.isnan(found["data"][:, -1]).all()  # the tracker has stopped, and nothing is made up


@pytest.mark.parametrize("labels", [("rot_x", "rot_y", "rot_z"), ("pitch", "yaw", "roll")])
def test_the_turn_about_the_vertical_is_angle_z_whatever_the_tracker_calls_it(recorded, labels):
    times = np.arange(400) / 100
    degrees = np.outer(times, [2, 100, 1]) % 360
    opened = recorded(noise_eeg(4), Stream("hmd", "MoCap", 100, degrees, times, labelled(*labels)))
    found = motion(opened.stream("hmd"), Motion(up="y"))["data"].sel(time=3.0)
    speeds = found.sel(channel=[f"hmd_angular_velocity_{axis}" for axis in "xyz"])
    np.testing.assert_allclose(np.degrees(speeds), [1, 2, 100], atol=0.05)


@pytest.mark.parametrize("rate", [30, 90, 1000])
def test_jumps_are_repaired_whatever_the_trackers_rate(recorded, rate):
    def true(times):
        return np.column_stack([0.3 * np.sin(3 * times), times, 1 + 0 * times])

    times = np.arange(7 * rate) / rate
    track = true(times)
    track[(times > 2) & (times < 2.1), 0] += 0.08
    track[4 * rate : 4 * rate + 1 + rate // 100, 2] -= 0.3
    hand = Stream("hand", "MoCap", rate, track, times, labelled(*"xyz", unit="m"))
    found = motion(recorded(noise_eeg(6), hand).stream("hand"), Motion(max_gap=0.4))
    assert np.abs(found["data"].values[:3].T - true(found["time"].values)).max() < 0.01


def test_only_lengths_pass_for_positions(recorded):
    times = np.arange(400) / 100
    values = np.outer(times, [1, 2, 3])

    def moved(name, unit):
        channels = labelled(*(f"{name}_{axis}" for axis in "xyz"), unit=unit)
        opened = recorded(noise_eeg(4), Stream("lab", "MoCap", 100, values, times, channels))
        return motion(opened.stream("lab"), Motion())

    with pytest.raises(DataError, match="no tracked body"):
        moved("force", "N")
    with pytest.raises(DataError, match="'inches', which is no known unit"):
        moved("hand_pos", "inches")


def test_a_leap_to_the_origin_is_lost_tracking_and_a_rest_there_is_not(recorded):
    times = np.arange(1000) / 100
    lost = np.column_stack([np.sin(times), np.cos(times), 1 + 0 * times])
    lost[300:500] = 0
    resting = np.outer(np.sin(times).clip(0) ** 2, [0.3, 0.1, 0.2])
    channels = labelled(*(f"{body}_{axis}" for body in "ab" for axis in "xyz"), unit="m")
    tracker = Stream("lab", "MoCap", 100, np.hstack([lost, resting]), times, channels)
    found = recorded(noise_eeg(9, 100), tracker).stream("lab")["data"].values
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(found[0])), np.arange(300, 500))
    assert np.isfinite(found[3:]).all()


def test_a_stated_lag_and_scaling_factor_are_applied(recorded):
    times = np.arange(400) / 100
    channels = labelled("EMG", unit="microvolts", scaling_factor="0.5")
    counts = np.arange(400, dtype=np.int16)[:, None]
    late = {"offset_mean": "0.04"}
    muscle = Stream("emg", "EMG", 100, counts, times + 0.04, channels, synchronization=late)
    found = recorded(noise_eeg(4), muscle).stream("emg")
    assert found["data"].sel(time=2.0).item() == pytest.approx(100e-6)
    assert "lag of 40 ms" in " ".join(found.attrs["notes"])


def test_the_stamps_of_a_stream_that_may_skip_samples_are_not_smoothed(recorded):
    even = np.arange(600) / 60
    stamps = even + np.random.default_rng(0).uniform(-0.006, 0.006, even.size)
    video = Stream("video", "", 60, even[:, None], stamps)
    skipping = replace(video, synchronization={"can_drop_samples": "true"})
    smoothed, kept = (recorded(noise_eeg(9), each).stream("video") for each in (video, skipping))
    times = kept["time"].values[9:]
    np.testing.assert_allclose(smoothed["data"][0, 9:], times, atol=0.001)
    np.testing.assert_allclose(kept["data"][0, 9:], np.interp(times, stamps, even), atol=0.003)
    assert np.abs(kept["data"][0, 9:] - times).max() > 0.004


@pytest.mark.parametrize("through_bids", [False, True])
def test_streams_keep_step_with_joined_runs_whose_rates_differ_slightly(
    tmp_path, open_recording, through_bids
):
    times = np.arange(6000) / 10
    files = [tmp_path / f"sub-01_run-{run}.xdf" for run in (1, 2)]
    for file, rate in zip(files, (99.0, 99.0009), strict=True):
        clock = Stream("clock", "", 10, times[:, None] - 590, times)
        marker = Stream("marks", "Markers", 0, np.array([["go"]]), np.array([590.0]))
        write_xdf(file, [noise_eeg(600, rate, 100), clock, marker])
    root = tmp_path / "bids" if through_bids else None
    if through_bids:
        cohort.convert(tmp_path, root, progress=False)
        files = sorted(root.rglob("*.vhdr"))
    found = open_recording(*files, bids_root=root).stream("clock")
    at_markers = np.interp(found["event_onset"], found["time"], found["data"][0])
    np.testing.assert_allclose(at_markers, [0, 0], atol=1e-4)


def test_every_shared_file_is_imported_or_refused_with_its_cause(shared_data, open_recording):
    expected = {
        "clock_resets": (8, 92.9, 175, 1),
        "empty_streams": "no stream of type EEG",
        "minimal": (3, 10, 8, 0),  # its ninth marker follows the last sample
        "muse_eeg_imu": (5, 256, 0, 0),
        "ssvep_example": (8, 300, 258, 0),
    }
    for file in sorted((shared_data / "xdf").glob("*.xdf")):
        if isinstance(wanted := expected.pop(file.stem), str):
            with pytest.raises(DataError, match=f"{file.name}.*{wanted}"):
                open_recording(file)
            continue
        raw = open_recording(file).raw
        n_dropouts = np.sum(raw["span_reason"].values == "dropout")
        found = raw.sizes["channel"], raw.attrs["sfreq"], raw.sizes["event"], n_dropouts
        assert found == pytest.approx(wanted, abs=0.05)
    assert not expected


def test_real_inertial_sensors_share_a_name_and_are_chosen_by_type(shared_data, open_recording):
    opened = open_recording(shared_data / "xdf" / "muse_eeg_imu.xdf")
    with pytest.raises(DataError, match=r"3 streams fit: 'ACC'.*'GYRO'.*'EEG'"):
        opened.stream("Muse")
    gravity = np.linalg.norm(opened.stream("ACC")["data"], axis=0)
    assert np.nanmedian(gravity) == pytest.approx(9.81, abs=0.2)
    assert np.isnan(gravity[:25]).all() and np.isfinite(gravity[40:]).all()
    assert np.isnan(opened.stream("PPG")["data"]).all()


def test_check_refuses_a_stream_that_no_file_has(walk, tmp_path):
    job = f'[input]\npath = "{walk.path.parent}"\npattern = "sub-{{subject}}_task-walk.xdf"\n'
    for name in ("motion", "ECG", "#3"):
        assert not cohort.check(write_job(tmp_path, f'{job}[steps.stream]\nname = "{name}"')).errors
    (error,) = cohort.check(write_job(tmp_path, f'{job}[steps.stream]\nname = "Moton"')).errors
    assert "Did you mean 'Motion'?" in error
