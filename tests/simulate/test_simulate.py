import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import find_matching_paths, read_raw_bids
from scipy.signal import periodogram

from cohort.errors import DataError
from cohort.simulate import Dipole, head, simulate_recording, simulate_study, simulate_walking_study

NO_ARTIFACTS = {
    **dict.fromkeys(("blinks", "eye_movements", "muscle", "drift"), False),
    **{"line_noise": None, "bad_channels": 0, "bad_segments": 0},
}


def epochs_of(recording, data, label):
    samples = recording.events["sample"][recording.events["label"] == label]
    return np.array([data[..., start : start + len(recording.erp_times)] for start in samples])


def test_maps_equal_those_of_an_mne_sphere():
    recording = simulate_recording(duration=2, dipoles=[Dipole((0.04, -0.02, 0.05), (1, 1, 0))])
    brain = recording.sources.query("kind == 'brain'")
    assert tuple(brain.loc["dipole_1", ["x", "y", "z"]]) == (0.04, -0.02, 0.05)
    centre, radius = head.to_head_frame(head.sphere()[0]), head.sphere()[1]
    positions = brain[["head_x", "head_y", "head_z"]].to_numpy()
    moments = head.to_head_frame(brain[["dx", "dy", "dz"]]) - head.to_head_frame([0, 0, 0])
    dipoles = mne.Dipole(
        np.arange(len(brain)), positions, np.ones(len(brain)), moments, positions[:, 0]
    )
    model = mne.make_sphere_model(centre, radius)
    info = recording.to_mne().info
    for channel in info["chs"]:  # MNE does not put electrodes on the sphere
        offset = channel["loc"][:3] - centre
        channel["loc"][:3] = centre + radius * offset / np.linalg.norm(offset)
    gain = mne.make_forward_dipole(dipoles, model, info)[0]["sol"]["data"]
    np.testing.assert_allclose(recording.maps[:, : len(brain)], head.unit_peak(gain), atol=0.02)


def test_both_conductors_agree_where_the_shells_are_alike(monkeypatch):
    n = np.arange(1, 81)
    monkeypatch.setattr(head, "_shell_gains", lambda: (2 * n + 1) / n)
    dipole = head.electrodes(head.cap(32)), np.array([[0.03, 0.02, 0.04]]), np.array([[1.0, 2, -1]])
    np.testing.assert_allclose(head.outer_maps(*dipole), head.brain_maps(*dipole), rtol=1e-6)


def test_each_artifact_is_where_the_truth_says_and_leaves_the_rest_alone():
    def added(**switch):
        recording = simulate_recording(duration=30, **NO_ARTIFACTS | switch)
        np.testing.assert_array_equal(recording.clean, plain.data)
        return recording, recording.data - recording.clean

    plain = simulate_recording(duration=30, **NO_ARTIFACTS)
    recording, artifact = added(bad_channels=["C3", "O2"])
    assert recording.bad_channels == {"C3": "noisy", "O2": "popping"}
    assert set(np.array(recording.channels)[artifact.any(axis=1)]) == {"C3", "O2"}

    recording, artifact = added(bad_segments=3)
    edges = np.flatnonzero(np.diff(artifact.any(axis=0))).reshape(3, 2) / 250
    np.testing.assert_allclose(edges, recording.bad_spans, atol=0.01)

    recording, artifact = added(blinks=True)
    peaks = artifact[:, np.round(recording.blink_times * 250).astype(int)]
    assert peaks.max() == artifact.max() and peaks.max(axis=0).min() > 60e-6
    np.testing.assert_allclose(peaks[:, 0] / peaks[:, 0].max(), recording.blink_map)
    assert recording.channels[recording.blink_map.argmax()] in ("Fp1", "Fp2")

    frequencies, power = periodogram(added(line_noise=60)[1][0], 250)
    assert frequencies[power.argmax()] == pytest.approx(60)
    assert not added(line_noise=150)[1].any()


