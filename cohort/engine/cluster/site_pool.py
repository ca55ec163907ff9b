"""Workers that are batch jobs: how many there should be, and which may take a task."""

import math
import resource
import socket
import time
from collections.abc import Set
from contextlib import suppress
from functools import partial
from pathlib import Path

from distributed import Client
from distributed.utils import get_ip_interface

from cohort.engine.cluster.scripts import worker_script
from cohort.engine.cluster.site import Site, seconds_of
from cohort.engine.cluster.worker_jobs import WorkerJob, WorkerJobs
from cohort.engine.upkeep.store_lock import KEY_FILE
from cohort.engine.workers.certificate import certificate
from cohort.engine.workers.pools import DOUBTFUL, Demand, Loss, Offer, Pool
from cohort.errors import JobError

_IDLE_POLLS = 4
_MOST_REPLACED = 20
_FRESH_SHARE, _FRESH_SECONDS = 0.1, 5.0
_SPENT_SHARE = 0.95
"""A worker that is lost after this share of its walltime has been ended for that reason."""


class OutOfTimeError(Exception):
    """The driver's own walltime is nearly over, and it has no task in flight."""


class SitePool(Pool):
    def __init__(
        self, site: Site, folder: Path, dashboard: bool = False, deadline: float = math.inf
    ) -> None:
        """Workers start in ``folder``. ``deadline``, on the monotonic clock, is the driver's."""
        super().__init__(dashboard)
        self.site, self._folder, self._deadline = site, folder, deadline
        self._walltime = seconds_of(site.walltime)
        self._fresh_seconds = max(_FRESH_SHARE * self._walltime, _FRESH_SECONDS)
        self._job_of: dict[str, WorkerJob] = {}
        self._last_shortage = time.monotonic()
        self._n_replaced = 0

    def _start(self, demand: Demand) -> Client:
        assert self.lock is not None
        _allow_many_connections()
        site, enter, logs = self.site, self._resources.enter_context, self.lock.folder
        key_file, security, protocol = None, None, "tcp"
        with self.lock.store.writing():
            logs.mkdir(parents=True, exist_ok=True)
            if site.tls:
                key_file, protocol = logs / KEY_FILE, "tls"
                security = enter(certificate(key_file))
        host = _address_of(site.scheduler_interface)
        client = self._start_scheduler(
            n_workers=0, host=host or "0.0.0.0", protocol=protocol, security=security
        )
        port = client.scheduler.address.rpartition(":")[2]
        address, name = (
            f"{protocol}://{host or socket.gethostname()}:{port}",
            self.lock.worker_name,
        )
        script = partial(worker_script, site, name, self._folder, address, key_file=key_file)
        self.lock.update(scheduler=site.scheduler, address=address)
        self.worker_jobs = WorkerJobs(site, name, logs, script, self.say)
        self._resources.callback(self.worker_jobs.close)
        return client

    def _offer(self, demand: Demand, busy: Set[str]) -> Offer:
        if time.monotonic() > self._deadline:
            if not busy:
                raise OutOfTimeError
            return Offer([], present=frozenset())
        workers = self.client(demand).scheduler_info(n_workers=-1)["workers"]
        self.worker_jobs.update({address: about["name"] for address, about in workers.items()})
        now = time.monotonic()
        closing = self._closing(demand, now)
        self.worker_jobs.dismiss(
            job
            for job in self.worker_jobs.jobs.values()
            if (job in closing and busy.isdisjoint(job.workers))
            # Not every scheduler enforces the walltime, and none notices a frozen node at once.
            or (job.connected is not None and now - job.connected > self._walltime)
        )
        self._resize(demand, busy, len(closing.intersection(self.worker_jobs.jobs.values())), now)
        jobs = list(self.worker_jobs.jobs.values())
        present = {address: job for job in jobs for address in job.workers}
        self._job_of = {address: self._job_of[address] for address in busy} | present
        return Offer(
            # The youngest first, so that the old ones run out of work and go.
            open=[address for job in jobs[::-1] if job not in closing for address in job.workers],
            present=present.keys(),
            fresh={address for address, job in present.items() if self._is_fresh(job, now)},
        )

    def _is_fresh(self, job: WorkerJob, when: float) -> bool:
        return job.connected is None or when - job.connected <= self._fresh_seconds

    def _closing(self, demand: Demand, now: float) -> set[WorkerJob]:
        """Jobs too near their end for another task, and those that make room for fresh ones."""
        used = [job for job in self.worker_jobs.jobs.values() if not self._is_fresh(job, now)]
        needed = min(1.2 * demand.longest, self._walltime / 2)
        late = {job for job in used if job.earliest_start + self._walltime - now < needed}
        n_coming = len(self.worker_jobs.jobs) - len(used)
        n_lacking = math.ceil(demand.fresh / self.site.workers_per_job) - n_coming
        return late.union(used[: max(n_lacking, 0)])

    def _resize(self, demand: Demand, busy: Set[str], n_closing: int, now: float) -> None:
        jobs, size = list(self.worker_jobs.jobs.values()), self.site.workers_per_job
        wanted = min(math.ceil(demand.tasks / size), self.site.max_workers // size)
        if wanted >= len(jobs) - n_closing:
            self._last_shortage = now
            self.worker_jobs.grow(wanted - len(jobs))
        elif now - self._last_shortage > _IDLE_POLLS * self.site.poll_seconds:
            idle = [job for job in jobs if busy.isdisjoint(job.workers)]
            waiting_first = sorted(idle, key=lambda job: job.connected is not None)
            self.worker_jobs.dismiss(waiting_first[: len(jobs) - wanted])

    def loss(self, worker: str, started: float) -> Loss:
        job, now, site = self._job_of[worker], time.monotonic(), self.site
        if now > self._deadline:
            return Loss(
                f"it outlived the driver's walltime of {site.driver_walltime}",
                "Raise `walltime` in the site profile, and under [driver] too.",
                weight=now - started > min(self._walltime, seconds_of(site.driver_walltime)) / 2,
            )
        if now - job.earliest_start > _SPENT_SHARE * self._walltime:
            return Loss(
                f"it outlived the walltime of {site.walltime}",
                "Raise `walltime` in the site profile.",
                weight=self._is_fresh(job, started),
                needs_fresh=True,
            )
        advice = (
            f"raise `memory` (now {site.memory}) in the site profile. The workers' logs are in "
            f"{self.worker_jobs.folder}."
        )
        if self.worker_jobs.is_running(job):
            return Loss("its worker died", f"Most likely it ran out of memory: {advice}")
        # Mostly pre-emption or a failed node, but some schedulers end a whole job for its memory.
        cause = "the scheduler ended its worker's job"
        return Loss(cause, f"Use a queue without pre-emption, or {advice}", DOUBTFUL)

    def replace(self, worker: str) -> bool:
        self.worker_jobs.dismiss([self._job_of[worker]])
        self._n_replaced += 1
        return self._n_replaced <= _MOST_REPLACED + self.site.max_workers


def _allow_many_connections() -> None:
    """The usual limit of 1,024 open files would be met at some 300 workers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, hard), hard))


def _address_of(interface: str | None) -> str | None:
    try:
        if interface:
            return get_ip_interface(interface)
        return None
    except ValueError as error:
        raise JobError(
            f"`scheduler_interface` in the site profile, on {socket.gethostname()}: {error}"
        ) from None
