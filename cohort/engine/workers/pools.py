"""Where tasks run: a local cluster, or a client that the caller brings."""

import getpass
import logging
import socket
import sys
import time
from collections.abc import Callable, Container, Iterator, Sequence, Set
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from cohort.engine.upkeep.store_lock import StoreLock
from cohort.engine.workers.certificate import certificate
from cohort.errors import CohortError, JobError
from cohort.extras import require

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
DOUBTFUL = 0.25
"""The weight of a loss that is most likely not the task's fault."""
_PATIENCE, _LONGEST_WITHOUT_WORKERS = 30, 300
"""Seconds without any worker before the user is told, and before a local run gives up."""
_SCHEDULER_ROUTES = "distributed.scheduler.http.routes"
DASK_SETTINGS: dict[str, Any] = {
    # The driver counts attempts itself, and knows which task to blame.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    # A worker on a busy machine needs longer than Dask's 15 s to start again.
    "distributed.deploy.lost-worker-timeout": "60s",
    # TLS does not cover HTTP, which would serve logs and task names to anyone.
    _SCHEDULER_ROUTES: [],
    "distributed.worker.http.routes": [],
    # Workers hold no results, so spilling frees nothing and a pause would never end.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # The profiler can deadlock Python 3.11.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1 day",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@dataclass(frozen=True)
class Demand:
    """What the driver has for the workers."""

    tasks: int
    """Ready or running now."""
    recordings: int
    memory: float = 0.0
    """The most bytes that one task is expected to need."""
    longest: float = 0.0
    """Seconds that the longest task has taken so far."""
    fresh: int = 0
    """Tasks that wait for a worker with its whole walltime ahead."""


@dataclass(frozen=True)
class Offer:
    """What a pool has for the driver: workers' addresses, each good for one task at a time."""

    open: Sequence[str]
    """Those that take tasks, the best first."""
    present: Container[str] | None
    """Those that are alive. None if ``open`` holds mere tickets, and Dask chooses the worker."""
    fresh: Container[str] = ()


@dataclass(frozen=True)
class Loss:
    """Why a task never came back."""

    cause: str
    advice: str
    weight: float = 1.0
    """How much of an attempt it costs: less, the less likely it is that the task is to blame."""
    needs_fresh: bool = False


class Pool:
    """Workers that start only when there is work."""

    def __init__(self, dashboard: bool = False) -> None:
        if dashboard:
            check_dashboard()
        self.lock: StoreLock | None = None
        self.say: Callable[[str], None] = print
        self._dashboard = dashboard
        self._resources = ExitStack()
        self._client: Client | None = None
        self._empty_since: float | None = None

    @contextmanager
    def serving(self, lock: StoreLock, say: Callable[[str], None]) -> Iterator[None]:
        """Work for one run: stop when it is cancelled, and close when it ends."""
        self.lock, self.say = lock, say
        try:
            yield
        finally:
            self.close()

    def client(self, demand: Demand) -> Client:
        if self._client is None:
            self._client = self._start(demand)
        return self._client

    def offer(self, demand: Demand, busy: Set[str]) -> Offer:
        """Called twice a second or so while there is work."""
        if self.lock:
            self.lock.raise_if_ended()
        return self._offer(demand, busy)

    def loss(self, worker: str, started: float) -> Loss:
        """Explain the loss of a task that began at this time of the monotonic clock."""
        raise NotImplementedError

    def replace(self, worker: str) -> bool:
        """Get rid of a worker that cannot see the files. Returns whether another will come."""
        return False

    def close(self) -> None:
        self._resources.close()

    def _start(self, demand: Demand) -> Client:
        raise NotImplementedError

    def _offer(self, demand: Demand, busy: Set[str]) -> Offer:
        raise NotImplementedError

    def _seconds_without_workers(self, n_workers: int) -> float:
        if n_workers:
            self._empty_since = None
            return 0.0
        self._empty_since = self._empty_since or time.monotonic()
        return time.monotonic() - self._empty_since

    def _start_scheduler(self, **options: Any) -> Client:
        enter = self._resources.enter_context
        pages = []
        if self._dashboard:
            pages = ["distributed.http.statics"]
        enter(dask.config.set(DASK_SETTINGS | {_SCHEDULER_ROUTES: pages}))
        cluster = LocalCluster(
            dashboard_address=None,
            scheduler_kwargs={"dashboard": self._dashboard, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **options,
        )
        client = enter(Client(enter(cluster), set_as_default=False))
        if self._dashboard:
            way = _way_to_dashboard(cluster.scheduler_info["services"]["dashboard"])
            self.say(way)
            if self.lock:
                self.lock.update(dashboard=way)
        return client


class LocalPool(Pool):
    """One process per core, as far as memory allows, which only this user can reach."""

    def __init__(self, workers: int | None = None, dashboard: bool = False) -> None:
        super().__init__(dashboard)
        self._workers = workers
        self._size = 0
        self._memory = psutil.virtual_memory().available

    def _start(self, demand: Demand) -> Client:
        enter = self._resources.enter_context
        enter(_main_script_hidden())
        # Other users of the machine reach its loopback too, and must not be able to send tasks.
        private = Path(enter(TemporaryDirectory(prefix="cohort-", ignore_cleanup_errors=True)))
        self._size = self._workers or max(min(CPU_COUNT, demand.recordings), 1)
        return self._start_scheduler(
            n_workers=self._size,
            security=enter(certificate(private / "key.pem")),
            protocol="tls",
            local_directory=str(private),
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            env=ONE_THREAD | {"MPLBACKEND": "agg"},  # a user's figure must open no window
        )

    def _offer(self, demand: Demand, busy: Set[str]) -> Offer:
        fitting = self._workers or max(int(self._memory / max(demand.memory, 1)), 1)
        client = self.client(demand)
        present = client.nthreads().keys()
        if len(client.cluster.requested) < self._size:
            # Dask gives up on a worker that is slow to come back, and starts no other.
            client.cluster.scale(self._size)
        if self._seconds_without_workers(len(present)) > _LONGEST_WITHOUT_WORKERS:
            raise CohortError(
                "The workers have died, and no new one starts. Check the machine's free memory "
                "and run the job again: everything finished so far will be reused."
            )
        return Offer(sorted(present, key=lambda worker: worker not in busy)[:fitting], present)

    def loss(self, worker: str, started: float) -> Loss:
        advice = "Most likely it ran out of memory: use fewer workers, or resample it first."
        return Loss("its worker died", advice)


class GivenPool(Pool):
    """Somebody else's cluster, which is left running."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client
        self._told_of_waiting = False

    def _offer(self, demand: Demand, busy: Set[str]) -> Offer:
        client = self.client(demand)
        threads = client.nthreads()
        if self._seconds_without_workers(len(threads)) > _PATIENCE:
            self._mind_empty(client)
        # More than it can run at once, so that an adaptive cluster sees reason to grow.
        n_tickets = 2 * sum(threads.values()) + 1
        return Offer([str(number) for number in range(n_tickets)], present=None)

    def _mind_empty(self, client: Client) -> None:
        """Workers may wait in a queue for hours, so only a cluster that expects none is refused."""
        if not getattr(client.cluster, "requested", True):
            raise CohortError(
                "The client's cluster has no workers and has asked for none. Scale it up, or "
                "leave the client out, and run the job again."
            )
        if not self._told_of_waiting:
            self._told_of_waiting = True
            self.say(f"Note: waiting for workers; {client.scheduler.address} has none.")

    def loss(self, worker: str, started: float) -> Loss:
        advice = "Most likely it ran out of memory or time: give the cluster's workers more."
        return Loss("its worker died", advice)


def connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError) as error:
        raise JobError(f"No Dask scheduler answers at {address}: {error}") from None


def check_dashboard() -> None:
    require("The dashboard", "bokeh")


def _way_to_dashboard(port: int) -> str:
    login = f"{getpass.getuser()}@{socket.gethostname()}"
    return (
        f"Dashboard: http://127.0.0.1:{port}/status\n  From another machine, first: "
        f"ssh -N -L {port}:127.0.0.1:{port} {login}  (add -J LOGIN-NODE for a compute node)"
    )


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep workers from running the user's script again, which needs no ``__main__`` guard then."""
    names = vars(sys.modules["__main__"])
    hidden = {name: names.pop(name) for name in names.keys() & {"__file__", "__spec__"}}
    names["__spec__"] = None
    try:
        yield
    finally:
        names.update(hidden)
