"""The steps around ICA, against MNE and planted values."""

from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest

from cohort import schema
from cohort.errors import DataError
from cohort.io.to_mne import to_mne
from cohort.notes import warnings_in
from cohort.parameters import Outline
from cohort.simulate import simulate_recording
from cohort.steps.channels.channel_outliers import ChannelOutliers, channel_outliers
from cohort.steps.channels.interpolate import Interpolate, interpolate
from cohort.steps.channels.pick_channels import PickChannels, pick_channels
from cohort.steps.channels.reference import Reference, reference
from cohort.steps.components.activations import decomposed_data
from cohort.steps.components.ica_samples import samples_for_ica
from cohort.steps.components.outlier_thresholds import OutlierThresholds
from cohort.steps.components.rank_segments import RankSegments, rank_segments
from cohort.steps.components.reject_segments import reject_segments
from cohort.steps.components.segments import Segments, segments
from cohort.steps.signal.crop import Crop, crop
from cohort.steps.signal.highpass import Highpass, highpass
from cohort.steps.signal.lowpass import Lowpass, lowpass
from cohort.steps.signal.resample import Resample, resample
from cohort.steps.trials.epochs import Epochs, epochs
from cohort.steps.trials.erp import Erp, erp

SFREQ = 100.0


@pytest.fixture(scope="module")
def eeg():
    raw = simulate_recording(duration=20.0, sfreq=SFREQ, bad_channels=0).to_mne()
    raw.set_montage("colin27_1005")
    positions = [channel["loc"][:3] for channel in raw.info["chs"]]
    channels = pd.DataFrame(positions, raw.ch_names, list("xyz"))
    events = pd.DataFrame({"onset": raw.annotations.onset, "label": raw.annotations.description})
    return schema.make_signal(raw.get_data(), SFREQ, channels, events, montage="colin27_1005")


def ramp(seconds, events=(), spans=()):
    """One channel whose value is its sample number."""
    return schema.make_signal(
        np.arange(seconds * SFREQ)[None],
        SFREQ,
        ["a"],
        pd.DataFrame(list(events), columns=["onset", "label"]),
        pd.DataFrame(list(spans), columns=["start", "stop", "kind", "reason"]),
    )


@pytest.mark.parametrize("to", ["average", ["T7", "T8"], ["Cz"]])
def test_references_equal_mnes(eeg, to):
    expected = to_mne(eeg, "signal", "").set_eeg_reference(to, verbose="error").get_data()
    result = reference(eeg, Reference(to=to))
    np.testing.assert_allclose(result["data"], expected, atol=1e-15)
    assert result.attrs["rank"] == np.linalg.matrix_rank(expected) == 31


def test_mastoids_are_found_by_their_usual_names(eeg):
    names = [{"T7": "TP9", "T8": "TP10"}.get(name, name) for name in eeg["channel"].values]
    linked = reference(eeg.assign_coords(channel=names), Reference(to="mastoids"))
    np.testing.assert_allclose(
        linked["data"].sel(channel=["TP9", "TP10"]).sum("channel"), 0, atol=1e-18
    )
    with pytest.raises(DataError, match="no mastoid"):
        reference(eeg, Reference(to="mastoids"))


def test_a_channel_left_out_of_the_average_cannot_be_the_next_reference(eeg):
    types = np.where(eeg["channel"] == "T7", "misc", "eeg")
    signal = eeg.assign_coords(channel_type=schema.labels("channel", types))
    linked = reference(signal, Reference(to="T7"))["data"].sel(channel="Cz")
    np.testing.assert_allclose(
        linked, eeg["data"].sel(channel="Cz") - eeg["data"].sel(channel="T7")
    )
    with pytest.raises(DataError, match="T7 did not follow"):
        reference(reference(signal, Reference()), Reference(to="T7"))


