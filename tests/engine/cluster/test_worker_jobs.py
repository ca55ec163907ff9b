"""The rules for worker jobs and lost tasks, against a queue and a pool that the test plays."""

from types import SimpleNamespace

import pytest

import cohort
from cohort.engine.cluster import worker_jobs as module
from cohort.engine.cluster.site import Site
from cohort.engine.queues import RUNNING, Queued, QueueError
from cohort.engine.workers.dispatch import Crash, Dispatcher, Work
from cohort.engine.workers.pools import Demand, Loss, Offer, Pool


class Scheduler:
    def __init__(self):
        self.jobs, self.n_submitted, self.most, self.is_down = {}, 0, 100, False

    def submit(self, file):
        if len(self.jobs) >= self.most:
            raise QueueError("too many jobs for one user")
        self.n_submitted += 1
        self.jobs[str(self.n_submitted)] = Queued(RUNNING)
        return str(self.n_submitted)

    def listing(self, *_):
        if self.is_down:
            raise QueueError("timed out")
        return dict(self.jobs)


@pytest.fixture
def scheduler(monkeypatch):
    played = Scheduler()
    monkeypatch.setattr(module, "jobs_named", played.listing)
    monkeypatch.setattr(module, "cancel_jobs", lambda _, ids: [played.jobs.pop(i, 0) for i in ids])
    return played


@pytest.fixture
def worker_jobs(scheduler, tmp_path):
    site = Site(scheduler="slurm", poll_seconds=1e-9)
    return module.WorkerJobs(site, "name", tmp_path, lambda _: scheduler, lambda _: None)


def test_a_limit_on_jobs_and_a_silent_queue_do_not_end_a_run(scheduler, worker_jobs):
    scheduler.most = 0
    for _ in range(5):
        worker_jobs.grow(1)
    scheduler.most = 2
    for scheduler.is_down in [False] * 30 + [True] * 30:
        worker_jobs.grow(5 - len(worker_jobs.jobs))
        worker_jobs.update({"address": "1"})
    assert [job.workers for job in worker_jobs.jobs.values()] == [["address"], []]


def test_a_bad_node_does_not_end_a_run_while_other_jobs_may_start(scheduler, worker_jobs):
    worker_jobs.grow(5)
    worker_jobs.update({})
    scheduler.jobs = {"5": Queued("waiting")}
    worker_jobs.update({})
    worker_jobs.grow(4)
    assert scheduler.n_submitted == 5
    scheduler.jobs = {}
    worker_jobs.update({})
    with pytest.raises(cohort.CohortError, match="5 worker jobs in a row"):
        worker_jobs.grow(5)


class VanishingPool(Pool):
    """Every worker goes as soon as it has a task."""

    def __init__(self, counts):
        super().__init__()
        self.n_tasks, self._counts = 0, iter(counts)

    def _start(self, demand):
        return SimpleNamespace(submit=self.submit)

    def submit(self, *_, **__):
        self.n_tasks += 1
        return Unanswered()

    def _offer(self, demand, busy):
        return Offer([str(self.n_tasks)], present={str(self.n_tasks)})

    def loss(self, worker, started):
        return Loss("it was lost", "Advice.", weight=next(self._counts))


class Unanswered:
    done = release = add_done_callback = lambda *_: False


@pytest.mark.parametrize(
    ("counts", "checkpoints", "n_tasks"),
    [
        ([True] * 9, 0, 3),
        ([False, True, False, True, True], 0, 5),
        ([True] * 9, 4, 7),
        ([0.25] * 20, 0, 12),
    ],
)
def test_unfair_attempts_and_those_that_got_further_do_not_count(
    monkeypatch, counts, checkpoints, n_tasks
):
    monkeypatch.setattr("cohort.engine.workers.dispatch._POLL_SECONDS", 0.001)
    pool = VanishingPool(counts)
    dispatcher = Dispatcher(pool, Demand(0, 1), lambda: None)
    dispatcher.add(Work((0,), "fit", tuple, "key", lambda: min(pool.n_tasks, checkpoints)))
    assert [*dispatcher.results()] == [
        ("key", Crash(f"it was lost, in the last of {n_tasks} attempts. Advice."))
    ]
    assert pool.n_tasks == n_tasks
