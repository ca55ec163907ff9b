"""A site profile: what one cluster wants to be told about each job."""

import re
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, model_validator

from cohort.parameters import Table

_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_LEAST_MEMORY = 1e8


def seconds_of(walltime: str) -> int:
    match = _WALLTIME.fullmatch(walltime)
    if match is None:
        return 0
    days, hours, minutes, seconds = (int(n or 0) for n in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _walltime(text: str) -> str:
    if not seconds_of(text):
        raise ValueError(f'should be "HH:MM:SS" or "DAYS-HH:MM:SS", and is "{text}"')
    return text


def _memory(text: str) -> str:
    try:
        enough = parse_bytes(text) >= _LEAST_MEMORY
    except ValueError:
        enough = False
    if not enough:
        raise ValueError(f'should be a size with its unit, such as "4 GB", and is "{text}"')
    return text


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w@.,:+/=*-]+", text):
        raise ValueError(f"should be one name without spaces, and is {text!r}")
    return text


Walltime = Annotated[str, AfterValidator(_walltime)]
Memory = Annotated[str, AfterValidator(_memory)]
Word = Annotated[str, AfterValidator(_word)]


class DriverSettings(Table):
    on: Literal["job", "login"] = "job"
    """Where `cohort submit` starts the driver. "login" is for sites where jobs may not submit."""
    queue: Word | None = None
    """The default is the workers' queue."""
    memory: Memory = "4 GB"
    """Enough for 10,000 recordings."""
    walltime: Walltime | None = None
    """The default is the workers' walltime. Near its end the driver hands over to a new one."""


class Site(Table):
    scheduler: Literal["slurm", "pbs", "sge", "lsf", "htcondor"]
    """The cluster's batch system."""
    queue: Word | None = None
    """The queue or partition."""
    account: Word | None = None
    """The account or project that pays."""
    memory: Memory = "4 GB"
    """For each worker."""
    walltime: Walltime = "04:00:00"
    """Of each worker job. Workers that reach it are replaced."""
    max_workers: int = Field(20, ge=1)
    """The most workers at a time."""
    workers_per_job: int = Field(1, ge=1)
    """More than 1 suits sites that hand out whole nodes, or allow few jobs."""
    scheduler_interface: Word | None = None
    """The network interface on which the driver listens, such as "ib0". The default is all."""
    worker_interface: Word | None = None
    """The workers' network interface. The default is the one that leads to the driver."""
    prologue: tuple[str, ...] = ()
    """Shell lines that every job runs first, such as "module load python"."""
    scratch: str | None = None
    """A folder on the node for temporary files. It may hold shell variables, as "$TMPDIR" does."""
    python: str | None = None
    """The shell command that starts the workers' Python. The default is the one in use."""
    tls: bool = True
    """Without it, anyone who can reach the driver's port can run code as you."""
    connect_seconds: float = Field(300, gt=0)
    """How long a running worker job may take to connect."""
    poll_seconds: float = Field(15, gt=0)
    """How often the queue is asked. A worker goes after four such intervals without work."""
    driver: DriverSettings = DriverSettings()
    """The driver that `cohort submit` starts."""
    options: dict[str, Any] = {}
    """Further arguments of dask-jobqueue, such as `job_extra_directives`."""

    @model_validator(mode="after")
    def _holds_a_job(self) -> "Site":
        if self.workers_per_job > self.max_workers:
            raise ValueError("`workers_per_job` must not be more than `max_workers`.")
        return self

    @property
    def driver_walltime(self) -> str:
        return self.driver.walltime or self.walltime