def test_offsets_and_bad_spans_do_not_sway_the_channel_tests(eeg):
    spans = [(10.0, 10.0, "join", ""), (3.0, 4.0, "bad", "cough")]
    signal = schema.with_spans(
        eeg, pd.DataFrame(spans, columns=["start", "stop", "kind", "reason"])
    )
    disturbance = np.random.default_rng(0).normal(0, 0.01, (32, 2)).repeat(1000, axis=1)
    disturbance[5, 320:330] += 1e-3
    plain, disturbed = (
        channel_outliers(schema.with_data(signal, data), ChannelOutliers())
        for data in (eeg["data"].values, eeg["data"].values + disturbance)
    )
    for test in ("probability_z", "kurtosis_z", "spectrum_z"):
        np.testing.assert_allclose(disturbed[test], plain[test], atol=1e-3)


def test_current_source_density_has_its_own_unit_and_no_reference(eeg):
    direct = reference(eeg, Reference(to="csd"))
    after_average = reference(reference(eeg, Reference()), Reference(to="csd"))
    np.testing.assert_allclose(direct["data"], after_average["data"], atol=1e-9)
    assert (direct["data"].attrs["units"], eeg["data"].attrs["units"]) == ("V/m^2", "V")
    assert set(to_mne(direct, "signal", "").get_channel_types()) == {"csd"}


def test_the_online_reference_gets_its_true_signal_back(eeg):
    recorded = reference(eeg, Reference(to="Cz")).drop_sel(channel="Cz")
    restored = reference(pick_channels(recorded, PickChannels(online_reference="Cz")), Reference())
    expected = reference(eeg, Reference()).sel(channel=restored["channel"].values)
    np.testing.assert_allclose(restored["data"], expected["data"], atol=1e-15)
    np.testing.assert_allclose(restored["channel_z"], expected["channel_z"], atol=1e-6)
    assert restored.attrs["rank"] == 31


def test_nothing_of_a_bad_channel_stays_after_interpolation(eeg):
    bad = eeg[[]].assign(bad=eeg["channel"] == "C3")
    noisy = schema.with_data(eeg, eeg["data"].values + 1e-3 * bad["bad"].values[:, None])
    first, second = (
        interpolate(
            reference(signal, Reference()), Interpolate(), bad.assign_coords(channel=eeg["channel"])
        )
        for signal in (eeg, noisy)
    )
    np.testing.assert_allclose(first["data"], second["data"], atol=1e-12)
    assert first.attrs["rank"] == np.linalg.matrix_rank(first["data"], tol=1e-12) == 30


@pytest.mark.parametrize(("bad", "faulty"), [([], []), (["C3"], []), (["C3", "Pz"], ["Pz"])])
def test_interpolation_keeps_a_full_rank_average(eeg, bad, faulty):
    faults = schema.labels("channel", np.where(eeg["channel"].isin(faulty), "flat", ""))
    signal = eeg.assign_coords(channel_fault=faults)
    found = eeg[["channel"]].assign(bad=eeg["channel"].isin(bad))
    repaired = interpolate(reference(signal, Reference(full_rank=True)), Interpolate(), found)
    recorded = interpolate(signal, Interpolate(), found)["data"].values
    np.testing.assert_allclose(repaired["data"], recorded - recorded.sum(axis=0) / 33, atol=1e-12)
    rank = np.linalg.matrix_rank(repaired["data"], tol=1e-12)
    assert repaired.attrs["rank"] == rank == 32 - len(bad)


def test_an_ica_of_the_full_rank_average_is_not_applied_to_the_plain_one(eeg):
    full = reference(eeg, Reference(full_rank=True))
    plain = reference(full, Reference())
    with pytest.raises(DataError, match="fitted in the reference 'full-rank average'"):
        decomposed_data(plain, full[["channel"]])


@pytest.mark.parametrize("full_rank", [True, False])
def test_a_full_rank_average_is_not_taken_of_an_average(eeg, full_rank):
    with pytest.raises(DataError, match="average reference already"):
        reference(reference(eeg, Reference(full_rank=full_rank)), Reference(full_rank=True))


