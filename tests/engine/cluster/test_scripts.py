"""Site profiles and job scripts, as text."""

import os
import shlex
import subprocess
import sys

import pytest

import cohort
from cohort.engine.cluster.scripts import worker_script
from cohort.engine.cluster.site_file import load_site
from tests.engine.jobs import QUICK
from tests.support import PROJECT, write_job

DIRECTIVES = {
    "slurm": [
        "#SBATCH -p standard",
        "#SBATCH -A my-project",
        "#SBATCH --mem=4G",
        "#SBATCH -t 04:00:00",
    ],
    "pbs": [
        "#PBS -q workq",
        "#PBS -A my-project",
        "#PBS -l select=1:ncpus=1:mem=3815MB",
        "#PBS -l walltime=04:00:00",
    ],
    "sge": [
        "#$ -q all.q",
        "#$ -P my-project",
        "#$ -l mem_free=3815M",
        "#$ -l h_rt=04:00:00",
        "#$ -S /bin/bash",
    ],
    "lsf": ["#BSUB -q normal", '#BSUB -P "my-project"', "#BSUB -M 4000", "#BSUB -W 04:00"],
    "htcondor": [
        "accounting_group = my-group",
        "MY.DaskWorkerMemory = 4000000000",
        "+MaxRuntime = 14400",
    ],
}


def profile(folder, text):
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_a_dry_run_shows_each_schedulers_scripts_and_writes_nothing(folder, scheduler):
    job, before = write_job(folder, QUICK), set(folder.iterdir())
    shown = str(cohort.submit(job, PROJECT / "deploy" / f"{scheduler}.toml", dry_run=True))
    driver, worker = shown.split("worker jobs:")
    assert set(DIRECTIVES[scheduler]) <= set(worker.splitlines())
    for part in ("tls://", "--tls-key", "--nthreads 1", "NUMBA_NUM_THREADS=1", "HTTP__ROUTES="):
        assert part in worker
    assert ("24:00" in driver) == (scheduler in ("slurm", "pbs", "lsf"))
    assert set(folder.iterdir()) == before | {job}


@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_paths_reach_the_worker_as_text(tmp_path, scheduler):
    odd = tmp_path / 'a b\'s "$(touch made)" `touch made`; $HOME'
    odd.mkdir()
    text = f"""
        scheduler = "{scheduler}"
        python = '''sh -c 'pwd; echo "$LOADED"; echo "$TMPDIR"; printf "%s\\n" "$@"' python'''
        prologue = ["export LOADED=yes"]
        scratch = "{tmp_path}/$LOADED"
        worker_interface = "ib0"
    """
    site = load_site(profile(tmp_path, text))
    script = worker_script(site, "name", odd, "tls://host:1", 7, odd / "key").text
    if scheduler == "htcondor":
        quoted = next(line for line in script.splitlines() if line.startswith("Arguments"))
        assert "$(" not in quoted.replace("$(DOLLAR)", "")
        script = quoted.removeprefix("Arguments = \"-c '").removesuffix("'\"")
        script = script.replace("''", "'").replace('""', '"').replace("$(DOLLAR)", "$")
    lines = subprocess.check_output(["sh", "-c", script], cwd=tmp_path, text=True).splitlines()
    assert lines[:3] == [str(odd), "yes", f"{tmp_path}/yes"]
    assert lines[lines.index("--tls-key") + 1] == str(odd / "key")
    assert lines[lines.index("--interface") + 1] == "ib0"
    assert not list(tmp_path.rglob("made"))


def test_several_workers_share_a_job_and_its_memory(tmp_path):
    text = 'scheduler = "slurm"\nmemory = "2 GiB"\nworkers_per_job = 8\nwalltime = "2-01:00:00"'
    script = worker_script(load_site(profile(tmp_path, text)), "n", tmp_path, "a", 1, None).text
    for part in ("--cpus-per-task=8", "--mem=16G", "-t 49:00:00", "--nworkers 8", "limit 2.00GiB"):
        assert part in script
    assert shlex.quote(sys.executable) in script


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('walltime = "04:00"', "HH:MM:SS"),
        ('memory = "4"', "with its unit"),
        ('memory = "lots"', "with its unit"),
        ("max_worker = 3", "Did you mean 'max_workers'"),
        ('queue = "a\\n#SBATCH -N 9"', "one name"),
        ("[options]\ncores = 4", "workers_per_job"),
        ("[options]\njob_extra_directive = []", "Did you mean 'job_extra_directives'"),
        ('[options]\njob_extra_directives = "--qos=a"', "should be a list"),
        ('[driver]\non = "node"', "login"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_name(tmp_path, line, message):
    with pytest.raises(cohort.JobError, match=f"site.toml: .*{message}"):
        load_site(profile(tmp_path, f'scheduler = "slurm"\n{line}'))


def test_check_compares_the_estimates_with_the_profile(folder):
    job = write_job(folder, QUICK)
    assert cohort.check_site(job, profile(folder, 'scheduler = "pbs"')).errors == []
    [error] = cohort.check_site(job, profile(folder, 'scheduler = "pbs"\nmemory = "150 MB"')).errors
    assert "Raise `memory`" in error


def test_a_machine_without_the_scheduler_says_so(folder, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    with pytest.raises(cohort.JobError, match=r"`qsub` cannot be run.*login node"):
        cohort.submit(write_job(folder, QUICK), PROJECT / "deploy" / "pbs.toml")
    assert cohort.status(folder / "job.zarr")["driver"] is None
