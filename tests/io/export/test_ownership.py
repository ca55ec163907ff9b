"""Exports replace only what is theirs, and an outdated one does not pass for current."""

import json
import shutil
import sys

import mne
import numpy as np
import pandas as pd
import pytest

import cohort
from cohort.errors import JobError
from cohort.io.export.cautions import ExportWarning
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.support import NO_REPORT, run_job, write_job

INPUT = '[input]\npath = "raw"\n'
EVENTS = "onset\tduration\ttrial_type\n0.5\t0\ttone\n"


def record(folder, subject, level=1.0):
    stem = folder / f"raw/sub-{subject}/eeg/sub-{subject}_task-a"
    stem.parent.mkdir(parents=True, exist_ok=True)
    data = level * np.random.default_rng(0).normal(scale=1e-5, size=(2, 200))
    raw = mne.io.RawArray(data, mne.create_info(["Cz", "Pz"], 100, "eeg"), verbose="error")
    raw.save(f"{stem}_eeg.fif", overwrite=True, verbose="error")
    stem.with_name(f"{stem.name}_events.tsv").write_text(EVENTS)


def dataset(folder):
    for subject in ("01", "02"):
        record(folder, subject)
    (folder / "raw/participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\t40\n")
    return folder


def export(file, result="raw", more=""):
    return f'[[exports]]\nresult = "{result}"\nfile = "{file}"\n{more}\n'


def said_of_exports(study):
    messages = [each["message"] for each in cohort.status(study.path)["warnings"]]
    return [text for text in messages if "export" in text.replace(str(study.path.parent), "")]


@pytest.fixture
def folder(tmp_path):
    return dataset(tmp_path)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    """Subject 02 is excluded, and the events of 01 are a link to a file outside the data set."""
    folder = dataset(tmp_path_factory.mktemp("owned"))
    events = folder / "raw/sub-01/eeg/sub-01_task-a_events.tsv"
    events.symlink_to(events.rename(folder / "outside.tsv"))
    (folder / "shortcut").symlink_to(folder / "raw")
    (folder / "link.csv").symlink_to(folder / "raw/sub-01/eeg/sub-01_task-a_eeg.fif")
    (folder / "job.csv").symlink_to(folder / "job.toml")
    (folder / "hard.tsv").hardlink_to(folder / "raw/participants.tsv")
    return run_job(folder, INPUT + 'exclude = { subject = "02" }', client)


@pytest.mark.parametrize(
    "name",
    [
        "raw/participants.tsv",
        "raw/sub-01/../participants.tsv",
        "shortcut/participants.tsv",
        "raw/sub-02/eeg/sub-02_task-a_events.tsv",
        "raw/sub-01/eeg/sub-01_task-a_channels.tsv",
        *("outside.tsv", "link.csv", "job.csv", "hard.tsv"),
        *("job.zarr/results/x.csv", "job.zarr/tmp/x.csv"),
    ],
)
def test_no_export_goes_onto_an_input_or_into_the_store(finished, name):
    file = finished.path.parent / name
    before = file.exists() and file.read_bytes()
    with pytest.raises(JobError, match=r"input of the study|files of the store"):
        finished.export("raw", file)
    assert (file.exists() and file.read_bytes()) == before


@pytest.mark.parametrize("name", ["raw/signal.csv", "raw/sub-01/x.tsv", "job.zarr/mine/x.csv"])
def test_other_places_can_be_written_again_and_again(finished, name):
    for channel in ("Cz", "Pz"):
        finished.export("raw", finished.path.parent / name, select={"channel": channel})
        assert channel in (finished.path.parent / name).read_text()


def test_inputs_are_known_in_a_moved_study_with_an_older_index(folder, client):
    (folder / "people.csv").write_text("subject,age\n01,30\n02,40\n")
    for subject in ("01", "02"):
        (folder / f"log-{subject}.tsv").write_text(EVENTS)
    tables = 'participants = "people.csv"\nevent_table = "../../../log-{subject}.tsv"'
    store = Store(run_job(folder, INPUT + tables, client).path)
    older = {key: value for key, value in vars(Index.read(store)).items() if key != "inputs"}
    (store.root / "jobs/job.json").write_text(json.dumps(older))
    copy = shutil.copytree(folder, folder.with_name(f"{folder.name}-copy"))
    for file in (root / name for root in (folder, copy) for name in ("people.csv", "log-02.tsv")):
        with pytest.raises(JobError, match="input of the study"):
            cohort.open_store(copy / "job.zarr").export("raw", file)


def test_an_export_onto_a_recording_in_text_is_refused_though_the_job_passes_over_it(tmp_path):
    (tmp_path / "raw").mkdir()
    signal = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["Cz", "Pz"])
    for name in ("01", "02"):
        signal.set_index(signal.index / 100).to_csv(
            tmp_path / f"raw/{name}.csv", index_label="time"
        )
    job = write_job(tmp_path, INPUT + 'pattern = "{subject}.csv"\n' + export("raw/02.csv"))
    assert "02.csv is an input" in cohort.check(job).errors[0]


