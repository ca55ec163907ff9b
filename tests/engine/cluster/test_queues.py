"""The answers of schedulers that the tests cannot run, given by stand-ins for their commands."""

import os

import pytest

from cohort.engine.cluster.scripts import worker_script
from cohort.engine.cluster.site import Site
from cohort.engine.queues import QueueError, jobs_named

SGE_JOB = (
    "<job_list><JB_job_number>{}</JB_job_number><JB_name>{}</JB_name><state>{}</state></job_list>"
)
SGE_JOBS = [
    (1, "ours", "r"),
    (2, "ours", "qw"),
    (3, "ours", "Eqw"),
    (4, "ours", "dr"),
    (5, "b", "r"),
]
SGE_QUEUE = "".join(SGE_JOB.format(*job) for job in SGE_JOBS)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("scheduler", "name", "script", "states"),
    [
        (
            "slurm",
            "squeue",
            r"printf '1 RUNNING None\n2 PENDING Priority\n3 PENDING QOSMaxWallDurationPerJobLimit\n"
            r"4 COMPLETING None\n5 PENDING QOSMaxJobsPerUserLimit\n'",
            {"1": "running", "2": "waiting", "3": "stuck", "5": "waiting"},
        ),
        (
            "pbs",
            "qselect",
            'if [ "$4" = R ]; then echo 1.server; else echo 1.server; echo 2.server; fi',
            {"1": "running", "2": "waiting"},
        ),
        (
            "sge",
            "qstat",
            f"echo '<job_info><queue_info>{SGE_QUEUE}</queue_info></job_info>'",
            {"1": "running", "2": "waiting", "3": "stuck"},
        ),
        ("lsf", "bjobs", r"printf '1 RUN\n2 PEND\n3 EXIT\n'", {"1": "running", "2": "waiting"}),
        ("lsf", "bjobs", "echo 'Job <ours> is not found' >&2; exit 255", {}),
        (
            "htcondor",
            "condor_q",
            r"printf '1.0 2 undefined\n2.0 1 undefined\n3.0 5 No such file\n4.0 3 undefined\n'",
            {"1.0": "running", "2.0": "waiting", "3.0": "stuck"},
        ),
    ],
)
def test_queues_are_read(stand_in, scheduler, name, script, states):
    stand_in(name, script)
    assert {job: found.state for job, found in jobs_named(scheduler, "ours").items()} == states


def test_a_queue_that_does_not_answer_is_not_taken_for_empty(stand_in):
    stand_in("bjobs", "echo 'LSF is down. Please wait ...' >&2; exit 255")
    with pytest.raises(QueueError, match="LSF is down"):
        jobs_named("lsf", "ours")


@pytest.mark.parametrize(
    ("scheduler", "name", "answer", "job_id"),
    [
        ("slurm", "sbatch", "Quota: 80 % used\nSubmitted batch job 12", "12"),
        ("pbs", "qsub", "12.server01", "12"),
        ("sge", "qsub", 'Your job 12 ("cohort-123456-w") has been submitted', "12"),
        ("lsf", "bsub", "Job <12> is submitted to queue <normal>.", "12"),
        ("htcondor", "condor_submit", "1 job(s) submitted to cluster 12.", "12.0"),
    ],
)
def test_job_ids_are_read(stand_in, tmp_path, scheduler, name, answer, job_id):
    stand_in(name, f"echo '{answer}'")
    script = worker_script(Site(scheduler=scheduler), "ours", tmp_path, "address", 1, None)
    assert script.submit(tmp_path / "worker.job") == job_id
