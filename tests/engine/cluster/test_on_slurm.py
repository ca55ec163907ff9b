"""Runs on a real SLURM, and what can happen to them there."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import urllib.error
import urllib.request

import psutil
import pytest
from distributed import Client, Security

import cohort
from tests.engine.cluster.slurm import attempts, job_with, queue, site_with, wait_until_held
from tests.engine.jobs import EPOS, QUICK, assert_same_values
from tests.support import NO_REPORT, command, run_job, wait_until, write_job

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]
ALL_DONE = {"done": 3, "failed": 0, "pending": 0}
ONE_FAILED = {"done": 2, "failed": 1, "pending": 0}


def claim_of(store):
    return json.loads((store / "run" / "claim.json").read_text())


def http_status(port, path):
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://127.0.0.1:{port}{path}", timeout=30).status
    except urllib.error.HTTPError as error:
        return error.code


def test_a_submitted_job_gives_the_values_of_a_local_run(folder, tmp_path_factory, client):
    odd = tmp_path_factory.mktemp("site") / "Zoë's $(touch x) study; #1"
    shutil.copytree(folder, odd)
    job = write_job(odd, EPOS + "[report]\nfigures = false\n")
    submission = cohort.submit(job, site_with(odd))
    assert submission.job_id in queue()
    assert cohort.status(odd / "job.zarr")["recordings"]["pending"] == 3
    job.write_text("The run goes by its frozen copy.")
    local = run_job(folder, EPOS, client)
    state = submission.wait(progress=False)
    assert (state["last_run"]["state"], state["recordings"]) == ("finished", ALL_DONE)
    assert_same_values(cohort.open_store(odd / "job.zarr"), local)
    assert (odd / "job.zarr" / "report" / "job" / "index.html").is_file()
    assert not list(odd.rglob("*.pem"))


def test_a_live_run_is_private_and_outlasts_a_cancelled_worker(folder):
    job, site, store = job_with(folder, "held"), site_with(folder), folder / "job.zarr"
    submission = cohort.submit(job, site)
    wait_until_held(folder)
    wait_until(lambda: cohort.status(store)["recordings"]["done"] == 2)
    # One task is left, so one of the two workers goes.
    wait_until(lambda: set(queue()) == {submission.job_id, *attempts(folder)})

    shown = command("status", store).stdout
    assert f"job {submission.job_id}" in shown
    assert "Driver: alive" in shown
    assert "Time left" in shown
    with pytest.raises(cohort.JobError, match=f"in use by .*job {submission.job_id}"):
        cohort.run(job)
    with pytest.raises(cohort.JobError, match="in use"):
        cohort.gc(store, confirm=True)

    address, [key] = claim_of(store)["address"], store.rglob("*.pem")
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    plain = address.replace("tls://", "tcp://")
    # This stranger trusts the scheduler, so that it is the scheduler that has to refuse.
    other = Security.temporary()
    own = {"tls_client_cert": other.tls_client_cert, "tls_client_key": other.tls_client_key}
    for where, security in ((plain, None), (address, Security(tls_ca_file=str(key), **own))):
        with pytest.raises(OSError):
            Client(where, security=security, timeout=2, set_as_default=False)
    insider = Security(tls_ca_file=str(key), tls_client_cert=str(key), require_encryption=True)
    with Client(address, security=insider, set_as_default=False) as client:
        about = client.scheduler_info(n_workers=-1)
        [worker] = about["workers"].values()
        pids = [claim_of(store)["pid"], *client.run(os.getpid).values()]
    for process in (about, worker):
        for path in ("/health", "/metrics", "/info/main/logs.html", "/json/counts.json"):
            assert http_status(process["services"]["dashboard"], path) == 404
    processes = [*map(psutil.Process, pids), psutil.Process(pids[1]).parent()]
    sockets = [each for p in processes for each in p.net_connections() if each.status == "LISTEN"]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}

    copy = shutil.copytree(store, folder / "copy.zarr", ignore=shutil.ignore_patterns("tmp"))
    assert "No run holds" in cohort.cancel(copy)

    # As often as a crash would be allowed to happen.
    for n_attempts in (2, 3, 4):
        subprocess.run(["scancel", attempts(folder)[-1]], check=True)
        wait_until_held(folder, n_attempts)
    (folder / "go").touch()
    assert submission.wait(progress=False)["recordings"] == ALL_DONE
    assert len(set(attempts(folder))) == 4
    assert not key.exists()


def test_after_the_driver_is_killed_a_new_submission_reuses_its_work(folder):
    job, site, store = job_with(folder, "held"), site_with(folder), folder / "job.zarr"
    cohort.submit(job, site)
    wait_until_held(folder)
    wait_until(lambda: cohort.status(store)["recordings"]["done"] == 2)
    os.kill(cohort.status(store)["driver"]["pid"], signal.SIGKILL)
    wait_until(lambda: cohort.status(store)["driver"] is None)
    assert "has died" in cohort.status(store)["last_run"]["message"]
    again = cohort.submit(job, site)
    wait_until_held(folder, 2)
    (folder / "go").touch()
    state = again.wait(progress=False)
    assert state["recordings"] == ALL_DONE
    assert (state["last_run"]["computed"], state["last_run"]["reused"]) == (1, 5)
    assert not list(store.rglob("*.pem"))


def test_cancel_ends_a_driver_on_the_login_node_and_its_workers_and_nothing_else(folder):
    bystander = subprocess.check_output(
        ["sbatch", "--parsable", "-J", "cohort-000000-w", "--wrap", "sleep 600"], cwd=folder
    )
    site = site_with(folder, driver={"on": "login"}, max_workers=2, workers_per_job=2)
    store = folder / "job.zarr"
    submitted = command("submit", job_with(folder, "held"), "--site", site, "--dashboard")
    assert f"cohort status {store}" in submitted.stdout
    wait_until_held(folder)
    driver = cohort.status(store)["driver"]
    port = driver["dashboard"].split("127.0.0.1:")[1].split("/")[0]
    assert f"ssh -N -L {port}:127.0.0.1:{port}" in driver["dashboard"]
    assert http_status(port, "/status") == 200
    assert len(queue()) == 2
    assert "Cancelled" in command("cancel", store).stdout
    assert cohort.status(store)["last_run"]["state"] == "cancelled"
    wait_until(lambda: list(queue()) == bystander.decode().split())
    assert not list(store.rglob("*.pem"))
    subprocess.run(["scancel", *queue()], check=True)


def test_cancel_ends_a_driver_that_waits_in_the_queue(folder):
    site = site_with(folder, options={"job_extra_directives": ["--begin=now+1hour"]})
    store = cohort.submit(job_with(folder, "held"), site).store
    assert cohort.status(store)["last_run"]["state"] == "queued"
    cohort.cancel(store)
    assert cohort.status(store)["last_run"]["state"] == "cancelled"
    assert not queue()


def test_a_requeued_driver_still_holds_the_store(folder):
    submission = cohort.submit(job_with(folder, "held"), site_with(folder, max_workers=1))
    wait_until_held(folder)
    subprocess.run(["scontrol", "requeue", submission.job_id], check=True)
    wait_until(lambda: cohort.status(submission.store)["last_run"]["state"] == "queued")
    assert "Cancelled" in cohort.cancel(submission.store)


def test_a_worker_that_lacks_the_data_is_replaced(folder):
    # The first worker job gets an empty folder where the recordings should be.
    (folder / "python.sh").write_text(
        f'mkdir once && mount -t tmpfs tmpfs raw\nexec {sys.executable} "$@"\n'
    )
    site = site_with(folder, python="unshare --mount sh python.sh", max_workers=1)
    ran = command("run", write_job(folder, QUICK + NO_REPORT), "--site", site)
    assert ran.returncode == 0
    assert ran.stderr.count("does not see") == 1


def test_a_logout_during_a_foreground_run_leaves_no_worker(folder):
    line = ["run", job_with(folder, "held"), "--site", site_with(folder, max_workers=1)]
    # If the tests run under nohup, the driver would inherit that and rightly go on.
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    driver = subprocess.Popen([sys.executable, "-m", "cohort", *line])
    signal.signal(signal.SIGHUP, before)
    wait_until_held(folder)
    driver.send_signal(signal.SIGHUP)
    assert driver.wait(120) != 0
    assert cohort.status(folder / "job.zarr")["last_run"]["state"] == "interrupted"
    assert not list(folder.rglob("*.pem"))


def test_a_recording_that_crashes_its_worker_fails_alone(folder):
    study = cohort.run(job_with(folder, "crashing"), site=site_with(folder), progress=False)
    assert cohort.status(study.path)["recordings"] == ONE_FAILED
    assert "raise `memory`" in study.recordings.loc["02", "error"]
    assert [len(attempts(folder, name)) for name in ("01", "02", "03")] == [1, 3, 1]


def test_a_recording_that_outlives_the_walltime_fails_alone(folder):
    site = site_with(folder, walltime="00:00:15")
    study = cohort.run(job_with(folder, "held"), site=site, progress=False)
    assert cohort.status(study.path)["recordings"] == ONE_FAILED
    assert "Raise `walltime`" in study.recordings.loc["02", "error"]
    assert len(attempts(folder)) in (3, 4)


def test_a_driver_near_its_walltime_hands_over(folder):
    site = site_with(folder, driver={"walltime": "00:00:40", "memory": "1 GB"})
    submission = cohort.submit(job_with(folder, "held"), site)
    wait_until(lambda: cohort.status(submission.store)["driver"]["job"] != submission.job_id)
    (folder / "go").touch()
    state = submission.wait(progress=False)
    assert state["recordings"] == ALL_DONE
    assert (state["last_run"]["computed"], state["last_run"]["reused"]) == (6, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"prologue": ["echo No module python/9 >&2", "exit 1"]}, "No module python/9"),
        (
            {"prologue": ["echo Asleep", "sleep 600"], "connect_seconds": 1},
            "(?s)connecting.*Asleep",
        ),
        ({"queue": "nowhere"}, "invalid partition"),
        ({"memory": "900 GB"}, "Memory specification can not be satisfied"),
        ({"options": {"job_extra_directives": ["--nodes=2", "-n 2"]}}, "PartitionNodeLimit"),
    ],
)
def test_workers_that_cannot_start_end_the_run_with_the_cause(folder, changes, words):
    with pytest.raises(cohort.CohortError, match=words):
        cohort.run(job_with(folder, "held"), site=site_with(folder, **changes), progress=False)


def test_submit_shows_a_refusal_at_once_and_a_failed_driver_when_it_waits(folder):
    job = job_with(folder, "held")
    refused = command("submit", job, "--site", site_with(folder, memory="900 GB"))
    assert refused.returncode == 2
    assert "allocation failure" in refused.stderr
    site = site_with(folder, prologue=["echo No module python/9", "exit 1"])
    failed = command("submit", job, "--site", site, "--wait")
    assert failed.returncode == 1
    assert "No module python/9" in failed.stdout


def test_the_probe_proves_a_worker_and_finds_other_versions(folder):
    job = job_with(folder, "held")
    checked = command("check", job, "--site", site_with(folder), "--probe")
    assert checked.returncode == 0
    assert "can read all 3 recordings" in checked.stdout
    other = folder / "other" / "mne_icalabel-0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: mne-icalabel\nVersion: 0.1\n")
    site = site_with(folder, prologue=[f"export PYTHONPATH={other.parent}"])
    [error] = cohort.check_site(job, site, probe=True).errors
    assert "mne-icalabel 0.1" in error
    assert not [*folder.glob("*.zarr"), *folder.glob("probe-*")]


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_or_read_only_disk_is_a_clear_error_and_damages_nothing(folder, small_disk, client):
    job = write_job(folder, QUICK + '[output]\nstore = "disk/job.zarr"\n' + NO_REPORT)
    store, site = small_disk / "job.zarr", site_with(folder, max_workers=1)
    ran = command("submit", job, "--site", site, "--wait")
    assert ran.returncode == 1
    assert f"Cannot write to the store {store}: No space left on device" in ran.stdout
    found = cohort.verify(store)
    assert found.n_results > 0
    assert found.damaged == []

    wait_until(lambda: not queue())
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with pytest.raises(cohort.CohortError, match=r"Cannot write to the store .* Read-only"):
        cohort.submit(job, site)

    subprocess.run(["mount", "-o", "remount,rw,size=50m", small_disk], check=True)
    study = cohort.run(job, client, progress=False)
    assert cohort.status(store)["last_run"]["reused"] == found.n_results
    assert_same_values(study, run_job(folder, QUICK, client))
