"""Read a site profile, and refuse options from which no job script can be made."""

import inspect
import os
import re
from pathlib import Path

from dask_jobqueue.core import Job

from cohort.engine.cluster.scripts import JOB_CLASSES, worker_script
from cohort.engine.cluster.site import Site
from cohort.engine.reading.validation import read_toml, validate
from cohort.errors import JobError, suggestion

_INSTEAD = {
    "cores": "workers_per_job",
    "processes": "workers_per_job",
    "interface": "worker_interface",
    "local_directory": "scratch",
    "job_script_prologue": "prologue",
    "security": "tls",
    "protocol": "tls",
    "project": "account",
} | {key: key for key in ("queue", "account", "memory", "walltime", "python")}
_OWN = {"self", "base_class_kwargs", "scheduler", "name", "job_name", "log_directory", "nanny"}
_OWN |= {"worker_command", "extra", "job_extra", "env_extra", "header_skip", "cancel_command_extra"}
_LISTS = ("job_extra_directives", "job_directives_skip", "worker_extra_args")


def load_site(path: str | os.PathLike[str]) -> Site:
    """Raises ``JobError``, naming the file and the key, if anything is wrong."""
    file = Path(path).expanduser().absolute()
    content = read_toml(file)
    try:
        site = validate(Site, content, "", file.parent)
        _check_options(site)
    except JobError as error:
        raise JobError(f"{file}: {error}") from None
    return site


def _check_options(site: Site) -> None:
    names = [name for cls in (JOB_CLASSES[site.scheduler], Job) for name in _arguments(cls)]
    allowed = [name for name in dict.fromkeys(names) if name not in {*_OWN, *_INSTEAD}]
    for key, value in site.options.items():
        if key in _INSTEAD:
            raise JobError(
                f"[options] {key}: set `{_INSTEAD[key]}` at the top of the file instead."
            )
        if key not in allowed:
            raise JobError(f"[options] {key}: cannot be set here. {suggestion(key, allowed)}")
        if (site.scheduler, key) == ("htcondor", "job_extra_directives"):
            if not isinstance(value, dict):
                raise JobError(f"[options] {key}: should be a table.")
        elif key in _LISTS and not isinstance(value, list):
            raise JobError(f"[options] {key}: should be a list.")
    directives = site.options.get("job_extra_directives", ())
    if site.scheduler == "slurm" and any(
        re.match("-M|--clusters?[= ]", str(d)) for d in directives
    ):
        raise JobError(
            "[options] job_extra_directives: choose the cluster with `export SLURM_CLUSTERS=NAME` "
            "in your shell instead, so that its jobs can be listed and cancelled too."
        )
    if site.scheduler == "htcondor" and (site.queue or site.driver.queue):
        raise JobError("queue: HTCondor has none. Use `job_extra_directives` under [options].")
    try:
        worker_script(site, "name", Path.cwd(), "address", 0, None)
    except (TypeError, ValueError, KeyError) as error:
        raise JobError(f"[options]: dask-jobqueue cannot use them: {error}") from None


def _arguments(cls: type) -> list[str]:
    return list(inspect.signature(cls.__init__).parameters)  # type: ignore[misc]
