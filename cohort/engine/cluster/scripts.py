"""Job scripts, written by dask-jobqueue, and their submission."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes
from dask_jobqueue.htcondor import HTCondorJob
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from cohort.engine.cluster.site import Site, seconds_of
from cohort.engine.queues import QueueError, call
from cohort.engine.workers.pools import DASK_SETTINGS, ONE_THREAD
from cohort.errors import JobError

DRIVER_MODULE = "cohort.engine.submitting.detached"
JOB_CLASSES = {
    "slurm": SLURMJob,
    "pbs": PBSJob,
    "sge": SGEJob,
    "lsf": LSFJob,
    "htcondor": HTCondorJob,
}
_SIZES_OF_A_WORKER = ("job_cpu", "job_mem", "ncpus", "mem", "worker_extra_args")


@dataclass(frozen=True)
class Script:
    scheduler: str
    text: str
    submit_command: str
    through_stdin: bool

    def submit(self, file: Path) -> str:
        """Write the script and hand it in. The job's log goes beside it. Returns the job's id."""
        command = shlex.split(self.submit_command)
        try:
            file.write_text(self.text, encoding="utf-8")
            file.chmod(0o755)
        except OSError as error:
            raise QueueError(f"Cannot write the job script {file}: {error.strerror}.") from None
        if self.through_stdin:
            answer = call(command, file.parent, self.text)
        else:
            answer = call([*command, f"./{file.name}"], file.parent)
        # Sites print notices too, so a number is looked for in its usual place first.
        for pattern in (r"(?:batch job|Your job|Job <|to cluster) ?(\d+)", r"(?m)^(\d+)", r"(\d+)"):
            if match := re.search(pattern, answer):
                if self.scheduler == "htcondor":  # it names a job by cluster and process
                    return f"{match[1]}.0"
                return match[1]
        raise QueueError(f"`{command[0]}` gave no job id. It said:\n    {answer.strip()}")

    def rehearse(self, folder: Path) -> None:
        """Raise if the scheduler would refuse the script. Only SLURM can be asked."""
        if self.scheduler == "slurm":
            call([*shlex.split(self.submit_command), "--test-only"], folder, self.text)


def worker_script(
    site: Site, name: str, folder: Path, address: str, number: int, key_file: Path | None
) -> Script:
    """A job whose workers are called ``number``, or ``number-0``, ``number-1`` and so on."""
    arguments = ["--name", str(number), "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if key_file:
        for flag in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            arguments += [flag, _quoted(site, key_file)]
    settings = [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={shlex.quote(str(value))}"
        for key, value in DASK_SETTINGS.items()
        if not key.startswith("distributed.scheduler")
    ]
    if site.scratch:
        settings += [f'export TMPDIR="{site.scratch}"', 'mkdir -p "$TMPDIR"']
    options = {"death_timeout": math.ceil(site.connect_seconds)} | site.options
    options |= {
        "scheduler": address,
        "cores": site.workers_per_job,
        "processes": site.workers_per_job,
        "memory": parse_bytes(site.memory) * site.workers_per_job,
        "python": site.python or _quoted(site, sys.executable),
        "interface": site.worker_interface,
        "worker_extra_args": [*arguments, *site.options.get("worker_extra_args", ())],
        "job_script_prologue": _prologue(site, folder, settings),
    }
    return _script(site, name, site.queue, site.walltime, options)


def driver_script(site: Site, name: str, folder: Path, run_folder: Path) -> Script:
    options = {key: v for key, v in site.options.items() if key not in _SIZES_OF_A_WORKER} | {
        "scheduler": _quoted(site, run_folder),
        "cores": 1,
        "processes": 1,
        "memory": parse_bytes(site.driver.memory),
        "python": _quoted(site, sys.executable),
        "worker_command": DRIVER_MODULE,
        "job_script_prologue": _prologue(site, folder),
    }
    return _script(site, name, site.driver.queue or site.queue, site.driver_walltime, options)


def _prologue(site: Site, folder: Path, settings: Sequence[str] = ()) -> list[str]:
    # Without PYTHONSAFEPATH, a file beside the job file could stand in for a library.
    variables = " ".join(f"{k}={v}" for k, v in (ONE_THREAD | {"PYTHONSAFEPATH": "1"}).items())
    return [
        *site.prologue,
        f"cd {_quoted(site, folder)} || exit 1",
        f"export {variables}",
        *settings,
    ]


def _quoted(site: Site, path: object) -> str:
    text = shlex.quote(str(path))
    if "\n" in text or "\r" in text:
        raise JobError(f"The path {str(path)!r} holds a line break, which job scripts cannot.")
    if site.scheduler == "htcondor":
        return text.replace("$", "$(DOLLAR)")
    return text


def _script(
    site: Site, name: str, queue: str | None, walltime: str, options: dict[str, Any]
) -> Script:
    # Logs go where the job is submitted, since directives cannot hold every path.
    common = {"name": name, "job_name": name, "log_directory": "."}
    dialect = _dialect(site, queue, seconds_of(walltime), options)
    job = JOB_CLASSES[site.scheduler](**options | common | dialect)
    through_stdin = getattr(job, "use_stdin", False)
    return Script(site.scheduler, job.job_script(), job.submit_command, through_stdin)


def _dialect(site: Site, queue: str | None, seconds: int, given: dict[str, Any]) -> dict[str, Any]:
    """Each scheduler's own names and forms for queue, account, time and memory."""
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    directives = given.get("job_extra_directives", ())
    if site.scheduler == "htcondor":
        own = {"+MaxRuntime": seconds, "should_transfer_files": "NO"}
        if site.account:
            account = {"accounting_group": site.account}
        else:
            account = {}
        disk = given.get("disk", "1 GB")
        return {"disk": disk, "job_extra_directives": own | account | dict(directives)}
    if site.scheduler == "lsf":
        minutes = math.ceil(seconds / 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}"
        return {"queue": queue, "project": site.account, "walltime": clock}
    if site.scheduler == "sge":
        cores = given["cores"]
        parallel = cores > 1 and not any(line.startswith("-pe") for line in directives)
        own_lines = ["-S /bin/bash"]
        if parallel:
            own_lines.append(f"-pe smp {cores}")
        memory = f"mem_free={math.ceil(given['memory'] / cores / 2**20)}M"
        return {
            "queue": queue,
            "project": site.account,
            "walltime": clock,
            "resource_spec": given.get("resource_spec", memory),
            "job_extra_directives": [*own_lines, *directives],
        }
    return {"queue": queue, "account": site.account, "walltime": clock}
