"""Which files are input, and what is said of the others."""

import json

import mne
import numpy as np
import pytest
from scipy.io import savemat

from cohort.errors import DataError
from cohort.io.discovery.propose import propose_input
from cohort.io.discovery.recordings import discover
from cohort.io.settings import InputSettings
from cohort.notes import warnings_in
from cohort.starting.init import write_first_job
from tests.io.discovery.test_discovery import find, ids, touch
from tests.io.files import NAMES, as_raw, noise, read


def write_csv(path, seed=0):
    rows = np.column_stack([np.arange(1000) / 100, noise(seed=seed).T])
    np.savetxt(path, rows, "%.3f", ",", header=",".join(["time", *NAMES]), comments="")


def test_each_file_left_out_has_its_reason(tmp_path):
    touch(tmp_path, "1_go.edf", "1_rest.edf", "2_go.edf", "2_rest.edf", "pilot.edf")
    found = find(tmp_path, "{subject}_{task}.edf", include={"task": "go"}, exclude={"subject": 2})
    assert [tuple(item.values()) for item in found.left_out] == [
        ("pilot.edf", {}, "pattern"),
        ("1_rest.edf", {"subject": "1", "task": "rest"}, "include"),
        ("2_rest.edf", {"subject": "2", "task": "rest"}, "include"),
        ("2_go.edf", {"subject": "2", "task": "go"}, "exclude"),
    ]


def test_signals_in_text_are_told_from_the_tables_beside_them(tmp_path):
    write_csv(tmp_path / "s1.csv")
    (tmp_path / "s2.csv").write_text("time,Cz,stimulus\n")
    (tmp_path / "broken.csv").touch()
    (tmp_path / "s1_events.csv").write_text("1.5,go\n")
    (tmp_path / "s1_presses.csv").write_text("trial,rt\n1,0.5\n")
    (tmp_path / "people.csv").write_text("id,age\ns1,20\n")
    found = find(tmp_path, "{subject}.csv")
    assert (ids(found), found.notes) == (["broken", "s1", "s2"], ())
    assert propose_input(tmp_path) == {"pattern": "s{subject}.csv"}


def test_any_ending_means_the_makers_formats_and_no_copies(tmp_path):
    touch(tmp_path, "a.edf", "a.lay", "a.cdt", "b.cdt", "b.cdt.dpa")
    write_csv(tmp_path / "a.csv")
    write_csv(tmp_path / "c.csv")
    found = find(tmp_path, "{subject}.*")
    assert [source.files[0].name for source in found.sources] == ["a.edf", "b.cdt"]
    assert [item["file"] for item in found.left_out] == ["c.csv"]


def test_samples_that_have_lost_their_header_are_named(tmp_path):
    touch(tmp_path, "a.vhdr", "a.eeg", "b.eeg", "b.vmrk")
    (note,) = find(tmp_path, "{subject}.vhdr").notes
    assert "no .vhdr file of the same name: b.eeg" in note
    touch(tmp_path, "renamed.vhdr")
    assert find(tmp_path, "{subject}.vhdr").notes == ()


def test_init_prefers_a_makers_format_to_more_signals_in_text(tmp_path):
    touch(tmp_path, "S1.edf", "S2.edf")
    for name in ("S1_hand", "S1_foot", "S2_hand", "S2_foot"):
        write_csv(tmp_path / f"{name}.csv")
    assert propose_input(tmp_path) == {"pattern": "S{subject}.edf"}


def test_init_takes_the_recordings_among_mnes_files(tmp_path):
    kinds = ("_raw", "-epo", "-ave", "-ica", "-cov")
    touch(tmp_path, *(f"S{n}{kind}.fif.gz" for n in (1, 2) for kind in kinds))
    assert propose_input(tmp_path) == {"pattern": "S{subject}_raw.fif.gz"}


def test_a_matlab_file_that_crashes_its_library_stays_among_its_like(tmp_path):
    data = noise().astype("f4")
    for name in ("S1.mat", "S2.mat"):
        savemat(tmp_path / name, {"data": data, "srate": 100})
    content = (tmp_path / "S1.mat").read_bytes()
    tag = np.array([7, data.nbytes], "<u4").tobytes()
    (tmp_path / "S1.mat").write_bytes(content.replace(tag, b"\0" + tag[1:]))
    assert ids(find(tmp_path, **propose_input(tmp_path))) == ["1", "2"]


def describe(folder, kind, program):
    description = {"DatasetType": kind, "GeneratedBy": [{"Name": program}]}
    (folder / "dataset_description.json").write_text(json.dumps(description))


def test_results_are_never_input(tmp_path):
    touch(tmp_path, "a.fif", "b.fif", "out/c.fif", "store/d.fif", "clean/x/e.fif")
    touch(tmp_path, "converted/f.fif", "theirs/g.fif")
    (tmp_path / "store/zarr.json").write_text('{"attributes": {"cohort_format": 1}}')
    describe(tmp_path / "clean", "derivative", "cohort")
    describe(tmp_path / "converted", "raw", "cohort")
    describe(tmp_path / "theirs", "derivative", "another")
    own = [tmp_path / "b.fif", tmp_path / "store/../out", tmp_path.parent]
    found = discover(InputSettings(path=tmp_path, pattern="**/{subject}.fif"), own)
    assert (ids(found), found.left_out) == (["a", "f", "g"], ())
    assert found.notes == ("Passed over what cohort wrote itself: b.fif, clean/, out/, store/.",)
    for folder in ("clean", "clean/x"):
        assert ids(find(tmp_path / folder, "**/{subject}.fif")) == ["e"]


def write_parts(path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return as_raw(noise(seconds=200)).save(path, split_size="1.25MB", verbose="error", **options)


def test_a_compressed_recording_in_parts_is_read_whole(tmp_path):
    first, *_ = write_parts(tmp_path / "a_raw.fif.gz")
    assert read(first).sizes["time"] == 20_000


def test_a_split_recording_that_lacks_a_part(tmp_path):
    first, second, last = write_parts(tmp_path / "a_raw.fif")
    assert not warnings_in(read(first).attrs["notes"])
    (text,) = warnings_in(read(second).attrs["notes"])
    assert first.name in text
    last.unlink()
    with pytest.raises(DataError, match=f"the part {last.name} is missing"):
        read(first)


def test_split_epochs_that_lack_a_part(tmp_path):
    epochs = mne.make_fixed_length_epochs(as_raw(noise(seconds=200)), verbose="error")
    first, *_, last = epochs.save(tmp_path / "a-epo.fif", split_size="1.4MB", verbose="error")
    assert "later part" in warnings_in(read(last).attrs["notes"])[0]
    last.unlink()
    with pytest.raises(DataError, match=f"the part {last.name} is missing"):
        read(first)


def test_bids_does_not_lose_a_recording_with_its_first_part(tmp_path):
    name = tmp_path / "sub-01/eeg/sub-01_task-x_eeg.fif"
    first, second, *_ = write_parts(name, split_naming="bids")
    assert [source.files for source in find(tmp_path).sources] == [(first,)]
    first.unlink()
    assert [source.files for source in find(tmp_path).sources] == [(second,)]
    assert "later part" in warnings_in(read(second).attrs["notes"])[0]


def test_init_says_when_it_takes_the_ids_of_two_folders_for_the_same_people(tmp_path):
    touch(tmp_path / "raw", "expert/S1.edf", "expert/S2.edf", "novice/S1.edf", "novice/S2.edf")
    told = write_first_job("none", tmp_path / "raw", tmp_path / "job.toml")
    assert told[1].endswith('add subject_within = ["task"].')
