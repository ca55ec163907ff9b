"""XDF to BIDS, and BIDS as input."""

import gzip
import json
import shutil
from pathlib import Path

import mne_bids
import numpy as np
import pandas as pd
import pytest

import cohort
from cohort import schema
from cohort.errors import DataError, JobError
from cohort.io.discovery.recordings import discover
from cohort.io.settings import InputSettings, ReadOptions
from cohort.io.sidecars import dependencies
from cohort.simulate.xdf import Stream, write_xdf
from tests.io.body.support import labelled, noise_eeg, validator_errors
from tests.support import command

SETTINGS = """
[dataset]
Name = "Walking"
Authors = ["A", "B"]
[eeg]
PowerLineFrequency = 50
[streams.MoCap]
missing = [-999]
metadata = { Manufacturer = "Trackers Ltd", SpatialAxes = "ALS" }
"""


@pytest.fixture(scope="module")
def root(walk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("converted")
    (folder / "settings.toml").write_text(SETTINGS)
    (folder / "people.csv").write_text("id;age;group\n1;34;a\n2;50;b\n")
    (outcome,) = cohort.convert(
        walk.path, folder / "bids", folder / "settings.toml", participants=folder / "people.csv"
    )
    assert outcome.error is None
    return folder / "bids"


def test_the_dataset_is_valid_and_holds_the_metadata(root):
    assert validator_errors(root) == []
    assert (root / "participants.tsv").read_text() == "participant_id\tage\tgroup\nsub-01\t34\ta\n"
    stem = root / "sub-01" / "motion" / "sub-01_task-walk_tracksys-Motion"
    described = json.loads(Path(f"{stem}_motion.json").read_text())
    assert described["Manufacturer"] == "Trackers Ltd"
    assert described["SamplingFrequencyEffective"] == pytest.approx(89.4, abs=0.6)
    values = pd.read_csv(f"{stem}_motion.tsv", sep="\t", header=None)
    assert values.min().min() > -10 and values.isna().any().any()
    assert values.iloc[:, -1].diff().max() == pytest.approx(2, abs=0.03)


def test_the_validator_can_fail(root, tmp_path):
    copy = Path(shutil.copytree(root, tmp_path / "bids"))
    next(copy.rglob("*_motion.json")).write_text("{}")
    assert "SIDECAR_KEY_REQUIRED" in {issue["code"] for issue in validator_errors(copy)}


@pytest.mark.filterwarnings("ignore:Unable to map")
def test_mne_bids_reads_the_eeg(root, walk):
    raw = mne_bids.read_raw_bids(mne_bids.BIDSPath("01", task="walk", datatype="eeg", root=root))
    assert raw.info["line_freq"] == 50 and raw.ch_names == walk.eeg.channels
    assert np.abs(raw.get_data(tmax=20) - walk.eeg.data[:, :5000]).max() < 8.1e-6
    targets = raw.annotations.onset[raw.annotations.description == "target"]
    np.testing.assert_allclose(targets, walk.onsets("target"), atol=0.002)


def test_bids_gives_what_xdf_gives(root, opened, open_recording):
    (source,) = discover(InputSettings(path=root)).sources
    bids, xdf = open_recording(*source.files, bids_root=root), opened
    np.testing.assert_allclose(bids.raw["data"], xdf.raw["data"], atol=1e-10)
    np.testing.assert_allclose(bids.raw["event_onset"], xdf.raw["event_onset"], atol=1e-6)
    np.testing.assert_array_equal(schema.good_samples(bids.raw), schema.good_samples(xdf.raw))
    for name in ("Motion", "Gaze", "ECG"):
        found, wanted = bids.stream(name), xdf.stream(name, missing=[-999])
        pd.testing.assert_frame_equal(schema.channels_of(found), schema.channels_of(wanted))
        scale = np.nanmax(np.abs(wanted["data"].values), axis=1, keepdims=True) + 1e-12
        np.testing.assert_allclose(found["data"] / scale, wanted["data"] / scale, atol=1e-3)
    hashed = {path.name.rpartition("_")[2] for path in dependencies(source, ReadOptions())}
    assert hashed >= {"motion.tsv", "motion.json", "physio.tsv.gz", "physio.json", "scans.tsv"}


def test_physiology_stays_in_step_for_programs_that_ignore_the_stamps(root):
    stem = root / "sub-01" / "eeg" / "sub-01_task-walk_recording-ECG_physio"
    described = json.loads(Path(f"{stem}.json").read_text())
    stamps = pd.read_csv(f"{stem}.tsv.gz", sep="\t", header=None)[1]
    implied = described["StartTime"] + stamps.index / described["SamplingFrequency"]
    assert (stamps - implied).rolling(100).mean().abs().max() < 0.003


def test_streams_from_other_programs_have_no_stamps(root, tmp_path, open_recording):
    copy = Path(shutil.copytree(root, tmp_path / "bids"))
    stem = copy / "sub-01" / "motion" / "sub-01_task-walk_tracksys-imu"
    rows = "".join(f"{n / 10}\t5\tn/a\n" for n in range(200))
    Path(f"{stem}_motion.tsv").write_text(rows)
    channels = "".join(f"c{axis}\t{axis}\tPOS\thand\tcm\n" for axis in "xyz")
    Path(f"{stem}_channels.tsv").write_text(
        f"name\tcomponent\ttype\ttracked_point\tunits\n{channels}"
    )
    (copy / "task-walk_tracksys-imu_motion.json").write_text('{"SamplingFrequency": 10}')
    with (copy / "sub-01" / "sub-01_scans.tsv").open("a") as scans:
        scans.write(f"motion/{stem.name}_motion.tsv\t2024-05-06T10:00:03.5\n")
    opened = open_recording(next(copy.rglob("*.vhdr")), bids_root=copy)
    found = opened.stream("imu")
    np.testing.assert_allclose(found["data"].sel(time=10.0), [0.065, 0.05, np.nan], rtol=1e-6)
    assert set(found["channel_body"].values) == {"hand"}

    (copy / "task-walk_tracksys-imu_motion.json").write_text(
        '{"SamplingFrequency": 12, "SamplingFrequencyEffective": 10, "MissingValues": "5"}'
    )
    np.testing.assert_allclose(opened.stream("imu")["data"].sel(time=10.0), np.nan)

    # Physiology in the motion folder counts its time from the tracker's start.
    belt = Path(f"{stem}_recording-belt_physio")
    belt.with_suffix(".tsv.gz").write_bytes(gzip.compress(b"0\n1\n2\n3\n"))
    described = {"SamplingFrequency": 1, "StartTime": 2, "Columns": ["respiratory"]}
    belt.with_suffix(".json").write_text(json.dumps(described))
    assert opened.stream("belt")["data"].sel(time=7.0).item() == pytest.approx(1.5)

    Path(f"{stem}_motion.tsv").write_text("1\t2\n")
    with pytest.raises(DataError, match="2 columns, but its sidecars describe 3"):
        opened.stream("imu")


def test_the_command_converts_real_files_and_a_bad_one_fails_alone(shared_data, tmp_path):
    done = command("convert", shared_data / "xdf", tmp_path / "bids", "--task", "test")
    assert done.returncode == 1 and "4 of 5 files" in done.stdout
    assert "empty_streams.xdf: there is no stream of type EEG" in done.stdout
    assert not list((tmp_path / "bids").rglob("*emptystreams*"))
    assert len(list((tmp_path / "bids").rglob("*tracksys-Muse[AG]*_motion.tsv"))) == 2
    assert validator_errors(tmp_path / "bids") == []


def test_sessions_runs_and_converting_again(walk, tmp_path):
    for name in ("S_1/a/1.xdf", "S_1/a/2.xdf"):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(walk.path, tmp_path / "in" / name)
    folders = tmp_path / "in", tmp_path / "bids"
    with pytest.raises(JobError, match="same name"):
        cohort.convert(*folders, pattern="{subject}/*/*.xdf")
    assert not folders[1].exists()
    first = cohort.convert(*folders, pattern="{subject}/{session}/{run}.xdf", task="walk")
    assert [each.name for each in first] == [f"sub-S1_ses-a_task-walk_run-{n}" for n in "12"]
    assert validator_errors(folders[1]) == []
    again = cohort.convert(*folders, pattern="{subject}/{session}/{run}.xdf", task="walk")
    assert all("already" in each.notes[0] for each in again)


def test_markers_clocks_and_acquisitions_survive_the_way_through_bids(tmp_path, open_recording):
    times = np.arange(400) / 100
    texts = ['{"cue": "a, b"}', "001", "é $x", "1.50"]
    marks = Stream("marks", "Markers", 0, np.array(texts)[:, None], np.array([0.5, 1, 2, 3]))
    device = Stream("device", "", 100, 1.7e9 + times[:, None], times)
    for acquisition, height in (("dry", 1), ("wet", 2)):
        track = np.column_stack([times, times, height + 0 * times])
        hand = Stream("hand", "MoCap", 100, track, times, labelled(*"xyz", unit="m"))
        write_xdf(tmp_path / f"sub-01_acq-{acquisition}.xdf", [noise_eeg(4), marks, device, hand])
    root = tmp_path / "bids"
    cohort.convert(tmp_path, root, progress=False)
    opened = open_recording(next(root.rglob("*wet_eeg.vhdr")), bids_root=root)
    direct = open_recording(tmp_path / "sub-01_acq-wet.xdf")
    assert list(opened.raw["event_label"].values) == list(direct.raw["event_label"].values)
    assert opened.raw["event_label"].values[0] == texts[0]
    assert opened.stream("hand")["data"][2, 100] == 2
    written = np.loadtxt(next(root.rglob("*device_physio.tsv.gz")))
    np.testing.assert_array_equal(written[:, 0], device.values[:, 0])


def test_converting_spares_the_table_it_reads_and_a_recording_in_another_format(walk, tmp_path):
    for name in ("sub-01.xdf", "sub-02.xdf"):
        shutil.copy(walk.path, tmp_path / name)
    mine = {
        tmp_path / "participants.tsv": "id\tage\n1\t34\n2\t50\n",
        tmp_path / "sub-02/eeg/sub-02_task-unnamed_eeg.edf": "signal",
        tmp_path / "sub-02/eeg/sub-02_task-unnamed_events.tsv": "events",
        tmp_path / "sub-01/eeg/sub-01_task-unnamed_recording-old_physio.tsv.gz": "stream",
    }
    for file, text in mine.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    first, second = cohort.convert(tmp_path, tmp_path, progress=False)
    assert "recording-old_physio.tsv.gz did not come from" in " ".join(first.notes)
    assert "_eeg.edf is in the dataset" in second.error
    assert {file: file.read_text() for file in mine} == mine