def test_bad_channels_are_not_passed_over_in_current_source_density(eeg):
    density = reference(eeg, Reference(to="csd"))
    with pytest.raises(DataError, match="no EEG channel"):
        channel_outliers(density, ChannelOutliers())
    with pytest.raises(DataError, match="cannot be interpolated"):
        interpolate(density, Interpolate(), eeg[["channel"]].assign(bad=eeg["channel"] == "C3"))


def test_the_online_reference_is_not_restored_as_zeros_in_another_reference(eeg):
    averaged = reference(eeg.drop_sel(channel="Cz"), Reference())
    with pytest.raises(DataError, match="before the reference"):
        pick_channels(averaged, PickChannels(online_reference="Cz"))


def test_no_filter_reaches_across_a_join():
    signal = ramp(20, spans=[(10.0, 10.0, "join", "")])
    steps = schema.with_data(signal, 1e-3 * (signal["data"].values >= 1000))
    assert abs(highpass(steps, Highpass())["data"]).max() < 1e-12
    faster = resample(steps, Resample(sfreq=250))
    np.testing.assert_allclose(faster["data"][0], 1e-3 * (faster["time"] >= 10), atol=1e-7)
    assert schema.stretches(faster) == [(0, 2500), (2500, 5000)]


def test_the_band_pass_of_epochs_is_the_two_filter_steps(eeg):
    conditions = {"rare": ["target"]}
    together = epochs(eeg, Epochs(highpass=0.2, lowpass=20), conditions)
    in_turn = lowpass(highpass(eeg, Highpass(cutoff=0.2)), Lowpass(cutoff=20))
    np.testing.assert_array_equal(together["data"], epochs(in_turn, Epochs(), conditions)["data"])
    assert [applied["order"] for applied in together.attrs["filters"]] == [826, 76]


@pytest.mark.parametrize(("order", "n_warnings"), [(100, 1), (1650, 0), (None, 0)])
def test_an_order_too_short_for_its_cutoff_is_warned_of(order, n_warnings):
    outline = Outline(SFREQ, 6000, ("Cz",), ("eeg",), (True,), 60.0)
    assert len(warnings_in(Highpass(cutoff=0.1, order=order).check(outline).notes)) == n_warnings


def test_cropping_marks_the_outside_of_each_run_and_cuts_nothing():
    events = [(3.0, "go"), (6.0, "end"), (14.0, "go"), (15.0, "other"), (17.0, "end")]
    signal = ramp(20, events, [(10.0, 10.0, "join", "")])
    cropped = crop(signal, Crop(start="go", stop="end", margin=0.5))
    assert schema.stretches(cropped, ["bad"]) == [(250, 650), (1350, 1750)]
    assert cropped["data"].equals(signal["data"])


def test_an_end_marker_that_spills_into_the_next_run_does_not_empty_it():
    events = [(3.0, "go"), (10.5, "end"), (14.0, "go"), (23.0, "go"), (27.0, "end")]
    signal = ramp(30, events, [(10.0, 10.0, "join", ""), (20.0, 20.0, "join", "")])
    cropped = crop(signal, Crop(start="go", stop="end", margin=0))
    assert schema.stretches(cropped, ["bad"]) == [(300, 1000), (1400, 2000), (2300, 2700)]


def test_an_unusable_channel_is_nan_in_epochs_and_bad_in_mne(eeg):
    faults = schema.labels("channel", np.where(eeg["channel"] == "C3", "flat", ""))
    cut = epochs(eeg.assign_coords(channel_fault=faults), Epochs(), {"rare": ["target"]})
    assert list(cut["channel"].values[cut["data"].isnull().any(["epoch", "time"])]) == ["C3"]
    assert to_mne(cut, "epochs", "").info["bads"] == ["C3"]
    assert to_mne(erp(cut, Erp()), "erp", "")[0].info["bads"] == ["C3"]


def test_regular_segments_cover_all_that_is_usable_and_nothing_else():
    signal = ramp(60, spans=[(21.0, 21.0, "join", ""), (40.0, 45.0, "bad", "talking")])
    found = segments(signal, Segments())
    np.testing.assert_allclose(found["stop"] - found["start"], 8)
    assert not ((found["start"] < 21) & (found["stop"] > 21)).any()
    np.testing.assert_array_equal(samples_for_ica(signal, found), schema.good_samples(signal))


