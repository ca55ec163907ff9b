"""Exported signals, as other programs read them."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from cohort import schema
from cohort.errors import JobError
from cohort.io.export.bids.derivatives import write_derivatives
from cohort.io.export.cautions import ExportWarning
from cohort.io.to_mne import to_mne


def exported(folder, instance, kind, format, ending, verbatim=False):
    recordings = pd.DataFrame({"subject": ["01"]}, ["01"])
    load = lambda _: (instance, {})  # noqa: E731
    write_derivatives(folder, "x", kind, format, recordings, ["subject"], load, verbatim)
    return next(folder.rglob(f"*{ending}"))


def test_brainvision_markers_are_on_their_samples(tmp_path):
    samples = np.arange(1000)
    events = pd.DataFrame({"onset": samples / 100, "label": "left, fast"})
    signal = schema.make_signal(np.zeros((1, 1000)), 100, ["Cz"], events)
    signal = schema.add_bad_spans(signal, [3, 9.71], [4.13, 10], "moved")
    header = exported(tmp_path, to_mne(signal, "signal", "x"), "signal", "brainvision", ".vhdr")
    marks = mne.io.read_raw_brainvision(header, verbose="error").annotations
    is_event = marks.description == "Comment/left, fast"
    np.testing.assert_allclose(marks.onset[is_event], samples / 100)
    np.testing.assert_allclose(marks.duration[~is_event], [1.13, 0.29])
    table = pd.read_csv(next(tmp_path.rglob("*events.tsv")), sep="\t")
    np.testing.assert_allclose(table["onset"][table["trial_type"] == "left, fast"], samples / 100)


def test_channels_keep_their_units_and_the_sidecar_the_line_frequency(tmp_path):
    channels = pd.DataFrame(
        {"type": ["eeg", "misc", "stim", "gsr"], "unit": ["V", "V", "1", "uS"]},
        ["Cz", "EXG1", "Status", "GSR"],
    )
    data = np.outer([2e-6, 3e-6, 7, 5], np.ones(100))
    signal = schema.make_signal(data, 100, channels, line_frequency=60.0)
    header = exported(tmp_path, to_mne(signal, "signal", "x"), "signal", "brainvision", ".vhdr")
    first = 0.1 * np.fromfile(header.with_suffix(".eeg"), "<f4", 4)
    np.testing.assert_allclose(first, [2, 3, 7, 5], rtol=1e-6)
    table = pd.read_csv(next(tmp_path.rglob("*channels.tsv")), sep="\t", keep_default_na=False)
    assert list(table["units"]) == ["µV", "µV", "n/a", "n/a"]
    assert json.loads(header.with_suffix(".json").read_text())["PowerLineFrequency"] == 60


def test_fif_gets_names_that_it_can_hold_and_each_keeps_its_data(tmp_path):
    info = mne.create_info(["Öhr", "Ohr", "左"], 100, "eeg")
    info["bads"] = ["左"]
    data = np.arange(12.0).reshape(2, 3, 2)
    codes = {"a;b": 1, "右": 2}
    epochs = mne.EpochsArray(data, info, np.array([[0, 0, 1], [9, 0, 2]]), event_id=codes)
    with pytest.warns(ExportWarning) as said:
        file = exported(tmp_path, epochs, "epochs", "fif", ".fif")
    assert "'Öhr' is 'Ohr_2'" in str(said[0].message)
    found = mne.read_epochs(file, verbose="error")
    assert found.ch_names == ["Ohr_2", "Ohr", "u5de6"]
    assert found.info["bads"] == ["u5de6"]
    assert found.event_id == {"a_b": 1, "u53f3": 2}
    np.testing.assert_array_equal(found.get_data(), data)
    assert pd.read_csv(next(tmp_path.rglob("*events.tsv")), sep="\t")["trial_type"].tolist() == [
        *codes
    ]
    assert json.loads(file.with_suffix(".json").read_text())["RespelledChannels"]["Öhr"] == "Ohr_2"


def test_formulas_in_bids_tables_are_text_unless_verbatim(tmp_path):
    def labels(verbatim):
        events = pd.DataFrame({"onset": [0.1, 0.2], "label": ["=1+1", "-1"]})
        raw = to_mne(schema.make_signal(np.zeros((1, 50)), 100, ["Cz"], events), "signal", "x")
        file = exported(tmp_path, raw, "signal", "fif", "events.tsv", verbatim)
        return pd.read_csv(file, sep="\t")["trial_type"].tolist()

    with pytest.warns(ExportWarning, match="verbatim"):
        assert labels(False) == ["'=1+1", "-1"]
    assert labels(True) == ["=1+1", "-1"]


def test_two_people_never_share_a_bids_label(tmp_path):
    recordings = pd.DataFrame({"subject": ["a-1", "a1"], "session": ["1", "2"]}, ["x", "y"])
    with pytest.raises(JobError, match="x, y with one name"):
        write_derivatives(tmp_path, "x", "signal", "fif", recordings, list(recordings), None)
