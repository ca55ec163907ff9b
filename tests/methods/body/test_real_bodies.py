"""The detectors against recordings that people or devices have labelled."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.spatial.transform import Rotation

from cohort.methods.body.heartbeats import detect_heartbeats
from cohort.methods.signal.filters import resample
from cohort.simulate.xdf import Stream
from cohort.steps.body.clean_gaze import CleanGaze, clean_gaze
from cohort.steps.body.gait import Gait, gait
from cohort.steps.body.heartbeats import Heartbeats, heartbeats
from cohort.steps.body.motion import Motion, motion
from cohort.steps.body.pupil_blinks import PupilBlinks, pupil_blinks
from tests.io.body.support import labelled, noise_eeg


def errors(wanted, found):
    """For each wanted time, the nearest found one less it."""
    after = np.searchsorted(found, wanted).clip(1, len(found) - 1)
    early, late = found[after - 1] - wanted, found[after] - wanted
    return np.where(np.abs(early) < np.abs(late), early, late)


@pytest.fixture(scope="module")
def ecg(shared_data):
    record = str(shared_data / "body" / "100")
    notes = wfdb.rdann(record, "atr")
    beats = notes.sample[np.isin(notes.symbol, list("NAV"))] / 360
    return wfdb.rdrecord(record).p_signal.T * 1e-3, beats


@pytest.mark.parametrize(
    ("lead", "sign", "sfreq"), [(0, 1, 360), (1, 1, 360), (0, -1, 200), (0, 1, 128)]
)
def test_heartbeats_match_the_cardiologists(ecg, lead, sign, sfreq):
    leads, beats = ecg
    found = detect_heartbeats(sign * resample(leads[lead], 360, sfreq), sfreq)
    times = found.samples / sfreq
    sensitivity = np.mean(np.abs(errors(beats, times)) <= 0.1)
    precision = np.mean(np.abs(errors(times, beats)) <= 0.1)
    print(f"sensitivity {sensitivity:.4%}, precision {precision:.4%} of {beats.size} beats")
    assert found.sign == sign
    assert np.diff(times).min() > 0.2  # so no beat is matched twice
    assert min(sensitivity, precision) >= 0.995


def test_heartbeats_of_an_xdf_stream_match_them_too(ecg, recorded):
    leads, beats = ecg
    times = np.arange(leads.shape[1]) / 360
    lead = Stream("chest", "ECG", 360, 1e3 * leads[:1].T, times, labelled("MLII", unit="mV"))
    stream = recorded(noise_eeg(times[-1]), lead).stream("ECG")
    found = heartbeats(stream, Heartbeats())["onset"].values
    shares = [np.mean(np.abs(errors(*pair)) <= 0.1) for pair in ((beats, found), (found, beats))]
    print(f"sensitivity {shares[0]:.4%}, precision {shares[1]:.4%} through XDF")
    assert min(shares) >= 0.995 and np.diff(found).min() > 0.2


def test_heartbeats_recover_from_artifacts_and_stay_silent_in_a_pause(ecg):
    leads, beats = ecg
    trace, beats = leads[0, : 360 * 200].copy(), beats[beats < 200]
    trace -= np.median(trace)
    trace[200:230] += 0.05  # while the levels are first learnt
    trace[360 * 50 : 360 * 50 + 30] += 0.05
    trace[360 * 100 : 360 * 110] = np.random.default_rng(0).normal(0, 1e-5, 3600)
    trace[360 * 150 :] /= 4
    times = detect_heartbeats(trace, 360).samples / 360
    assert not np.any((times > 100.3) & (times < 109.7))
    outside = beats[(beats < 100) | (beats > 110)]
    assert np.mean(np.abs(errors(outside, times)) <= 0.1) > 0.96


@pytest.fixture(scope="module")
def labelled_walk(shared_data):
    markers = pd.read_csv(shared_data / "body" / "mocap_sample.csv", header=[0, 1], index_col=0)
    strides = pd.read_csv(shared_data / "body" / "stride_events_sample.csv")
    return markers, strides


@pytest.mark.parametrize("marker", ["FCC", "FM5", "TOE"])
def test_foot_contacts_of_a_walk_with_a_turn_and_no_head_tracker(labelled_walk, recorded, marker):
    markers, strides = labelled_walk
    times, feet = np.arange(len(markers)) / 100, markers[[f"L_{marker}", f"R_{marker}"]]
    channels = labelled(*map("_".join, feet.columns), unit="mm")
    tracker = Stream("lab", "MoCap", 100, feet.to_numpy(), times, channels)
    moved = motion(recorded(noise_eeg(times[-1]), tracker).stream("lab"), Motion())
    assert not moved["repaired"].any()
    events = gait(moved, Gait(left=f"L_{marker}", right=f"R_{marker}"))
    contact, toe_off, n_extra = [], [], 0
    for side in ("left", "right"):
        own = strides[strides["foot"] == side]
        contacts = np.union1d(own["ic"], own["pre_ic"]) / 204.8
        strikes, lifts = (
            events["onset"].values[events["label"].values == f"{name}_{side}"]
            for name in ("heel_strike", "toe_off")
        )
        contact.extend(errors(contacts, strikes))
        toe_off.extend(errors(own["tc"].to_numpy() / 204.8, lifts))
        among = strikes[(strikes > contacts[0]) & (strikes < contacts[-1])]
        n_extra += np.sum(np.abs(errors(among, contacts)) > 0.2)
    hit = np.mean(np.abs(contact) <= 0.1)
    print(
        f"{marker}: {hit:.1%} of {len(contact)} contacts, median {np.median(contact):+.3f} s, "
        f"{n_extra} extra; toe-off median {np.median(toe_off):+.3f} s, "
        f"mean absolute {np.mean(np.abs(toe_off)):.3f} s of {len(toe_off)}"
    )
    assert hit >= 0.9
    assert n_extra <= 2  # the labels leave out one step of the turn
    assert np.median(np.abs(toe_off)) < 0.1

    measures = events.isel(event=events["label"].values == "heel_strike_right")
    right = strides[strides["foot"] == "right"]
    labelled_time = np.median(right["ic"] - right["pre_ic"]) / 204.8
    ground = feet[f"R_{marker}"].to_numpy().T[:2] / 1000
    rests = ground[:, np.rint(right[["start", "end"]].to_numpy() / 2.048).astype(int)]
    labelled_length = np.median(np.linalg.norm(rests[..., 1] - rests[..., 0], axis=0))
    assert measures["stride_time"].median() == pytest.approx(labelled_time, abs=0.015)
    assert measures["stride_length"].median() == pytest.approx(labelled_length, abs=0.04)


@pytest.mark.parametrize("haste", [1, 2])
def test_a_real_foot_is_not_taken_for_a_glitch_even_at_a_runners_pace(
    labelled_walk, recorded, haste
):
    heel, toe, side = (labelled_walk[0][f"R_{name}"].to_numpy() for name in ("FCC", "TOE", "FM5"))
    ahead, up = toe - heel, np.cross(side - heel, toe - heel)
    axes = np.stack([ahead, np.cross(up, ahead), up], axis=2)
    turn = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True)).as_quat()
    names = labelled("heel_x", "heel_y", "heel_z", unit="mm") + labelled("qx", "qy", "qz", "qw")
    times = np.arange(len(heel)) / (100 * haste)
    foot = Stream("foot", "MoCap", 100 * haste, np.hstack([heel, turn]), times, names)
    moved = motion(recorded(noise_eeg(times[-1]), foot).stream("foot"), Motion())
    assert not moved["lost"].any() and moved["repaired"].sel(body="heel") == 0
    # Where the foot is steepest, the markers' noise does make its roll jump now and then.
    print(">> share of the orientation repaired:", moved["repaired"].sel(body="foot").item())
    assert moved["repaired"].sel(body="foot") < 0.01 * haste


@pytest.mark.parametrize("sfreq", [500, 250])
def test_every_long_blink_that_the_eye_tracker_marked_is_found(shared_data, recorded, sfreq):
    folder = shared_data / "body"
    samples = pd.read_csv(folder / "002_rlmw_samples_short.asc", sep="\t", header=None)
    samples = samples.iloc[:, :7].apply(pd.to_numeric, errors="coerce").to_numpy().T
    lines = (folder / "002_rlmw_events_short.asc").read_text().splitlines()
    marked = np.array([line.split()[2:5] for line in lines if line.startswith("EBLINK")], float)
    times, marked[:, :2] = (samples[0] - samples[0, 0]) / 1000, marked[:, :2] - samples[0, 0]
    names = [f"{eye}_{what}" for eye in ("left", "right") for what in ("x", "y", "pupil")]
    tracker = Stream("EyeLink", "Gaze", 500, samples[1:].T, times, labelled(*names))
    stream = recorded(noise_eeg(times[-1], sfreq), tracker).stream("Gaze")
    found = pupil_blinks(stream, PupilBlinks())
    spans = 1000 * found["onset"].values.reshape(-1, 2)

    long = marked[marked[:, 2] >= 100]
    assert len(long) == 12
    for start, stop, _ in long:
        assert np.any((spans[:, 0] <= start) & (stop <= spans[:, 1]))
    for start, stop in spans:
        assert np.any((marked[:, 0] < stop) & (start < marked[:, 1]))
    print(len(spans), "blinks")

    before, closed = stream["data"].values, found["closed"].values
    gaze = clean_gaze(stream, found, CleanGaze())["data"].values
    assert np.isnan(before).any() and np.isfinite(gaze).all()
    assert gaze[[2, 5]].min() > 500
    np.testing.assert_array_equal(gaze[:, ~closed], before[:, ~closed])
