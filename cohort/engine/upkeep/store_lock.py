"""One driver per store: its lock, and how others tell whether it is still alive."""

import getpass
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from cohort.engine.queues import (
    RUNNING,
    STUCK,
    NoQueueError,
    QueueError,
    cancel_jobs,
    jobs_named,
)
from cohort.errors import CohortError, JobError, StoreError
from cohort.store.layout import Store

KEY_FILE = "tls.pem"
_CLAIM, _CANCEL, _ENDING, _RESERVE = (
    f"run/{name}" for name in ("claim.json", "cancel.json", "ending.json", "reserve")
)
_OF_ONE_DRIVER = ("pid", "job", "address", "dashboard", "stopped")
_INTERRUPTED = "interrupted_run"
"""Only in the lock of upkeep, such as `gc`: the lock that a dead driver left, or None."""
_HEARTBEAT_SECONDS = 10
_SILENCE_SECONDS, _UNLISTED_SECONDS = 180, 45
_RESERVE_BYTES = 2**16


class CancelledRunError(CohortError):
    """Somebody asked the run to stop."""


class StoreLock:
    """Who holds a store. A submitted run passes one lock from each driver to the next."""

    def __init__(self, store: Store, about: dict[str, Any]) -> None:
        self.store, self.about = store, about
        self.passed_on = False

    @classmethod
    def read(cls, store: Store) -> "StoreLock | None":
        """The lock on a store, whether its driver lives or not."""
        about = store.read_json(_CLAIM)
        with suppress(OSError):
            # A copy of a store has a copy of its lock, which is about the original's run.
            if about and not store.root.samefile(about["store"]):
                return None
        if not about:
            return None
        lock = cls(store, about)
        if _INTERRUPTED in about and not lock.is_alive():
            return lock._interrupted_run()
        return lock

    def _interrupted_run(self) -> "StoreLock | None":
        """The dead driver's lock that upkeep took over, which tells how the last run ended."""
        about = self.about.get(_INTERRUPTED)
        return StoreLock(self.store, about) if about else None

    @property
    def token(self) -> str:
        return self.about["token"]

    @property
    def folder(self) -> Path:
        """For the run's job scripts, their logs and its key."""
        return self.store.root / "run" / self.token

    @property
    def driver_name(self) -> str:
        return f"cohort-{self.token[-6:]}"

    @property
    def worker_name(self) -> str:
        return f"{self.driver_name}-w"  # PBS allows 15 characters

    def __str__(self) -> str:
        about = self.about
        if about.get("job"):
            job = f"job {about['job']}"
        else:
            job = ""
        if about.get("pid"):
            process = f"process {about['pid']} on {about['host']}"
        else:
            process = ""
        where = ", ".join(filter(None, (job, process or "waiting in the queue")))
        return f"{about['user']} since {about['since']} ({where})"

    def update(self, **changes: Any) -> None:
        self.about |= changes
        self.store.write_json(_CLAIM, self.about)

    def pass_on(self, start_successor: Callable[[], dict[str, Any]]) -> None:
        """Leave the lock to a batch job or a process, which waits for this to be written."""
        with _locked(self.store):
            self.raise_if_ended()
            self.update(**dict.fromkeys(_OF_ONE_DRIVER) | start_successor())
        self.passed_on = True

    def process(self) -> psutil.Process | None:
        """The driver's process, if it lives on this machine."""
        with suppress(psutil.Error):
            if self._is_here():
                process = psutil.Process(self.about["pid"])
                is_same = abs(_age_at_birth(process) - self.about["born"]) < 1
                if is_same and process.status() != psutil.STATUS_ZOMBIE:
                    return process
                return None
        return None

    def is_alive(self) -> bool:
        if self.about.get("dead"):
            return False
        if self.process():
            return True
        patience = _SILENCE_SECONDS
        if self.about.get("job"):
            try:
                queued = jobs_named(self.about["scheduler"], self.driver_name).get(
                    self.about["job"]
                )
            except NoQueueError:
                pass
            except QueueError:
                return not self._is_here()
            else:
                if queued is not None:
                    # A job outlasts its process by a moment, but a requeued one will be back.
                    if self._is_here():
                        return queued.state not in (STUCK, RUNNING)
                    return queued.state != STUCK
                # Not listed, but some schedulers hide other people's jobs.
                patience = _UNLISTED_SECONDS
        if self.about.get("pid") and not self._is_here():
            with suppress(OSError):
                return time.time() - (self.store.root / _CLAIM).stat().st_mtime < patience
        return False

    def ask_to_end(self) -> None:
        self.store.write_json(_CANCEL, self.token)

    def raise_if_ended(self) -> None:
        if self.store.read_json(_CANCEL) == self.token:
            raise CancelledRunError("The run was cancelled. What it finished will be reused.")
        if (current := StoreLock.read(self.store)) and current.token != self.token:
            raise CohortError(f"{self.store.root} has been taken over by {current}.")

    def clear_up(self, drivers_too: bool = True) -> None:
        """End the batch jobs of a run whose driver no longer can, and remove its key."""
        names = [self.driver_name] * drivers_too + [self.worker_name]
        for name in names if self.about.get("scheduler") else ():
            with suppress(QueueError):
                found = jobs_named(self.about["scheduler"], name)
                cancel_jobs(self.about["scheduler"], found)
        with suppress(OSError):
            (self.folder / KEY_FILE).unlink()

    def release(self, error: BaseException | None = None) -> None:
        """Give the store back, and leave word of what stopped the run."""
        with suppress(OSError, StoreError):
            current = StoreLock.read(self.store)
            if current is None or current.token != self.token:
                return
            try:
                # Room for the message, if it is about a full disk.
                (self.store.root / _RESERVE).unlink(missing_ok=True)
                if error is not None:
                    self.store.write_json(_ENDING, _ending(error))
            finally:
                if interrupted := self._interrupted_run():
                    interrupted.update()
                else:
                    (self.store.root / _CLAIM).unlink()
                (self.store.root / _CANCEL).unlink(missing_ok=True)

    def _is_here(self) -> bool:
        return bool(self.about.get("pid")) and self.about["machine"] == _machine()


