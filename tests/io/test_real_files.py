"""Every real recording, against MNE's reading and the known answers."""

from collections import Counter

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.files.folders import files_below
from cohort.io.formats import is_recording
from cohort.schema import good_samples, of_type
from tests.io.files import by_channel, events, faults, microvolts, outline, read, spans

AS_IN_MNE = {
    "motor/*/*.edf": 24,
    "eyes/*.edf": 6,
    "arithmetic/*.edf": 10,
    "eeglab/eeglab_data.set": 1,
    "formats/brainvision/*.vhdr": 5,
    "formats/edf/[dt]*_[cse][hdt]*.?df": 3,
    "formats/edf/test.bdf": 1,
    "formats/other/*.fif": 1,
    "formats/other/*.raw": 1,
}
XDF_STREAMS = {
    "minimal.xdf": 3,
    "clock_resets.xdf": 8,
    "muse_eeg_imu.xdf": 4,
    "ssvep_example.xdf": 7,
}
"""The number of EEG channels in each."""


@pytest.mark.parametrize(("pattern", "count"), AS_IN_MNE.items())
def test_samples_and_annotations_are_those_of_mne(shared_data, pattern, count):
    files = sorted(shared_data.glob(pattern))
    assert len(files) == count
    for file in files:
        signal = read(file)
        reader = mne.io.read_raw_egi if file.suffix == ".raw" else mne.io.read_raw
        raw = reader(file, verbose="error")
        measured = ~of_type(signal, "stim")
        assert signal.attrs["sfreq"] == raw.info["sfreq"]
        difference = signal["data"].values[measured] - (theirs := raw.get_data()[measured])
        assert (np.abs(difference) <= 1e-6 * np.abs(theirs) + 1e-18).all()
        marks = [mark for mark in raw.annotations if mark["description"] != "New Segment/"]
        if marks:
            assert list(signal["event_label"].values) == [mark["description"] for mark in marks]
            assert_allclose(signal["event_onset"], [mark["onset"] for mark in marks], atol=1e-6)


def test_no_real_recording_goes_untested(shared_data):
    files = {shared_data / name for name in files_below(shared_data) if is_recording(name)}
    files -= {file for pattern in AS_IN_MNE for file in shared_data.glob(pattern)}
    assert {file.name for file in files} == {
        *("eeglab_data_epochs_ica.set", "test.cnt", "test_uneven_samp.edf"),
        *("sub-01_ses-eeg_task-rest_eeg.vhdr", "empty_streams.xdf", *XDF_STREAMS),
    }


@pytest.mark.parametrize("name", XDF_STREAMS)
def test_xdf_recordings_hold_the_samples_of_pyxdf(shared_data, name):
    import pyxdf

    streams, _ = pyxdf.load_xdf(shared_data / "xdf" / name, select_streams=[{"type": "EEG"}])
    theirs = streams[0]["time_series"].T
    signal = read(shared_data / "xdf" / name)
    eeg = of_type(signal, "eeg")
    assert eeg.sum() == XDF_STREAMS[name]
    assert_allclose(microvolts(signal)[eeg, :9], theirs[eeg, :9], rtol=1e-5)
    assert abs(good_samples(signal).sum() / theirs.shape[1] - 1) < 0.01


def test_an_xdf_file_without_eeg_names_the_setting(shared_data):
    with pytest.raises(DataError, match=r"empty_streams\.xdf: .*no stream of type EEG.*eeg_stream"):
        read(shared_data / "xdf/empty_streams.xdf")


def test_joined_motor_runs_keep_their_cues_and_place_every_channel(shared_data):
    found = outline(*sorted(shared_data.glob("motor/S001/*.edf")))
    assert (found.events["T1"], found.events["T2"]) == (23, 22)
    assert (len(found.named()), found.unplaced()) == (64, [])


def test_arithmetic_has_19_electrodes_and_padding_at_every_end(shared_data):
    for file in sorted(shared_data.glob("arithmetic/*.edf")):
        signal = read(file)
        assert Counter(signal["channel_type"].values) == {"eeg": 19, "misc": 1, "ecg": 1}
        ((start, stop, kind),) = spans(signal)
        assert (kind, stop, faults(signal)) == ("gap", signal.sizes["time"] / 500, {})
        assert 1.5 < stop - start < 2.5
        last = microvolts(signal)[:19, good_samples(signal)][:, -20:]
        assert np.ptp(last, axis=1).max() > 0


@pytest.mark.parametrize("name", ["test.bdf", "test_bdf_stim_channel.bdf"])
def test_status_channels_give_the_events_of_mne(shared_data, name):
    raw = mne.io.read_raw_bdf(shared_data / "formats/edf" / name, verbose="error")
    found = mne.find_events(raw, mask=0xFFFF, shortest_event=1, verbose="error")
    expected = [(round(sample / raw.info["sfreq"], 6), str(code)) for sample, _, code in found]
    assert events(read(shared_data / "formats/edf" / name)) == expected != []


def test_epoched_eeglab(shared_data):
    file = shared_data / "eeglab/eeglab_data_epochs_ica.set"
    signal, epochs = read(file), mne.read_epochs_eeglab(file, verbose="error")
    assert_allclose(signal["data"].values, np.hstack(list(epochs.get_data())), rtol=1e-6)
    squares = [onset for onset, label in events(signal) if label == "square"]
    assert squares == [1 + 3 * index for index in range(80)]


def test_neuroscan_with_a_stale_block_length_keeps_its_channels_apart(shared_data):
    signal = read(shared_data / "formats/other/test.cnt")
    assert by_channel(signal, "type") == {"VEOG": "eog", "HEOG": "eog"}
    assert (signal.sizes["time"], len(events(signal))) == (25605, 24)
    # Mixed channels would jump by their whole difference from sample to sample.
    data = microvolts(signal)
    assert (np.abs(np.diff(data)).mean(axis=1) < 0.05 * data.std(axis=1)).all()


def test_a_generator_signal_of_volts_is_not_taken_for_eeg(shared_data):
    file = shared_data / "formats/edf/test_uneven_samp.edf"
    with pytest.raises(DataError, match=r"test_uneven_samp\.edf.*unit.*channel_types"):
        read(file)
    signal = read(file, channel_types={"3Hz +5/-5 V": "misc", "0.2Hz Blk 1/0uV": "misc"})
    assert_allclose(signal["data"][0], mne.io.read_raw(file, verbose="error")[0][0][0], atol=1e-5)