@pytest.mark.parametrize("effect", [0.0, 5e-6])
def test_averaging_gives_the_true_erp(effect):
    channels = ["Fz", "Cz", "Pz", "Oz"]
    recording = simulate_recording(
        duration=3000, sfreq=100, channels=channels, effect=effect, variability=0, **NO_ARTIFACTS
    )
    for label, erp in recording.erp.items():
        assert np.abs(epochs_of(recording, recording.data, label).mean(axis=0) - erp).max() < 1.5e-6
    difference = recording.erp["target"] - recording.erp["standard"]
    assert difference[2, 35] == np.abs(difference).max() == pytest.approx(effect)


def test_alpha_halves_after_targets_only():
    recording = simulate_recording(duration=900, sfreq=100, channels=["O1"], **NO_ARTIFACTS)
    alpha = recording.activity[recording.sources.index.get_loc("alpha_left")]
    target, standard = (epochs_of(recording, alpha, label) for label in ("target", "standard"))
    assert target[:, 30:70].std() / standard[:, 30:70].std() == pytest.approx(0.5, abs=0.1)


def test_runs_share_their_sources_and_subjects_do_not():
    first, again, rerun, other, reseeded = (
        simulate_recording(duration=2, n_channels=19, **change)
        for change in ({}, {}, {"run": 2}, {"subject": 2}, {"seed": 1})
    )
    np.testing.assert_array_equal(first.data, again.data)
    np.testing.assert_array_equal(first.maps, rerun.maps)
    assert not np.allclose(first.data, rerun.data)
    assert not np.allclose(first.maps, other.maps) and not np.allclose(first.maps, reseeded.maps)


@pytest.mark.filterwarnings("ignore:This filename", "ignore:Estimated head radius")
@pytest.mark.parametrize("format", ["edf", "brainvision", "eeglab", "fif"])
def test_files_hold_the_truth(tmp_path, format, capfd):
    study = simulate_study(
        tmp_path, 2, duration=10, n_channels=19, format=format, group_effect=1e-5, variability=0
    )
    assert capfd.readouterr() == ("", "")
    raw, truth = mne.io.read_raw(tmp_path / study.pattern.format(subject="02")), study.truth("02")
    np.testing.assert_allclose(raw.get_data(), truth.data, atol=2e-8)
    np.testing.assert_allclose(raw.annotations.onset, truth.events["onset"], atol=1e-4)
    assert [text.split("/")[-1] for text in raw.annotations.description] == [*truth.events["label"]]
    table = pd.read_csv(tmp_path / "participants.tsv", sep="\t", index_col="participant_id")
    assert table["group"].to_dict() == {"sub-01": "control", "sub-02": "patient"}
    assert (truth.erp["target"] - truth.erp["standard"]).max() == pytest.approx(18e-6, rel=0.01)


@pytest.mark.filterwarnings("ignore:Unable to map")
def test_bids_runs_are_read_back_after_writing_twice(tmp_path):
    for _ in range(2):
        study = simulate_study(tmp_path, 1, duration=10, n_channels=19, n_runs=2, bids=True)
    paths = find_matching_paths(tmp_path, extensions=".edf")
    assert sorted(path.fpath for path in paths) == study.files
    raw, truth = read_raw_bids(paths[0]), study.truth(1, paths[0].run)
    np.testing.assert_allclose(raw.get_data(), truth.data, atol=1e-7)
    assert list(raw.annotations.description) == list(truth.events["label"])


def test_real_files_are_never_overwritten(tmp_path):
    (tmp_path / "sub-01.edf").write_text("real")
    with pytest.raises(DataError, match="not simulated"):
        simulate_study(tmp_path, 1, duration=2)
    assert (tmp_path / "sub-01.edf").read_text() == "real"


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="Did you mean 'blinks'"):
        simulate_recording(blink=False)
    with pytest.raises(DataError, match="19, 32, 64, 128"):
        simulate_recording(n_channels=20)
    with pytest.raises(DataError, match="in metres"):
        Dipole((40, -20, 50))


def test_a_walking_study_leaves_a_real_table_of_participants_alone(tmp_path):
    (tmp_path / "participants.tsv").write_text("real")
    with pytest.raises(DataError, match="not simulated"):
        simulate_walking_study(tmp_path, 1, duration=5)
    assert (tmp_path / "participants.tsv").read_text() == "real"