def holder(store: Store) -> StoreLock | None:
    """The lock of a living driver, if there is one."""
    while (lock := StoreLock.read(store)) and not lock.is_alive():
        # It may have ended in good order, or handed over, while it was being looked for.
        if (again := StoreLock.read(store)) and again.about == lock.about:
            return None
    return lock


def refuse_if_held(store: Store) -> None:
    if other := holder(store):
        raise JobError(
            f"{store.root} is in use by {other}. Wait for that run, or end it with `cohort cancel`."
        )


def last_ending(store: Store) -> dict[str, Any] | None:
    """``state``, ``message`` and ``exit_status``, if the last run did not get to its end."""
    return store.read_json(_ENDING)


def identity(process: psutil.Process) -> dict[str, Any]:
    host, born = socket.gethostname(), _age_at_birth(process)
    return {"host": host, "machine": _machine(), "pid": process.pid, "born": born}


@contextmanager
def locked(store: Store, token: str | None = None, is_run: bool = True) -> Iterator[StoreLock]:
    """Hold the store. A dead driver's lock is taken over, and one with this token resumed."""
    with _locked(store):
        if token is None:
            lock = _take(store, is_run)
        else:
            lock = _resume(store, token)
        if is_run:
            (store.root / _ENDING).unlink(missing_ok=True)
            (store.root / _RESERVE).write_bytes(secrets.token_bytes(_RESERVE_BYTES))
        lock.update(**identity(psutil.Process()))
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(store.root / _CLAIM)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield lock
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) and lock.about.get("job") and not lock.passed_on:
            # The scheduler may start this job again. If it does not, the lock is dead.
            with suppress(StoreError):
                if (current := StoreLock.read(store)) and current.token == lock.token:
                    lock.update(pid=None, stopped=True)
        elif not lock.passed_on:
            lock.release(error if is_run else None)
        raise
    else:
        if not lock.passed_on:
            lock.release()
    finally:
        released.set()


@contextmanager
def _locked(store: Store) -> Iterator[None]:
    with store.writing():
        (store.root / "run").mkdir(exist_ok=True)
        with FileLock(store.root / "run" / "claim.lock"):
            yield


def _take(store: Store, is_run: bool) -> StoreLock:
    refuse_if_held(store)
    if dead := StoreLock.read(store):
        dead.clear_up()
    about: dict[str, Any] = {
        "token": f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}",
        "store": str(store.root.resolve()),
        "user": getpass.getuser(),
        "since": time.strftime("%Y-%m-%d %H:%M"),
    }
    if not is_run:
        about[_INTERRUPTED] = None
        if dead:
            about[_INTERRUPTED] = dead.about | {"dead": True}
    return StoreLock(store, about)


def _resume(store: Store, token: str) -> StoreLock:
    lock = StoreLock.read(store)
    if lock is None or lock.token != token or lock.about.get("dead"):
        raise CancelledRunError(f"The run {token} no longer holds {store.root}.")
    lock.clear_up(drivers_too=False)
    return lock


def _ending(error: BaseException) -> dict[str, Any]:
    if not isinstance(error, Exception):
        return {"state": "interrupted", "message": "The run was interrupted.", "exit_status": 1}
    ending = {"state": "stopped", "message": repr(error), "exit_status": 1}
    if isinstance(error, CohortError):
        ending["message"] = str(error)
    if isinstance(error, CancelledRunError):
        ending["state"] = "cancelled"
    if isinstance(error, JobError):
        ending["exit_status"] = 2
    return ending


def _age_at_birth(process: psutil.Process) -> float:
    """Tells a process from a later one with its id, even if the clock is set in between."""
    return process.create_time() - psutil.boot_time()


def _machine() -> str:
    """Process ids mean the same wherever this is the same: containers may share a host's name."""
    try:
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return socket.gethostname()
