"""Feed work to a pool a little at a time, and tell a task's crash from its neighbours'."""

import heapq
import math
import os
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from distributed import Future, KilledWorker
from distributed.comm import CommClosedError

from cohort.engine.workers.bundles import BUNDLE_SECONDS, Call, Durations, run_in_turn
from cohort.engine.workers.pools import DOUBTFUL, Demand, Loss, Offer, Pool
from cohort.errors import CohortError, UnseenFileError

MOST_ATTEMPTS = 3
_MOST_LOSSES = 100
_POLL_SECONDS = 0.5
_FETCH_SECONDS = 120


@dataclass(order=True)
class Work:
    priority: tuple[int, ...]
    label: str = field(compare=False)
    call: Callable[[], Call] = field(compare=False)
    """Gives what the worker calls. That is built late, to keep the driver small."""
    owner: Any = field(compare=False)
    progress: Callable[[], object] = field(default=lambda: None, compare=False)
    """Changes when a checkpoint is written. An attempt that got further is not held against it."""
    attempts: float = field(default=0, compare=False)
    losses: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Crash:
    """Stands for the result of work that lost its worker every time."""

    message: str


@dataclass(frozen=True)
class _Flight:
    works: list[Work]
    worker: str
    started: float
    progress: list[object]


class Dispatcher:
    def __init__(self, pool: Pool, demand: Demand, tick: Callable[[], None]) -> None:
        """``tick`` is called at least every second or so while work is awaited."""
        self.pool, self.demand, self._tick = pool, demand, tick
        self._waiting: list[Work] = []
        self._waiting_for_fresh: list[Work] = []
        self._flying: dict[Future, _Flight] = {}
        self._busy: set[str] = set()
        self._landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._offer, self._offer_time = Offer([], None), 0.0
        self._durations = Durations()

    @property
    def n_workers(self) -> int:
        """A worker that is between two tasks counts too."""
        return min(max(len(self._flying), len(self._offer.open)), self.demand.tasks)

    def add(self, work: Work) -> None:
        heapq.heappush(self._waiting, work)

    def unfinished(self) -> list[Work]:
        flying = [work for flight in self._flying.values() for work in flight.works]
        return [*self._waiting, *self._waiting_for_fresh, *flying]

    def results(self) -> Iterator[tuple[Any, Any]]:
        """Yield each work's owner and result as it ends. More may be added meanwhile."""
        try:
            while self._waiting or self._waiting_for_fresh or self._flying:
                try:
                    landed = self._advance()
                except (CancelledError, CommClosedError, ConnectionError) as error:
                    raise CohortError(
                        f"The Dask scheduler is gone or dropped a task ({error}). Run the job "
                        "again: everything finished so far will be reused."
                    ) from error
                yield from landed
                self._tick()
        finally:
            for future in self._flying:
                future.release()

    def _advance(self) -> list[tuple[Any, Any]]:
        if time.monotonic() - self._offer_time > _POLL_SECONDS:
            self._ask_pool()
        self._submit()
        try:
            future = self._landed.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return []
        if (flight := self._flying.pop(future, None)) is None:
            return []
        self._busy.discard(flight.worker)
        try:
            if not future.done():
                return self._lose(flight)
            finished = future.result(timeout=_FETCH_SECONDS)
        except (KilledWorker, TimeoutError):
            return self._lose(flight)
        except UnseenFileError as error:
            return self._unseen(flight, error)
        finally:
            # A worker that retires takes its finished futures with it.
            future.release()
        if (seconds := time.monotonic() - flight.started) > self.demand.longest:
            self.demand = replace(self.demand, longest=seconds)
        for work in flight.works[len(finished) :]:
            self.add(work)
        landed = []
        for work, (result, seconds) in zip(flight.works, finished, strict=False):
            self._durations.note(work.label, seconds)
            landed.append((work.owner, result))
        return landed

    def _ask_pool(self) -> None:
        n_fresh = len(self._waiting_for_fresh)
        n_tasks = len(self._waiting) + n_fresh + len(self._flying)
        self.demand = replace(self.demand, tasks=n_tasks, fresh=n_fresh)
        self._offer, self._offer_time = self.pool.offer(self.demand, self._busy), time.monotonic()
        # Dask keeps the task of a worker that left in good order waiting, with no error.
        for future, flight in self._flying.items():
            if self._offer.present is not None and flight.worker not in self._offer.present:
                self._landed.put(future)

    def _submit(self) -> None:
        for worker in self._offer.open:
            if not (self._waiting or self._waiting_for_fresh) or self._must_wait():
                return
            if worker in self._busy:
                continue
            if self._waiting_for_fresh and worker in self._offer.fresh:
                self._launch([self._waiting_for_fresh.pop(0)], worker)
            elif self._waiting:
                self._launch(self._next_bundle(), worker)

    def _next_bundle(self) -> list[Work]:
        """The next work, and more if all are short and enough is left for the other workers."""
        most = len(self._waiting) // (2 * len(self._offer.open))
        works = [heapq.heappop(self._waiting)]
        seconds = self._expected(works[0])
        while (
            len(works) < most
            and (seconds := seconds + self._expected(self._waiting[0])) < BUNDLE_SECONDS
        ):
            works.append(heapq.heappop(self._waiting))
        return works

    def _expected(self, work: Work) -> float:
        """Work that was present at a loss goes alone from then on, so that the blame is clear."""
        if work.losses or work.attempts:
            return math.inf
        return self._durations.expected(work.label)

    def _launch(self, works: list[Work], worker: str) -> None:
        progress = [work.progress() for work in works]
        future = self.pool.client(self.demand).submit(
            # Bound in a partial, or Dask would search every key in the task for futures.
            partial(run_in_turn, [work.call() for work in works]),
            key=f"{works[0].label}-{uuid.uuid4().hex}",
            workers=None if self._offer.present is None else [worker],
        )
        self._flying[future] = _Flight(works, worker, time.monotonic(), progress)
        self._busy.add(worker)
        future.add_done_callback(self._landed.put)

    def _must_wait(self) -> bool:
        """Where workers hold several tasks, one that was present at a crash is retried alone."""
        if self._offer.present is not None or not self._flying:
            return False
        flying = (flight.works[0] for flight in self._flying.values())
        return any(work.losses for work in (self._waiting[0], *flying))

    def _unseen(self, flight: _Flight, error: UnseenFileError) -> list[tuple[Any, Crash]]:
        if not os.path.lexists(error.path):
            for work in flight.works[1:]:
                self.add(work)
            return [(flight.works[0].owner, Crash(f"{error.path} has gone since the run began."))]
        if not self.pool.replace(flight.worker):
            raise error
        self.pool.say(f"Note: {error} That worker is replaced.")
        return self._lose(flight, Loss("its worker could not see a file", str(error), DOUBTFUL))

    def _lose(self, flight: _Flight, loss: Loss | None = None) -> list[tuple[Any, Crash]]:
        loss = loss or self.pool.loss(flight.worker, flight.started)
        self._offer_time = 0.0
        crashes = []
        for work, progress in zip(flight.works, flight.progress, strict=True):
            if work.progress() == progress:  # an attempt that saved a checkpoint is not lost
                work.attempts += loss.weight
            work.losses += 1
            if work.attempts >= MOST_ATTEMPTS or work.losses >= _MOST_LOSSES:
                count = max(work.losses, MOST_ATTEMPTS)
                message = f"{loss.cause}, in the last of {count} attempts. {loss.advice}"
                crashes.append((work.owner, Crash(message)))
            elif loss.needs_fresh:
                self._waiting_for_fresh.append(work)
            else:
                self.add(work)
        return crashes
