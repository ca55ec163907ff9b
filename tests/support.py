"""Ways for tests to write and run jobs."""

import json
import os
import re
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest
import tomli_w

import cohort
from cohort.steps.framework.registry import built_in_steps

PROJECT = Path(__file__).resolve().parents[1]
NO_REPORT = "\n[report]\nskip = true\n"
"""Append this to a job file to switch its report off."""


@contextmanager
def client_in_process():
    """One worker inside the test's process, which spares each test a cluster's start."""
    import dask
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": 0, "host": "127.0.0.1"}
    options["protocol"] = "tcp://"  # the in-process default takes no host
    options |= {"processes": False, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    # Dask's profiler can deadlock Python 3.11.
    no_profiler = dask.config.set({"distributed.worker.profile.enabled": False})
    with no_profiler, Client(set_as_default=False, **options) as client:
        yield client


def write_job(folder, text, name="job"):
    file = Path(folder) / f"{name}.toml"
    file.write_text(text, encoding="utf-8")
    return file


def run_job(folder, text, client, **options):
    """Write a job file and run it, with no report unless it has a table [report]."""
    text += "" if "[report]" in text else NO_REPORT
    return cohort.run(write_job(folder, text), client, progress=False, **options)


def worked_job(name, folder, report=False):
    """A copy of jobs/NAME.toml that reads the same input and writes into `folder`."""
    job = tomllib.loads((PROJECT / "jobs" / f"{name}.toml").read_text(encoding="utf-8"))
    for key in ("path", "participants", "electrodes"):
        if key in job["input"]:
            job["input"][key] = str((PROJECT / "jobs" / job["input"][key]).resolve())
    job.setdefault("report", {})["skip"] = not report
    return write_job(folder, tomli_w.dumps(job), name)


def command(*arguments, cwd=None):
    """Run the real command line in a process of its own."""
    line = [sys.executable, "-m", "cohort", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, check=False)


def computed(study):
    """How many results the last run computed, by step."""
    return cohort.status(study.path)["last_run"]["computed_by_step"]


def assert_all_done(study):
    assert cohort.status(study.path)["failures"] == []
    assert (study.recordings["status"] == "done").all()
    # The contract test tries few settings of a step, so its units are checked wherever it runs.
    for file in study.path.glob("results/*/*/manifest.json"):
        manifest = json.loads(file.read_text())
        if manifest["attrs"].get("provenance", {}).get("use") in built_in_steps():
            for name, spec in manifest["variables"].items():
                assert spec["attrs"]["units"] != "unknown", f"{name} in {file} has no units"


def unavailable(reason):
    """Skip a test whose outside needs are not met, except in CI, where everything must run."""
    pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.3)


def code_blocks(page, language):
    """The examples on a page of the manual."""
    text = (PROJECT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
