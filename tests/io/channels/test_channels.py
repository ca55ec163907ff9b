"""Channels' names, types, units and faults, alone and in joined runs."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.schema import positions_of
from tests.io.files import (
    NAMES,
    as_raw,
    by_channel,
    events,
    faults,
    microvolts,
    noise,
    notes,
    outline,
    read,
    spans,
    write_brainvision,
    write_edf,
    write_fif,
)


def read_names(folder, names, **options):
    return read(write_edf(folder / "a.edf", noise(len(names), 2), names), **options)


def positions_by_mne(names, montage):
    info = mne.create_info(list(names), 100, "eeg").set_montage(montage)
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def test_spellings_are_matched_to_the_montage_and_the_mapping_is_kept(tmp_path):
    spelled = {
        "Fc5.": "FC5",
        "FP1": "Fp1",
        "EEG Fp2-REF": "Fp2",
        "C3-le": "C3",
        "T3": "T7",
        "EEG T4-Ref": "T8",
        "t5": "P7",
        "T6/P8": "P8",
        "Cz..": "Cz",
        "O1-A2": "O1",
        "EEG_O2": "O2",
        "12-AFF5H": "AFF5h",
        "Pz (19)": "Pz",
    }
    signal = read_names(tmp_path, list(spelled))
    assert by_channel(signal, "source") == {new: old for old, new in spelled.items()}
    assert signal.attrs["montage"] == "colin27_1005"
    expected = positions_by_mne(spelled.values(), "colin27_1005")
    assert_allclose(positions_of(signal), expected, atol=1e-7)
    assert set(signal.attrs["fiducials"]) == {"nasion", "lpa", "rpa"}


@pytest.mark.parametrize(
    ("names", "setting", "montage"),
    [
        ([f"EEG {n}" for n in range(1, 129)], "auto", "GSN-HydroCel-129"),
        ([f"E{n}" for n in range(1, 65)], "auto", "GSN-HydroCel-65_1.0"),
        ([f"EEG {n:03}" for n in range(1, 33)], "GSN-HydroCel-32", "GSN-HydroCel-32"),
        ([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)], "auto", "biosemi128"),
        ([f"{bank}{n}" for bank in "AB" for n in range(1, 33)], "biosemi64", "biosemi64"),
    ],
)
def test_numbered_caps(tmp_path, names, setting, montage):
    signal = read_names(tmp_path, names, montage=setting)
    expected = mne.channels.make_standard_montage(montage).ch_names[: len(names)]
    assert (signal.attrs["montage"], list(signal["channel"].values)) == (montage, expected)
    assert_allclose(positions_of(signal), positions_by_mne(expected, montage), atol=1e-7)


@pytest.mark.parametrize(
    "names",
    [[str(n) for n in range(1, 33)], [f"{bank}{n}" for bank in "AB" for n in range(1, 33)]],
)
def test_numbers_that_could_be_any_cap_are_not_placed(tmp_path, names):
    signal = read_names(tmp_path, names)
    assert list(signal["channel"].values) == names
    assert np.isnan(positions_of(signal)).all()
    assert f"No position for {len(names)} EEG channels" in notes(signal)


def test_collisions_and_strangers_are_named_and_can_be_renamed(tmp_path):
    names = ["C3", "EEG C3-REF", "F1", "F1", "T3", "T7", "Knee"]
    signal = read_names(tmp_path, names)
    placed = [name for name, x in by_channel(signal, "x").items() if np.isfinite(x)]
    assert placed == ["C3", "T3", "T7"]
    assert "'C3', 'EEG C3-REF' all stand for C3" in notes(signal)
    assert "EEG C3-REF, F1#1, F1#2, Knee" in notes(signal)
    rename = {"EEG C3-REF": "C4", "F1#2": "F2", "knee": "Oz", "Elbow": "Pz"}
    signal = read_names(tmp_path, names, rename=rename)
    assert list(signal["channel"].values) == ["C3", "C4", "F1", "F2", "T3", "T7", "Oz"]
    assert "`rename` names 'Elbow'" in notes(signal)
    with pytest.raises(DataError, match="several channels named C3"):
        read_names(tmp_path, names, rename={"Knee": "C3"})


def test_a_montage_that_fits_no_channel_is_an_error(tmp_path):
    with pytest.raises(DataError, match=r"none of its channels.*`montage`"):
        read_names(tmp_path, NAMES, montage="GSN-HydroCel-128")


def test_other_signals_are_typed_by_name_unless_the_job_says_otherwise(tmp_path):
    types = {
        "C3": "eeg",
        "A1": "eeg",
        "ECG ECG": "ecg",
        "EKG1": "ecg",
        "vEOG": "eog",
        "EEG LOC-REF": "eog",
        "IO1": "eog",
        "Chin EMG": "emg",
        "Trigger": "stim",
        "EEG A2-A1": "misc",
        "Fp1-F7": "misc",
        "EXG3": "misc",
        "AccX": "misc",
    }
    assert by_channel(read_names(tmp_path, list(types)), "type") == types
    options = {"channel_types": {"a2-a1": "eeg", "C3": "emg"}, "rename": {"EXG3": "M1"}}
    changed = by_channel(read_names(tmp_path, list(types), **options), "type")
    assert [changed[name] for name in ("EEG A2-A1", "C3", "M1")] == ["eeg", "emg", "eeg"]


def test_channels_against_one_electrode_are_not_bipolar(tmp_path):
    signal = read_names(tmp_path, ["Fp1-Cz", "F3-Cz", "O1-Cz", "F7-F8"])
    assert by_channel(signal, "type") == {"Fp1": "eeg", "F3": "eeg", "O1": "eeg", "F7-F8": "misc"}


@pytest.mark.parametrize(("stated", "factor"), [("uv", 1), ("UV", 1), ("mV", 1e-3), ("nV", 1e3)])
def test_units_in_any_spelling(tmp_path, stated, factor):
    path = write_edf(tmp_path / "a.edf", noise() * factor, unit=stated)
    assert_allclose(microvolts(read(path)), noise(), atol=0.02)


@pytest.mark.parametrize("stated", ["", "V", "mV", "nV", "counts"])
def test_a_blank_or_wrong_unit_fails_and_the_setting_mends_it(tmp_path, stated):
    path = write_edf(tmp_path / "a.edf", names=[*NAMES[:7], "VEOG"], unit=stated)
    for reader in (read, outline):
        with pytest.raises(DataError, match=r'a\.edf.*unit = "uV"'):
            reader(path)
    signal = read(path, unit="uV")
    assert_allclose(microvolts(signal), noise(), atol=2e-3)
    assert set(signal["channel_unit"].values) == {"V"}


def test_wrong_units_in_other_formats(tmp_path):
    fif = write_fif(tmp_path / "a.fif", noise() * 1e6)
    brainvision = write_brainvision(tmp_path / "a.vhdr", noise() * 1e-6)
    for path, unit, wrong in ((fif, "uV", "mV"), (brainvision, "V", "uV")):
        with pytest.raises(DataError, match=f'Set unit = "{unit}"'):
            read(path)
        with pytest.raises(DataError, match="does not fit"):
            read(path, unit=wrong)
        assert_allclose(microvolts(read(path, unit=unit)), noise(), atol=1e-3)


def test_one_electrode_without_a_unit_is_not_lost_among_the_others(tmp_path):
    with pytest.raises(DataError, match=r"\(Oz\).*states no voltage unit"):
        read(write_edf(tmp_path / "a.edf", unit=["uV"] * 7 + [""]))


def test_offset_and_drift_are_not_taken_for_a_wrong_unit(tmp_path):
    data = noise() + 200_000 + 20_000 * np.arange(1000) / 100
    assert_allclose(microvolts(read(write_fif(tmp_path / "a.fif", data))), data, rtol=1e-6)


def test_missing_samples_become_gaps_or_bad_channels(tmp_path):
    data = noise(seconds=30)
    data[:, 200:300] = np.nan
    data[1, 1000:1005] = np.inf
    data[2] = np.nan
    data[3, 1500:] = np.nan
    data[4, ::50] = -np.inf
    signal = read(write_fif(tmp_path / "a.fif", data))
    assert spans(signal) == [(2, 3, "gap"), (10, 10.05, "gap")]
    assert set(faults(signal)) == {"F3", "F4", "C3"}
    assert np.abs(microvolts(signal)).max() < 200
    known = np.isfinite(data)
    assert_allclose(microvolts(signal)[known], data[known], atol=1e-4)


def test_padding_and_dead_channels(tmp_path):
    data = noise()
    data[0] = 12.5
    data[1] = data[1].clip(-5, 5)
    data[2, 300:] = 3
    data[:, 900:] = 0
    data[:, :20] = data[:, :1]
    signal = read(write_fif(tmp_path / "a.fif", data))
    assert spans(signal) == [(0, 0.2, "gap"), (9, 10, "gap")]
    assert faults(signal) == {"Fp1": "flat", "Fp2": "saturated", "F3": "flat"}


def test_coarse_steps_are_not_a_fault(tmp_path):
    data = np.repeat(np.rint(noise(seconds=4)), 5, axis=1)
    signal = read(write_fif(tmp_path / "a.fif", data, sfreq=500))
    assert (faults(signal), spans(signal)) == ({}, [])


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_file_without_any_signal_fails(tmp_path, value):
    with pytest.raises(DataError, match="holds no signal"):
        read(write_fif(tmp_path / "a.fif", np.full((8, 500), value)))


def test_runs_are_joined_by_name_and_a_fault_in_one_holds_for_all(tmp_path):
    first, second = noise(seed=1), noise(seconds=5, seed=2)
    first[2] = 0
    raw = as_raw(second[:0:-1], [name.upper() for name in NAMES[:0:-1]], events=[(1, 0, "b")])
    raw.info["bads"] = ["OZ"]
    raw.save(tmp_path / "2.fif", verbose="error")
    files = write_fif(tmp_path / "1.fif", first, events=[(3, 0, "a")]), tmp_path / "2.fif"
    signal = read(*files)
    assert list(signal["channel"].values) == NAMES
    assert_allclose(microvolts(signal)[1:], np.hstack([first, second])[1:], atol=1e-4)
    assert faults(signal) == {"Fp1": "absent", "F3": "flat", "Oz": "marked bad in the file"}
    assert (events(signal), spans(signal)) == ([(3, "a"), (11, "b")], [(10, 10, "join")])
    assert list(signal["event_run"].values) == ["1", "2"]
    found = outline(*files)
    assert (found.n_samples, found.longest_stretch, found.events) == (1500, 10, {"a": 1, "b": 1})


def test_runs_that_do_not_belong_together_are_not_joined(tmp_path):
    first = write_fif(tmp_path / "1.fif")
    with pytest.raises(DataError, match=r"1\.fif 100 Hz, 2\.fif 128 Hz"):
        read(first, write_fif(tmp_path / "2.fif", sfreq=128))
    with pytest.raises(DataError, match="different channels"):
        read(first, write_fif(tmp_path / "2.fif", names=list("abcdefgh")))
