"""The worker jobs of one run, kept in step with the scheduler's queue."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cohort.engine.cluster.scripts import Script
from cohort.engine.cluster.site import Site
from cohort.engine.queues import (
    RUNNING,
    STUCK,
    Queued,
    QueueError,
    cancel_jobs,
    jobs_named,
    log_tail,
)
from cohort.errors import CohortError, JobError

_FAILURES_AT_FIRST, _FAILURES_LATER = 3, 20
"""Jobs in a row that may fail to start: before any has worked, and after one has."""
_PAUSE_POLLS = 4
_SILENT_POLLS = 120
_MOST_AT_ONCE = 10
_LISTING_SECONDS = 0.5


@dataclass(eq=False)
class WorkerJob:
    id: str
    earliest_start: float
    """When it was last known not to have started."""
    workers: list[str] = field(default_factory=list)
    """The addresses that are connected now."""
    connected: float | None = None
    silent_since: float | None = None
    """Since when it has been running without a connected worker."""
    listed: bool = False
    misses: int = 0


class WorkerJobs:
    def __init__(
        self,
        site: Site,
        name: str,
        folder: Path,
        script: Callable[[int], Script],
        say: Callable[[str], None],
    ) -> None:
        self.site, self.name, self.folder, self._script, self._say = site, name, folder, script, say
        self.jobs: dict[int, WorkerJob] = {}
        self.has_worked = False
        self._n_submitted = self._n_failures = self._n_unanswered = 0
        self._last_failure = self._waiting_reason = ""
        self._paused_until = self._next_poll = self._listing_time = 0.0
        self._listing: dict[str, Queued] = {}

    def update(self, workers: dict[str, str]) -> None:
        """Take note of the connected workers, names by address, and now and then of the queue."""
        now = time.monotonic()
        for job in self.jobs.values():
            job.workers = []
        for address, name in workers.items():
            number = str(name).partition("-")[0]
            if number.isdigit() and (own := self.jobs.get(int(number))):
                own.workers.append(address)
                own.silent_since = None
                if own.connected is None:
                    own.connected, self.has_worked, self._n_failures = now, True, 0
        if self.jobs and now >= self._next_poll:
            self._poll(now)
            self._next_poll = time.monotonic() + self.site.poll_seconds

    def grow(self, n_jobs: int) -> None:
        """Submit up to so many jobs. Raises once it is clear that none will ever work."""
        is_profile_in_doubt = self._n_submitted > 0 and not self.has_worked
        if is_profile_in_doubt:
            allowed = _FAILURES_AT_FIRST
        else:
            allowed = _FAILURES_LATER
        if self._n_failures >= allowed and not self.jobs:
            raise CohortError(
                f"{self._n_failures} worker jobs in a row did not get to work. "
                f"{self._last_failure}\nMend the site profile, and try it with "
                "`cohort check JOB --site FILE --probe`. Finished work will be reused."
            )
        if self._n_failures >= allowed and is_profile_in_doubt:
            return
        for _ in range(min(n_jobs, _MOST_AT_ONCE)):
            if time.monotonic() >= self._paused_until:
                self._submit()

    def is_running(self, job: WorkerJob) -> bool:
        """As the queue has it just now."""
        if time.monotonic() - self._listing_time > _LISTING_SECONDS:
            with suppress(QueueError):
                self._listing = jobs_named(self.site.scheduler, self.name)
            self._listing_time = time.monotonic()
        return job.id in self._listing and self._listing[job.id].state == RUNNING

    def dismiss(self, jobs: Iterable[WorkerJob]) -> None:
        leaving = set(jobs)
        self.jobs = {number: job for number, job in self.jobs.items() if job not in leaving}
        cancel_jobs(self.site.scheduler, (job.id for job in leaving))

    def close(self) -> None:
        self.dismiss(self.jobs.values())
        try:
            # A submission that was interrupted, or never answered, leaves a job with no known id.
            cancel_jobs(self.site.scheduler, jobs_named(self.site.scheduler, self.name))
        except QueueError as error:
            if self._n_submitted:
                self._say(f"Note: jobs named {self.name} may be left in the queue. {error}")

    def _submit(self) -> None:
        number, now = self._n_submitted + 1, time.monotonic()
        try:
            job_id = self._script(number).submit(self.folder / "worker.job")
        except QueueError as error:
            message = f"The scheduler refused a worker job. {error}"
            if not (self._n_submitted or error.may_pass):
                raise JobError(f"{message}\nMend the site profile.") from None
            if message != self._last_failure:
                self._say(f"Note: {message}")
            self._failed(message, counts=not self.jobs, pause=True)
        else:
            if not self._n_submitted:
                self._n_failures = 0  # those were the scheduler's
            self.jobs[number], self._n_submitted = WorkerJob(job_id, now), number

    def _poll(self, now: float) -> None:
        try:
            queued = jobs_named(self.site.scheduler, self.name)
        except QueueError as error:
            self._n_unanswered += 1
            if self._n_unanswered > _SILENT_POLLS and not any(
                j.workers for j in self.jobs.values()
            ):
                raise CohortError(f"The scheduler's queue cannot be read. {error}") from None
            return
        self._n_unanswered = 0
        troubles = {job: self._trouble(job, queued.get(job.id), now) for job in self.jobs.values()}
        self.dismiss(job for job, trouble in troubles.items() if trouble)
        for job, trouble in troubles.items():
            if trouble and job.connected is None:
                never_ran = job.id in queued and queued[job.id].state == STUCK
                if never_ran:
                    log = ""
                else:
                    log = f" {log_tail(self.folder, self.name, job.id)}"
                self._failed(f"Job {job.id} {trouble}.{log}")
                self._say(f"Note: worker job {job.id} {trouble}.")
        self._tell_why_all_wait(queued)

    def _trouble(self, job: WorkerJob, queued: Queued | None, now: float) -> str:
        if queued is None:
            job.misses += 1
            # Some schedulers are slow to list a new job.
            has_ended = job.listed or (job.misses > 1 and not job.workers)
            if has_ended:
                return "ended before it connected"
            return ""
        job.listed = True
        if queued.state == STUCK:
            return f"will never start, says the scheduler: {queued.reason}"
        if queued.state != RUNNING and not job.workers:
            job.earliest_start, job.connected, job.silent_since = now, None, None
        elif not job.workers:
            job.silent_since = job.silent_since or now
            if now - job.silent_since > self.site.connect_seconds:
                return (
                    f"ran for {self.site.connect_seconds:g} s without connecting (check "
                    "`scheduler_interface` and `worker_interface`, or raise `connect_seconds`)"
                )
        return ""

    def _failed(self, message: str, counts: bool = True, pause: bool = False) -> None:
        self._n_failures += counts
        self._last_failure = message
        if pause or self._n_failures >= _FAILURES_AT_FIRST:
            self._paused_until = time.monotonic() + _PAUSE_POLLS * self.site.poll_seconds

    def _tell_why_all_wait(self, queued: dict[str, Queued]) -> None:
        if queued and all(each.state != RUNNING for each in queued.values()):
            reason = next(iter(queued.values())).reason.removeprefix("None")
            if reason and reason != self._waiting_reason:
                self._say(f"The worker jobs wait in the queue: {reason}")
            self._waiting_reason = reason or self._waiting_reason
