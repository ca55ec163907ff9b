"""jobs/motor-bemobil.toml on the real recordings, and on simulated ones with a planted effect."""

import tomllib

import mne
import numpy as np
import pytest
import tomli_w
from scipy.signal import welch

import cohort
from cohort import schema
from cohort.simulate import Dipole, simulate_recording
from tests.support import assert_all_done, run_job, worked_job

pytestmark = pytest.mark.slow

LINE = 60.0
HAND_AREAS = {
    "left_sensorimotor": ((-0.038, -0.022, 0.056), "right"),
    "right_sensorimotor": ((0.038, -0.022, 0.056), "left"),
}
"""The job's targets in metres, and the hand that each moves."""
OTHER_AREAS = [(-0.025, 0.035, 0.02), (0.025, 0.035, 0.02), (-0.04, -0.05, 0.0), (0.04, -0.05, 0.0)]
"""Of the sources that have nothing to do with the hands."""
PLANTED_DB = -12.0


@pytest.fixture(scope="module")
def study(shared_data, tmp_path_factory, client):
    job = worked_job("motor-bemobil", tmp_path_factory.mktemp("motor-bemobil"))
    return cohort.run(job, client, progress=False)


def log_spectrum(signal):
    """Hz from the line, and the mean over channels of log power, across the joined runs."""
    data = signal["data"].values[:, schema.good_samples(signal)].astype(float)
    frequencies, power = welch(data, signal.attrs["sfreq"], nperseg=data.shape[1] // 8)
    return frequencies - LINE, np.log10(power).mean(axis=0)


def noise_ratio(offsets, level):
    distance = np.abs(offsets)
    return 10 ** (level[distance < 0.05].mean() - level[(distance > 1) & (distance < 3)].mean())


def test_all_subjects_finish_with_their_three_runs(study):
    assert_all_done(study)
    assert len(study.recordings) == 8
    for recording in study.recordings.index:
        clean = study.load("clean", recording)
        assert (clean["span_kind"] == schema.JOIN).sum() == 2
        assert clean.attrs["sfreq"] == 160
        assert clean.sizes["time"] > 360 * 160


def test_line_noise_goes_and_the_power_below_it_stays(study):
    before, after, changes = [], [], []
    for recording in study.recordings.index:
        offsets, raw = log_spectrum(study.load("raw", recording))
        _, cleaned = log_spectrum(study.load("zapline", recording))
        before.append(noise_ratio(offsets, raw))
        after.append(noise_ratio(offsets, cleaned))
        changes.append(10 ** (cleaned - raw)[(offsets >= -11) & (offsets <= -1)].mean() - 1)
    assert sorted(before)[-2] > 1000
    assert min(after) >= 0.6 and max(after) <= 2
    assert 0.8 <= np.median(after) <= 1.3
    assert np.abs(changes).max() <= 0.1
    reported = study["quality"]["noise_ratio_after"].values
    found = np.isfinite(reported)
    assert found[np.array(before) > 3].all()
    assert ((reported[found] >= 0.6) & (reported[found] <= 2)).all()


def test_the_promised_results_are_there(study):
    promised = {
        "raw": {"data": ("channel", "time")},
        "clean": {"data": ("channel", "time")},
        "bad_channels": {"bad": ("channel",), "reason": ("channel",)},
        "ica": {"mixing": ("channel", "component"), "unmixing": ("component", "channel")},
        "components": {
            "probability": ("component", "class"),
            "label": ("component",),
            "rejected": ("component",),
        },
        "dipoles": {"position": ("component", "axis"), "residual_variance": ("component",)},
        "epochs": {"data": ("epoch", "channel", "time")},
        "erp": {"data": ("condition", "channel", "time"), "n_trials": ("condition",)},
    }
    for result, variables in promised.items():
        for name, dims in variables.items():
            assert study[result][name].dims == ("recording", *dims), (result, name)
        assert all("units" in values.attrs for values in study[result].data_vars.values())
    assert study["erp"]["n_trials"].sum() > 0.9 * 360
    assert np.isfinite(study["erp"]["data"]).all()


def test_the_decompositions_are_plausible(study):
    quality = study["quality"].compute()
    assert (quality["n_bad_channels"] <= 64 // 5).all()
    assert (quality["n_components"] == 64 - quality["n_bad_channels"]).all()
    assert (quality["n_eye_components"] >= 1).all() and (quality["n_brain_components"] >= 5).all()
    others = study["dipoles"]["residual_variance"].where(study["components"]["label"] == "other")
    assert (quality["brain_residual_variance"] < others.mean("component").compute()).all()
    assert (quality["samples_rejected_percent"] > 0).all()
    assert np.isfinite(quality[["mutual_information", "erp_snr"]].to_array()).all()
    labels, position = study["components"]["label"].values, study["dipoles"]["position"].values
    # MNI: the eyes lie in front of the brain and below most of it.
    eye, brain = (np.median(position[labels == name], axis=0) for name in ("eye", "brain"))
    assert eye[1] > 0.03 > brain[1] and eye[2] < brain[2]


def test_store_is_at_most_four_times_the_input(study):
    input_bytes = 4 * int(study["raw"]["data"].count())
    files = (file for file in study.path.rglob("*") if file.is_file())
    assert sum(file.stat().st_size for file in files) <= 4 * input_bytes


def test_the_real_clusters_lie_on_their_sides_and_lose_mu_power(study):
    """Of 8 real subjects, no more than this holds whatever the seed and the rounding."""
    clusters, mu = study["clusters"].compute(), study["cluster_mu"].compute()
    for name, (place, hand) in HAND_AREAS.items():
        own, contralateral = clusters.sel(cluster=name), mu.sel(cluster=name, condition=hand)
        assert np.sign(own["centroid"][0]) == np.sign(place[0])
        assert own["n_subjects"] >= 4
        assert contralateral["estimate"] < 0 and contralateral["n"] == own["n_subjects"]


def recording_with_planted_mu(subject, seed):
    """A mu rhythm in each hand area, which falls while the opposite hand moves."""
    rng = np.random.default_rng([seed, subject])
    dipoles = []
    for place, _ in HAND_AREAS.values():
        dipoles.append(Dipole(tuple(rng.normal(place, 0.003)), amplitude=15e-6, frequency=10.5))
    for place in 3 * OTHER_AREAS:
        position, orientation = rng.normal(place, 0.005), rng.standard_normal(3)
        dipoles.append(Dipole(tuple(position), tuple(orientation), 6e-6, rng.uniform(6, 12)))
    # The job rejects no trials, so one burst of movement would outweigh a subject's ten.
    settings = {"duration": 125, "sfreq": 128, "n_sources": 0, "bad_segments": 0}
    truth = simulate_recording(subject=subject, seed=seed, dipoles=dipoles, **settings)
    onsets = 3.0 + 6.0 * np.arange(20)
    hands = rng.permutation(["left", "right"] * 10)
    times = np.arange(truth.data.shape[1]) / truth.sfreq
    for number, (_, hand) in enumerate(HAND_AREAS.values(), start=1):
        since_cue = times - onsets[hands == hand][:, None]
        moving = np.interp(since_cue, [0.1, 0.4, 3.1, 3.6], [0, 1, 1, 0]).sum(axis=0)
        source = truth.sources.index.get_loc(f"dipole_{number}")
        lost = (1 - 10 ** (PLANTED_DB / 20)) * moving * truth.activity[source]
        truth.data[:] -= np.outer(truth.maps[:, source], lost)
    cues = mne.Annotations(onsets, 0.0, np.where(hands == "left", "T1", "T2"))
    return truth.to_mne().set_annotations(cues)


def run_on_planted_mu(folder, client, seed=0):
    """The worked job as it is, but for its input."""
    for subject in range(1, 9):
        raw = recording_with_planted_mu(subject, seed)
        raw.save(folder / f"sub-{subject:02}_raw.fif", verbose="error")
    job = tomllib.loads(worked_job("motor-bemobil", folder).read_text(encoding="utf-8"))
    job["input"] = {"path": ".", "pattern": "sub-{subject}_raw.fif"}
    return run_job(folder, tomli_w.dumps(job), client)


def test_each_hand_area_has_a_cluster_whose_mu_rhythm_falls_with_movement(tmp_path, client):
    study = run_on_planted_mu(tmp_path, client)
    assert_all_done(study)
    clusters, mu = study["clusters"].compute(), study["cluster_mu"].compute()
    assert not (clusters["member"].sum("cluster") > 1).any()
    for name, (place, hand) in HAND_AREAS.items():
        own = clusters.sel(cluster=name)
        assert np.linalg.norm(own["centroid"] - place) < 0.02
        assert own["n_subjects"] >= 6 and own["components_per_subject"] <= 2
        assert np.sign(place[0]) * own["channel_x"].sel(channel=own["map"].idxmax()) > 0.02
        contralateral = mu.sel(cluster=name, condition=hand)
        ipsilateral = mu.sel(cluster=name).drop_sel(condition=hand).squeeze()
        # A cluster's other members, which do not follow the hand, dilute the planted fall.
        assert contralateral["estimate"] < PLANTED_DB / 4 < ipsilateral["estimate"]
        assert contralateral["n"] == own["n_subjects"]
        assert contralateral["p_corrected"] < 0.05