def test_derivatives_keep_out_of_a_converted_data_set(finished, tmp_path):
    made = {"DatasetType": "raw", "GeneratedBy": [{"Name": "cohort"}]}
    (tmp_path / "dataset_description.json").write_text(json.dumps(made))
    with pytest.raises(JobError, match="holds other files"):
        finished.export("raw", tmp_path, bids="fif")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (export("raw/participants.tsv"), "input of the study"),
        (export("raw", more='bids = "fif"'), "holds other files"),
        (export("job.toml/x.csv"), "is no folder"),
        (export("x" * 300 + ".csv"), "at most 255"),
        (export("out", more='bids = "fif"') + export("out/participants.tsv"), "each other"),
        (export("x.csv", more='select = { subject = "03" }'), "no subject '03'"),
        (export("x.csv", more='select = { channel = "Oz" }'), "no channel 'Oz'"),
        (export("x.csv", more='select = { age = "50:60" }'), "No age matches"),
        (export("out", more='bids = "fif"') + '[output]\nstore = "out/a.zarr"', "holds the store"),
    ],
)
def test_check_refuses_an_export_that_cannot_succeed(folder, tables, message):
    assert message in "\n".join(cohort.check(write_job(folder, INPUT + tables)).errors)


def test_a_partial_run_writes_an_export_whose_result_is_complete_and_else_warns(folder, client):
    job = INPUT + export("x.csv")
    run_job(folder, job, client)
    first = pd.read_csv(folder / "x.csv")
    record(folder, "01", level=2.0)
    assert said_of_exports(run_job(folder, job, client, only={"subject": "01"})) == []
    second = pd.read_csv(folder / "x.csv")
    np.testing.assert_allclose(second["data"], first["data"] * np.repeat([2, 1], 400))

    for subject in ("01", "02"):
        record(folder, subject, level=3.0)
    [text] = said_of_exports(run_job(folder, job, client, only={"subject": "01"}))
    assert "x.csv was not written from the present results" in text
    assert pd.read_csv(folder / "x.csv").equals(second)
    with pytest.warns(ExportWarning, match="still to be computed: 1"):
        cohort.open_store(folder / "job.zarr").export("raw", folder / "part.csv")
    assert said_of_exports(run_job(folder, job, client)) == []


def test_an_export_that_failed_or_was_dropped_is_named_while_it_is_outdated(folder, client):
    run_job(folder, INPUT + export("x.csv"), client)
    assert said_of_exports(run_job(folder, INPUT, client)) == []
    record(folder, "01", level=2.0)
    [text] = said_of_exports(run_job(folder, INPUT, client))
    assert "no longer writes it" in text
    failing = INPUT + export("x.csv", more='variables = ["nothing"]')
    [text] = said_of_exports(run_job(folder, failing, client))
    assert "out of date" in text
    (folder / "x.csv").unlink()
    assert said_of_exports(run_job(folder, INPUT, client)) == []


def test_status_names_the_export_that_an_interrupted_run_left_behind(folder, client, monkeypatch):
    study = run_job(folder, INPUT + export("x.csv"), client)
    record(folder, "01", level=2.0)
    monkeypatch.setattr("cohort.engine.running.run.write_exports", lambda *_, **__: sys.exit())
    with pytest.raises(SystemExit):
        run_job(folder, INPUT + export("x.csv"), client)
    [text] = said_of_exports(study)
    assert "x.csv was not written from the present results" in text


def test_derivatives_lose_what_left_the_job_and_nothing_else(folder, client):
    def names(subject):
        return {file.name.partition("desc-")[2] for file in root.glob(f"sub-{subject}/eeg/*")}

    root, steps = folder / "shared", "[steps.highpass]\nkeep = true\ncutoff = 5.0\n"
    study = run_job(folder, INPUT + steps + export("shared", more='bids = "fif"'), client)
    study.export("highpass", root, bids="fif")
    (root / "sub-02/notes.txt").write_text("mine")
    record(folder, "01", level=2.0)
    without_02 = INPUT + 'exclude = { subject = "02" }\n'
    study = run_job(folder, without_02 + export("shared", more='bids = "eeglab"'), client)
    assert names("01") == {"raw_eeg.set", "raw_eeg.json", "raw_events.tsv", "raw_channels.tsv"}
    assert [file.name for file in root.glob("sub-02/*")] == ["notes.txt"]
    assert (root / "participants.tsv").read_text() == "participant_id\tage\nsub-01\t30.0\n"
    assert said_of_exports(study) == []

    other = write_job(folder, INPUT + 'include = { subject = "02" }' + NO_REPORT, "other")
    with pytest.warns(ExportWarning, match="also holds sub-01"):
        cohort.run(other, client, progress=False).export("raw", root, bids="fif")
    assert len(names("01")) == len(names("02")) == 4
    assert len(pd.read_csv(root / "participants.tsv")) == 2
