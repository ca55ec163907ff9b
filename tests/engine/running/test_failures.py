"""Bad files, crashes and kills, through the real command and real worker processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import cohort
from tests.engine.jobs import EPOS, INPUT, QUICK, assert_same_values
from tests.support import NO_REPORT, command, run_job, write_job

CRASH = """
import os

def crash(signal, context):
    if context.recording == "02":
        os._exit(1)
    return signal["data"].std("time")
"""


def test_a_truncated_file_fails_alone(folder):
    broken = folder / "raw" / "sub-02.edf"
    broken.write_bytes(broken.read_bytes()[:60_000])
    ran = command("run", write_job(folder, QUICK + NO_REPORT), "--workers", 1)
    shown = command("status", folder / "job.zarr")
    assert ran.returncode == 1
    assert "sub-02.edf" in shown.stdout
    assert "truncated" in shown.stdout
    assert "Traceback" not in ran.stderr + shown.stdout + shown.stderr
    state = json.loads(command("status", folder / "job.zarr", "--json").stdout)
    assert state["recordings"] == {"done": 2, "failed": 1, "pending": 0}
    assert "recordings: 02" in command("export", "job.zarr", "erp", "erp.csv", cwd=folder).stdout
    assert list(cohort.open_store(folder / "job.zarr")["erp"]["recording"].values) == ["01", "03"]


def test_a_recording_that_kills_its_worker_fails_alone_in_an_unguarded_script(folder):
    (folder / "crashing.py").write_text(CRASH)
    write_job(folder, INPUT + '[steps.sd]\nuse = "crashing:crash"\n' + NO_REPORT)
    (folder / "script.py").write_text(
        "import cohort\ncohort.run('job.toml', workers=2)\nprint('end')"
    )
    ran = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert ran.stdout == "end\n"
    assert "Traceback" not in ran.stderr
    recordings = cohort.open_store(folder / "job.zarr").recordings
    assert list(recordings["status"]) == ["done", "failed", "done"]
    assert "worker died" in recordings.loc["02", "error"]


def test_a_folder_that_is_no_store_is_left_alone(folder, client):
    with pytest.raises(cohort.JobError, match="not a cohort store"):
        run_job(folder, QUICK + '[output]\nstore = "raw"', client)


def test_a_missing_chunk_is_an_error_and_not_a_hole(folder, client):
    study = run_job(folder, INPUT, client)
    next(study.path.glob("results/*/*/data/c.*")).unlink()
    with pytest.raises(cohort.CohortError, match="cohort verify"):
        study["raw"].compute()


def results_in(store):
    return len(list(store.glob("results/*/*")))


@pytest.mark.slow
def test_after_kills_a_rerun_on_two_workers_equals_one_run_on_one(folder, tmp_path_factory, client):
    other = shutil.copytree(folder, tmp_path_factory.mktemp("whole") / "study")
    whole = run_job(other, EPOS, client)
    job, store = write_job(folder, EPOS + NO_REPORT), folder / "job.zarr"
    for n_results in (0, 1, 12, 24):
        line = [sys.executable, "-m", "cohort", "run", str(job), "--workers", "2"]
        driver = subprocess.Popen(line, start_new_session=True)
        # In the middle of a write, if one can be caught.
        while driver.poll() is None and not (
            (store / "zarr.json").exists()
            and results_in(store) >= n_results
            and (n_results == 0 or any(store.glob("tmp/*/*")) or results_in(store) > n_results + 3)
        ):
            time.sleep(0.001)
        os.killpg(driver.pid, signal.SIGKILL)
        assert driver.wait() == -signal.SIGKILL
        shutil.rmtree(store / "tmp")
        partial = cohort.open_store(store)
        for name in partial:
            for recording in partial[name].compute()["recording"].values:
                assert partial.load(name, recording).equals(whole.load(name, recording))
        assert cohort.status(store)["last_run"]["state"] != "running"
    assert command("run", job, "--workers", 2).returncode == 0
    assert cohort.status(store)["last_run"]["reused"] >= 24
    assert_same_values(cohort.open_store(store), whole)
