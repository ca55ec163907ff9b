"""jobs/walking.toml, from simulated XDF files to heel-strike-locked ERPs."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import cohort
from cohort.simulate import simulate_walking_study
from tests.io.body.support import validator_errors
from tests.support import PROJECT, assert_all_done, run_job

pytestmark = pytest.mark.slow

JOB = (PROJECT / "jobs" / "walking.toml").read_text(encoding="utf-8")
EVERY_OTHER_STEP = """
[steps.clean_gaze]
from = { stream = "eyes", blinks = "pupil_blinks" }
[steps.movements]
from = "motion"
channels = "left_foot_angle_y"
[steps.eye_events]
[steps.ssd]
from = "clean"
band = [8, 12]
[steps.spoc]
from = { signal = "clean", stream = "motion" }
band = [8, 12]
target = "head_position_x"
[steps.cca]
from = { signal = "highpass", stream = "motion" }
channels = ["head_position_z", "head_velocity_z"]
[steps.dipoles]
[steps.locate_patterns]
from = { spatial_filters = "ssd" }
"""


def assert_planted_response(study, walks):
    assert_all_done(study)
    for recording, walk in zip(study.recordings.index, walks, strict=True):
        erp = study.load("erp", recording).sel(channel=walk.eeg.channels)
        assert (erp["n_trials"][:2] > 0.6 * len(walk.onsets("heel_strike_left"))).all()
        wave = erp["data"].sel(condition=["left", "right"]).mean("condition")
        planted = walk.response - walk.response.mean()
        along = planted @ wave.values / (planted @ planted)
        latency, size = wave["time"].values[along.argmax()], along.max()
        likeness = np.corrcoef(wave.values[:, along.argmax()], planted)[0, 1]
        # Two minutes of steps leave a tenth of that size, and at times more, of ongoing activity.
        ongoing = planted @ walk.eeg.clean / (planted @ planted)
        cut = study.load("epochs", recording)
        onsets = cut["epoch_onset"].values[cut["condition"].isin(["left", "right"]).values]
        cues = np.rint(250 * onsets).astype(int)
        trials = ongoing[cues[:, None] + np.rint(250 * wave["time"].values).astype(int)].mean(0)
        size -= trials[along.argmax()] - trials[wave["time"].values <= 0].mean()
        print(f">> {recording}: peak at {latency:.3f} s, size {size:.2f}, r = {likeness:.3f}")
        assert latency == pytest.approx(0.12, abs=0.012)
        assert size == pytest.approx(1, abs=0.25) and likeness > 0.9


def test_heel_strike_erps_from_xdf(tmp_path, client):
    first, *others, last = simulate_walking_study(tmp_path / "walking")
    walks = [first, last]  # in the last, ICLabel takes the response for line noise
    for walk in others:
        walk.path.unlink()
    study = run_job(tmp_path, JOB, client)
    assert_planted_response(study, walks)
    assert study["tracker"]["data"].chunks and study["tracker"].sizes["time"] == 120 * 250
    assert study["gait"]["speed_mean"].mean("foot").values == pytest.approx(
        [walk.walker.speed for walk in walks], rel=0.02
    )
    assert "age" in study.recordings
    events = pd.read_csv(tmp_path / "exports" / "walking_events.csv", dtype={"subject": str})
    strikes = events.query("subject == '01' and label == 'heel_strike_left'")["onset"].to_numpy()
    assert np.abs(strikes[:, None] - walks[0].onsets("heel_strike_left")).min(axis=1).max() < 0.012


def test_every_step_on_a_treadmill_through_valid_bids(tmp_path, client):
    (walk,) = simulate_walking_study(tmp_path / "walking", 1, treadmill=True, seed=1)
    cohort.convert(tmp_path / "walking", tmp_path / "walking" / "bids")
    assert validator_errors(tmp_path / "walking" / "bids") == []
    labels = ["blink", "blink_start", "heartbeat", "movement_start"]
    job = (
        JOB.replace('path = "walking"', 'path = "walking/bids"')
        .replace(f'pattern = "{tomllib.loads(JOB)["input"]["pattern"]}"', "")
        .replace("[steps.tracker]", "".join(f'{x} = "{x}"\n' for x in labels) + "[steps.tracker]")
    )
    study = run_job(tmp_path, job + EVERY_OTHER_STEP, client)
    assert_planted_response(study, [walk])
    (recording,) = study.recordings.index
    n_trials = study.load("erp", recording)["n_trials"]
    planted = ["blink", "blink", "heartbeat", "toe_off_left"]
    for label, true in zip(labels, planted, strict=True):
        assert 0.6 < n_trials.sel(condition=label) / len(walk.onsets(true)) < 1.1

    # The eye component is found in the signal that ICA saw, not in the cleaned one.
    events = study.load("eye_events", recording)
    blinks = events["onset"].values[events["label"].values == "blink"]
    distance = np.abs(blinks[:, None] - walk.onsets("blink"))
    print(">> blinks:", distance.shape, np.sum(distance.min(axis=0) < 0.05))
    assert np.mean(distance.min(axis=0) < 0.05) > 0.9 < np.mean(distance.min(axis=1) < 0.05)

    alpha = walk.eeg.sources.loc[["alpha_left", "alpha_right"], ["x", "y", "z"]].to_numpy(float)
    located = study.load("locate_patterns", recording)["position"].values[0]
    print(">> located:", np.linalg.norm(located - alpha, axis=1).min())
    assert np.linalg.norm(located - alpha, axis=1).min() < 0.025
    pattern = study.load("cca", recording)["pattern"].sel(channel=walk.eeg.channels)[:, 0]
    print(">> cca:", np.corrcoef(pattern, walk.response)[0, 1])
    assert abs(np.corrcoef(pattern, walk.response)[0, 1]) > 0.8
    assert np.abs(study.load("spoc", recording)["score"]).max() < 0.7  # nothing follows it
