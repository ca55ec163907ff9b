"""BIDS datasets: their entities, their sidecars and the rule of inheritance."""

import json

import mne
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.discovery.recordings import discover
from cohort.io.reading import read_recording
from cohort.io.settings import InputSettings, ReadOptions
from cohort.io.sidecars import dependencies
from cohort.schema import positions_of
from tests.io.files import NAMES, by_channel, events, faults, microvolts, noise, write_edf

STEM = "sub-01/eeg/sub-01_task-go"


def sources(root, **settings):
    return discover(InputSettings(path=root, **settings)).sources


def first(root, **settings):
    return read_recording(sources(root, **settings)[0], ReadOptions())


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text if isinstance(text, str) else json.dumps(text))


def test_ids_and_fields(tmp_path):
    names = ["01/ses-a/eeg/sub-01_ses-a_task-x_run-10", "01/ses-a/eeg/sub-01_ses-a_task-x_run-2"]
    write(tmp_path, {f"sub-{name}_eeg.edf": "" for name in [*names, "02/eeg/sub-02_task-y"]})
    write(tmp_path, {"derivatives/sub-03/eeg/sub-03_task-x_eeg.edf": ""})
    write(tmp_path, {"participants.tsv": "participant_id\tage\nsub-01\t30\nsub-02\tn/a\n"})
    assert sources(tmp_path)[0].id == "sub-01_ses-a_task-x_run-2"
    one, two = sources(tmp_path, join=["run"])
    assert (one.id, one.runs) == ("sub-01_ses-a_task-x", ({"run": "2"}, {"run": "10"}))
    assert (two.id, two.fields) == ("sub-02_task-y", {"subject": "02", "session": "", "task": "y"})
    assert (one.participant, two.participant) == ({"age": 30}, {"age": None})
    assert sources(tmp_path, include={"task": "y"})[0].id == "sub-02_task-y"


def test_misnamed_recordings_are_not_left_out_unsaid(tmp_path):
    names = ["01/eeg/sub-01_task-x_eeg", "02/eeg/sub-02_task-x", "03/eeg/sub-03_task-x_EEG"]
    write(tmp_path, {f"sub-{name}.edf": "" for name in names})
    found = discover(InputSettings(path=tmp_path))
    assert [source.id for source in found.sources] == ["sub-01_task-x"]
    assert found.notes[0].endswith(": sub-02_task-x.edf, sub-03_task-x_EEG.edf.")


def test_channels_are_joined_by_name_and_give_a_missing_unit(tmp_path):
    write_edf(tmp_path / f"{STEM}_eeg.edf", unit="")
    special = {"Fp1": "VEOG\tµV\tgood\tn/a", "C3": "EEG\tµV\tbad\tloose"}
    rows = [name + "\t" + special.get(name, "EEG\tµV\tgood\tn/a") for name in reversed(NAMES)]
    header = "name\ttype\tunits\tstatus\tstatus_description"
    write(tmp_path, {f"{STEM}_channels.tsv": "\n".join([header, *rows])})
    signal = first(tmp_path)
    assert_allclose(microvolts(signal), noise(), atol=2e-3)
    assert by_channel(signal, "type") == dict.fromkeys(NAMES, "eeg") | {"Fp1": "eog"}
    assert faults(signal) == {"C3": "marked bad in channels.tsv: loose"}
    write(tmp_path, {f"{STEM}_channels.tsv": "name\tstatus\nX9\tbad\n"})
    with pytest.raises(DataError, match="marks 'X9' as bad"):
        first(tmp_path)


def test_sidecars_are_inherited_and_all_count_for_the_key(tmp_path):
    write_edf(tmp_path / f"{STEM}_eeg.edf", events=[(5, None, "own")])
    applying = {
        "task-go_eeg.json": {"PowerLineFrequency": 60, "EEGReference": "FCz"},
        f"{STEM}_eeg.json": {"PowerLineFrequency": 50},
        "sub-01/sub-01_task-go_events.tsv": "onset\tduration\ttrial_type\n2\t0\tnear\n",
    }
    others = {
        "task-go_events.tsv": "onset\tduration\ttrial_type\n1\t0\tfar\n",
        "task-rest_eeg.json": {"EEGReference": "Cz"},
        f"{STEM}_run-2_events.tsv": "onset\tduration\ttrial_type\n3\t0\tother run\n",
        "participants.tsv": "participant_id\nsub-01\n",
    }
    write(tmp_path, applying | others)
    for settings in ({}, {"pattern": "sub-{subject}/eeg/*_eeg.edf"}):
        signal = first(tmp_path, **settings)
        assert events(signal) == [(2, "near")]
        assert (signal.attrs["line_frequency"], signal.attrs["online_reference"]) == (50, "FCz")
    needed = dependencies(sources(tmp_path)[0], ReadOptions())
    assert needed == [tmp_path / name for name in (f"{STEM}_eeg.edf", *applying)]


def test_the_real_dataset_reads_as_in_mne_bids(shared_data):
    import mne_bids

    root = shared_data / "formats/tiny_bids"
    path = mne_bids.BIDSPath("01", "eeg", "rest", root=root, datatype="eeg")
    with mne.use_log_level("error"):
        raw = mne_bids.read_raw_bids(path, verbose="error")
    signal = first(root)
    assert by_channel(signal, "type") == dict(
        zip(raw.ch_names, raw.get_channel_types(), strict=True)
    )
    assert_allclose(signal["data"].values[:67], raw.get_data()[:67], rtol=1e-6)
    assert events(signal) == [(mark["onset"], mark["description"]) for mark in raw.annotations]
    table = pd.read_csv(next(root.rglob("*CapTrak_electrodes.tsv")), sep="\t", index_col="name")
    expected = table.loc[raw.ch_names[:64], ["x", "y", "z"]]
    assert_allclose(positions_of(signal)[:64], expected, atol=1e-7)
