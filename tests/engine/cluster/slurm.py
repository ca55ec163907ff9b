"""Jobs and profiles for the tests' SLURM."""

import subprocess
import tomllib

import tomli_w

from tests.engine.jobs import INPUT
from tests.support import NO_REPORT, PROJECT, wait_until, write_job

STEPS = '''
import os
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def attempt(context):
    with (FOLDER / f"attempts-{context.recording}").open("a") as file:
        file.write(os.environ.get("SLURM_JOB_ID", "local") + "\\n")


def held(signal, context):
    """The second recording waits until the test lets it go."""
    attempt(context)
    while context.recording == "02" and not (FOLDER / "go").exists():
        time.sleep(0.1)
    return signal["data"].std("time")


def crashing(signal, context):
    attempt(context)
    if context.recording == "02":
        os._exit(1)
    return signal["data"].std("time")
'''


def job_with(folder, step):
    (folder / "own_steps.py").write_text(STEPS)
    return write_job(folder, f'{INPUT}[steps.sd]\nuse = "own_steps:{step}"\n{NO_REPORT}')


def site_with(folder, **changes):
    site = tomllib.loads((PROJECT / "deploy" / "slurm-local.toml").read_text())
    (folder / "site.toml").write_text(tomli_w.dumps(site | changes))
    return folder / "site.toml"


def attempts(folder, recording="02"):
    """The id of the job in which each attempt ran."""
    file = folder / f"attempts-{recording}"
    return file.read_text().split() if file.exists() else []


def wait_until_held(folder, n_attempts=1):
    wait_until(lambda: len(attempts(folder)) >= n_attempts)


def queue():
    """The jobs' names by id."""
    listing = subprocess.check_output(["squeue", "--noheader", "-o", "%i %j"], text=True)
    return dict(line.split() for line in listing.splitlines())