def test_event_locked_segments():
    signal = ramp(30, [(1.0, "cue"), (10.0, "cue"), (12.0, "other"), (28.0, "cue")])
    found = segments(signal, Segments(events="cue", tmin=-2, tmax=4))
    assert (found["start"].values.tolist(), found["stop"].values.tolist()) == ([8], [14])


def test_segments_of_unequal_length_are_not_judged_by_their_beginnings(eeg):
    ica = eeg[["channel"]].assign(unmixing=(("component", "channel"), np.eye(32)))
    with pytest.raises(DataError, match="of one length"):
        reject_segments(eeg, ica, rank_segments(eeg, RankSegments()), OutlierThresholds(), Mock())


def test_epochs_and_erps_equal_mnes(eeg):
    conditions = {"rare": ["target"], "frequent": ["standard"]}
    ours = epochs(eeg, Epochs(tmin=-0.3, tmax=0.7, baseline=(-0.2, 0.0)), conditions)
    raw = to_mne(eeg, "signal", "")
    events, codes = mne.events_from_annotations(raw, verbose="error")
    theirs = mne.Epochs(raw, events, codes, -0.3, 0.7, (-0.2, 0), preload=True, verbose="error")
    np.testing.assert_allclose(ours["data"], theirs.get_data(), atol=1e-10)
    np.testing.assert_allclose(ours["time"], theirs.times)
    rare = to_mne(erp(ours, Erp()), "erp", "")[0]
    assert (rare.comment, rare.nave) == ("rare", len(theirs["target"]))
    np.testing.assert_allclose(rare.data, theirs["target"].average().data, atol=1e-10)


def test_every_cue_has_an_outcome():
    onsets = [0.2, 3.0, 3.0, 9.9, 14.5, 16.5, 19.9]
    spans = [(10.0, 10.0, "join", ""), (15.0, 16.0, "bad", "cough")]
    signal = ramp(20, [(onset, "x") for onset in onsets], spans)
    cut = epochs(signal, Epochs(tmin=-0.5, tmax=0.5, baseline=False), {"x": ["x"], "y": ["y"]})
    assert list(cut["outcome"].values) == [
        "before the recording's start",
        "kept",
        "duplicate event",
        "crosses a join",
        "bad span: cough",
        "kept",
        "beyond the recording's end",
    ]
    assert cut["data"].sel(time=0).values.tolist() == [[300], [1650]]
    assert [bool(reasons) for reasons in to_mne(cut, "epochs", "").drop_log].count(False) == 2


def test_a_condition_with_every_trial_dropped_is_nan_with_no_trials():
    average = erp(epochs(ramp(5, [(0.1, "x")]), Epochs(), {"x": ["x"]}), Erp())
    assert average["n_trials"].values.tolist() == [0]
    assert average["data"].isnull().all()


@pytest.mark.parametrize("sfreq", [SFREQ, 50.0, 128.0])
def test_the_second_rejection_finds_a_planted_spike_and_spares_the_rest(sfreq):
    data = np.random.default_rng(0).normal(size=(3, 8200))
    data[:, 2050] += 40
    events = pd.DataFrame({"onset": 2.0 * np.arange(1, 41), "label": "x"})
    signal = schema.make_signal(data, SFREQ, list("abc"), events)
    ica = signal[["channel"]].assign(unmixing=(("component", "channel"), np.eye(3)))
    components = ica.assign(rejected=("component", [False] * 3))
    params = Epochs(tmin=0, tmax=1, reject=True)
    resampled = resample(signal, Resample(sfreq=sfreq))
    decomposed = None if resampled is signal else signal
    cut = epochs(resampled, params, {"x": ["x"]}, (), ica, components, decomposed)
    assert np.flatnonzero(cut["outcome"] != "kept").tolist() == [9]
