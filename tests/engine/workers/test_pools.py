"""Workers come back, take tasks from their run alone, and leave the caller's process as it was."""

import logging
import os
import sys
import threading
import warnings
from contextlib import closing

import dask
import pytest
from distributed import Client, Security

import cohort
from cohort.engine.workers import pools
from cohort.engine.workers.pools import Demand, GivenPool, LocalPool
from cohort.engine.workers.task_settings import task_settings
from tests.engine.jobs import INPUT
from tests.support import run_job, wait_until

DEMAND = Demand(tasks=1, recordings=1)


@pytest.mark.slow
def test_a_local_cluster_refuses_strangers_and_replaces_a_worker_that_dask_gave_up(monkeypatch):
    monkeypatch.setitem(pools.DASK_SETTINGS, "distributed.deploy.lost-worker-timeout", "10ms")
    with closing(LocalPool(1)) as pool:
        client = pool.client(DEMAND)
        address = client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        with pytest.raises(OSError):
            Client(address, security=Security.temporary(), timeout=2, set_as_default=False)
        (first,) = pool.offer(DEMAND, set()).open
        dying = client.submit(os._exit, 1)
        wait_until(lambda: dying.done() and not client.cluster.requested, 60)
        wait_until(lambda: set(pool.offer(DEMAND, set()).open) - {first}, 120)
        assert client.submit(abs, -3).result(timeout=60) == 3


def test_a_cluster_that_will_never_have_workers_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(pools, "_PATIENCE", -1)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with (
        Client(
            n_workers=0, dashboard_address="127.0.0.1:0", set_as_default=False, **options
        ) as own,
        pytest.raises(cohort.CohortError, match="has no workers"),
    ):
        GivenPool(own).offer(DEMAND, set())


def settings():
    return dask.config.get("scheduler", None), logging.getLogger("mne").level, warnings.showwarning


def test_tasks_that_overlap_leave_the_settings_as_they_were():
    inside, leave = threading.Event(), threading.Event()

    def second_task():
        with task_settings():
            inside.set()
            leave.wait(60)

    with task_settings():
        pass  # the first task imports libraries, which set themselves up
    before, thread = settings(), threading.Thread(target=second_task)
    with task_settings():
        thread.start()
        inside.wait(60)
    assert dask.config.get("scheduler") == "synchronous"
    leave.set()
    thread.join()
    assert settings() == before


def test_a_run_leaves_the_import_path_as_it_was(folder, client):
    (folder / "mine.py").write_text(
        "import sys\nsys.path.insert(0, 'lib')\ndef top(signal):\n    return signal['data'].max()"
    )
    before = list(sys.path)
    study = run_job(folder, INPUT + '[steps.top]\nuse = "mine:top"', client)
    assert "top" in list(study)
    assert sys.path == before
