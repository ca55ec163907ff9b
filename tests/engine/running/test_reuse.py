"""What is computed again, and what is not."""

import os
import shutil

import numpy as np
import pytest
import tomli_w

import cohort
from cohort.simulate import simulate_study
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.engine.jobs import EPOS, INPUT, QUICK
from tests.support import assert_all_done, computed, run_job


@pytest.fixture(scope="module")
def cleaned(small_study, tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("cleaned")
    shutil.copytree(small_study.folder, folder / "raw")
    assert_all_done(run_job(folder, EPOS, client))
    return folder


@pytest.fixture
def moved(cleaned, tmp_path):
    """A copy of a finished study in another place."""
    return shutil.copytree(cleaned, tmp_path / "moved")


def test_running_again_computes_nothing_even_after_a_move(moved, client):
    study = run_job(moved, EPOS, client)
    last_run = cohort.status(study.path)["last_run"]
    assert (last_run["computed"], last_run["reused"]) == (0, 3 * len(list(study)))


def test_another_epoch_window_keeps_the_ica_and_going_back_is_free(moved, client):
    shorter = run_job(moved, EPOS + "[steps.epochs]\ntmax = 1.0", client)
    assert computed(shorter) == {"epochs": 3, "erp": 3, "quality": 3}
    assert shorter["erp"]["time"][-1] == 1.0
    back = run_job(moved, EPOS, client)
    assert computed(back) == {}
    assert back["erp"]["time"][-1] == 2.0


def test_a_default_written_out_is_the_same_job(moved, client):
    assert computed(run_job(moved, EPOS + "[steps.epochs]\ntmin = -1", client)) == {}


def test_editing_one_file_recomputes_only_that_recording(moved, client):
    file = moved / "raw" / "sub-02.edf"
    before, content = file.stat(), bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    study = run_job(moved, EPOS, client)
    assert computed(study) == dict.fromkeys(study, 1)


def test_overrides_apply_to_their_recording_alone(moved, client):
    before = cohort.open_store(moved / "job.zarr").load("components", "01")
    kept = int(np.flatnonzero(~before["rejected"].values)[0])
    gone = int(np.flatnonzero(before["rejected"].values)[0])
    text = f"""
        [overrides.01.components]
        reject = [{kept}]
        retain = [{gone}]
        decomposition = "{before.attrs["decomposition"]}"
        [overrides.03.bad_channels]
        bad = ["c3"]
    """
    study = run_job(moved, EPOS + text, client)
    assert (computed(study)["ica"], computed(study)["clean"]) == (1, 2)
    assert study.load("components", "01")["rejected"][[kept, gone]].values.tolist() == [True, False]
    assert "job file" in study.load("bad_channels", "03")["reason"].sel(channel="C3").item()
    changed = run_job(moved, "seed = 1\n" + EPOS + text, client, only={"subject": "01"})
    assert "has changed since it was reviewed" in changed.recordings.loc["01", "error"]


def test_the_stored_job_repeats_the_run(moved, client):
    job = Index.read(Store(moved / "job.zarr")).job
    job["input"] |= {"path": "raw", "participants": "raw/participants.tsv"}
    job["output"]["store"] = "job.zarr"
    assert computed(run_job(moved, tomli_w.dumps(job), client)) == {}


def test_check_counts_the_work_and_writes_nothing(moved, client):
    run_job(moved, EPOS, client)
    (moved / "job.toml").write_text(EPOS + "[steps.epochs]\ntmax = 1.0")
    before = sorted(moved.rglob("*"))
    found = cohort.check(moved / "job.toml")
    assert (found.to_reuse["ica"], found.to_compute["ica"], found.to_compute["erp"]) == (3, 0, 3)
    assert sorted(moved.rglob("*")) == before


def test_a_lost_index_is_rebuilt_without_computing(moved, client):
    for name in ("jobs", "views"):
        shutil.rmtree(moved / "job.zarr" / name)
    study = run_job(moved, EPOS, client)
    assert computed(study) == {}
    assert study["erp"].sizes["recording"] == 3


def test_a_changed_marker_file_is_noticed(tmp_path, client):
    simulate_study(tmp_path / "raw", 2, duration=10.0, n_channels=19, format="brainvision")
    text = INPUT.replace(".edf", ".vhdr")
    run_job(tmp_path, text, client)
    markers = tmp_path / "raw" / "sub-01.vmrk"
    markers.write_text(markers.read_text().replace("standard", "frequent"))
    study = run_job(tmp_path, text, client)
    assert computed(study) == {"raw": 1}
    assert any("frequent" in label for label in study.load("raw", "01")["event_label"].values)


def test_storing_a_cheap_step_changes_no_value(folder, client, tmp_path_factory):
    other = shutil.copytree(folder, tmp_path_factory.mktemp("other") / "study")
    unstored = run_job(folder, QUICK, client)
    stored = run_job(other, QUICK.replace("highpass]", "highpass]\nkeep = true"), client)
    assert stored["erp"].compute().equals(unstored["erp"].compute())
    assert stored["highpass"]["data"].dtype == np.float32
    with pytest.raises(KeyError, match="keep = true"):
        unstored["highpass"]


def test_until_and_only_leave_the_rest_pending(folder, client):
    first = run_job(folder, QUICK, client, until="epochs", only={"group": "patient"})
    assert computed(first) == {"raw": 1, "epochs": 1}
    assert list(first["epochs"]["recording"].values) == ["02"]
    assert (first.recordings["status"] == "pending").all()
    assert computed(run_job(folder, QUICK, client)) == {"raw": 2, "epochs": 2, "erp": 3}
    assert_all_done(run_job(folder, QUICK, client, only={"subject": "01"}))
    with pytest.raises(cohort.JobError, match="Did you mean '01'"):
        run_job(folder, QUICK, client, only={"subject": "1"})


def test_a_sweep_shares_earlier_work_and_becomes_a_dimension(folder, client):
    swept = run_job(folder, QUICK + '[sweep]\n"highpass.cutoff" = [0.5, 2.0]', client)
    assert computed(swept) == {"raw": 3, "epochs": 6, "erp": 6}
    single = run_job(folder, QUICK.replace("highpass]", "highpass]\ncutoff = 2.0"), client)
    assert computed(single) == {}
    chosen = swept["erp"]["data"].sel({"highpass.cutoff": 2.0})
    np.testing.assert_array_equal(chosen, single["erp"]["data"])
    assert not np.allclose(chosen, swept["erp"]["data"].sel({"highpass.cutoff": 0.5}), atol=1e-8)
